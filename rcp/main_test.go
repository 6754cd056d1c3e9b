package rcp

import (
	"flag"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "802154"); err != nil {
		panic(err)
	}
	// Package netns keeps one thread for the life of the process.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/brd-mesh/brd/internal/netns.serveSpawner"))
}
