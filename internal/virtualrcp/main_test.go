package virtualrcp

import (
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	// Package netns keeps one thread for the life of the process.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/brd-mesh/brd/internal/netns.serveSpawner"))
}
