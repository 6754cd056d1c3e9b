package sim

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/mac"
)

// protocols holds the reader of each protocol's settings, which stand under the protocol's name.
var protocols = map[string]func(stack) protocol{
	"rpl":    readRPL,
	"thread": readThread,
	"lwmesh": readLwMesh,
	"pikrit": readPikrit,
}

// Every simulated network has these.
const (
	simChannel = 26
	simPAN     = 0xabcd
)

var (
	simPrefix = netip.MustParsePrefix("fd00:1::/64")
	simKey    = mac.Key{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}
)

// protocol is what the simulator needs to know of a mesh protocol with its settings.
type protocol interface {
	// String names the protocol and the settings that set it apart.
	String() string
	start(role) simnet.Protocol
	// relays reports whether the node with that index can forward packets.
	relays(index int) bool
	// assigned reports whether an address is of the kind that the protocol should give, and no fallback.
	assigned(netip.Addr) bool
	// inspect returns the link address of a node's parent, if it has one, and the size of its route table.
	inspect(mesh.Network) (parent string, routes int)
	// setupEndsAtRoot is true where set-up ends with the root's last route, and not the last address.
	setupEndsAtRoot() bool
	// controlCounters maps each counter of control messages to the metric that sums its family, or "".
	controlCounters() map[string]string
}

// role is what one node is told.
type role struct {
	index, nodes int
	root         bool
	routeLimit   int
	key          *mac.Key // nil in an open network
}

func protocolNames() []string { return slices.Sorted(maps.Keys(protocols)) }

func readProtocol(s stack) protocol {
	name := s.get("protocol").Word("rpl", protocolNames()...)
	for _, other := range protocolNames() {
		if other != name {
			s.refuse(other, "protocol", "needs protocol: "+other)
		}
	}
	return protocols[name](s)
}
