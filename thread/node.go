// Package thread is a Thread 1.3 node in any role, from sleepy end device to leader and border router.
package thread

import (
	"errors"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
)

// Node is one Thread device on one radio.
type Node struct{ mesh.Network }

// New starts a node on a radio.
func New(mesh.Env, mac.Radio, Config) (*Node, error) {
	return nil, errors.New("this build of brd has no Thread stack")
}
