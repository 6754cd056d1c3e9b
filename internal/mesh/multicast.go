package mesh

import (
	"cmp"
	"net/netip"

	"github.com/brd-mesh/brd/internal/ip6"
)

// Pair is what a listener asks for: a group's packets from one source or, with a zero Source, from all.
type Pair struct {
	Group  netip.Addr `json:"group"`
	Source netip.Addr `json:"source,omitzero"`
}

// Compare orders pairs by group, and puts the one for all sources first.
func (p Pair) Compare(other Pair) int {
	return cmp.Or(p.Group.Compare(other.Group), p.Source.Compare(other.Source))
}

// Matches reports whether a packet with these addresses is asked for.
func (p Pair) Matches(source, group netip.Addr) bool {
	return p.Group == group && (!p.Source.IsValid() || p.Source == source)
}

// Group is a pair with its listeners, as `brd status` shows it.
type Group struct {
	Pair
	// Listeners are addresses of nodes, each perhaps for its whole branch, or else one of the words below.
	Listeners []string `json:"listeners"`
}

// Listeners that have no address.
const (
	HostListener       = "host"       // a socket on this host
	ConfiguredListener = "configured" // a line in the configuration
	LinkListener       = "link"       // one or more neighbours, of which one reports for all
)

// GroupMember is a Network that carries multicast.
type GroupMember interface {
	// SetHostGroups replaces what the host's sockets have joined on the mesh interface. The slice is sorted,
	// and never changed.
	SetHostGroups([]Pair)
}

// GroupProxy forwards multicast between a mesh and the LAN. What it takes from the LAN goes to Network.Send.
type GroupProxy interface {
	// SetGroups replaces what is wanted from the LAN.
	SetGroups([]Pair)
	// Forward offers the LAN a packet, whose bytes are valid only during the call. If the host
	// has seen it already, its sockets get no second copy.
	Forward(p ip6.Packet, seenByHost bool)
}
