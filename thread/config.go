package thread

import (
	"net/netip"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/mac"
)

// Mode is the kind of device that a node is.
type Mode uint8

// The kinds of device.
const (
	// RouterEligible becomes a router or the leader when the network needs one.
	RouterEligible Mode = iota
	// fullEndDevice never routes, but resolves addresses itself and keeps all network data.
	fullEndDevice
	// MinimalEndDevice leaves everything to its parent, and keeps its receiver on.
	MinimalEndDevice
	// SleepyEndDevice polls its parent for packets.
	SleepyEndDevice
)

// Config sets up a node.
type Config struct {
	Ext mac.ExtAddr
	// TxPower is in dBm; nil leaves the radio's default.
	TxPower *int8
	// BorderRouter makes the node route between the mesh and its host's other networks.
	BorderRouter bool
	// Prefix is the /64 that a border router offers while the network has no better one.
	Prefix netip.Prefix
	// Seed is the active dataset to begin with if none is stored. Without either, a border router forms
	// a network of its own, and any other node waits as "unconfigured".
	Seed dataset.Dataset
	// AwaitDataset makes a border router without a dataset wait for one, too.
	AwaitDataset bool
	// JoinCode makes a node without a dataset, other than a border router, ask commissioners for one.
	JoinCode joining.Code
	Mode     Mode
}
