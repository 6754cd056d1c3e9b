// Package mesh is the contract between a mesh protocol and whatever runs it: the daemon or the
// simulator. Every call in either direction is made under the loop's lock, and none blocks.
package mesh

import (
	"log/slog"
	"net/netip"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// MTU is the largest IPv6 packet that passes between a host and its mesh.
const MTU = 1280

// Network is a running mesh protocol.
type Network interface {
	// Send takes an IPv6 packet from the host. It neither keeps nor changes the bytes.
	Send(packet []byte)
	Status() Status
	// Nodes lists the nodes that this one knows, itself included, in a stable order.
	Nodes() []Node
	// Stop saves what is unsaved and says goodbye on the air, if the loop runs a little longer.
	Stop()
}

// Host is the IPv6 stack above a mesh.
type Host interface {
	// Deliver hands over an IPv6 packet, whose bytes are valid only during the call. It must not call
	// Network.Send before it returns.
	Deliver(packet []byte)
	// SetAddressing replaces the addresses and routes of the host's mesh interface.
	SetAddressing(Addressing)
}

// Addressing is what a mesh wants on the host's interface.
type Addressing struct {
	// Addresses are the host's own, the link-local one included.
	Addresses []netip.Addr
	// Prefixes are routed into the mesh. A border router advertises them on the LAN.
	Prefixes []netip.Prefix
	// DefaultRoute asks for a default route of low priority, as a member of the mesh has.
	DefaultRoute bool
}

// Store keeps one network's records across restarts and power cuts.
type Store interface {
	// Load decodes the record's JSON into value, and reports whether there is such a record.
	Load(record string, value any) (found bool, err error)
	// Save encodes value at once and writes it in the background. If durable is not nil it is called,
	// as a later event, once this value or a newer one is safely stored. A write that fails is tried
	// again until it succeeds.
	Save(record string, value any, durable func())
}

// Env is what protocol code is given in place of a clock, a disk and a network stack.
type Env struct {
	Loop  *loop.Loop
	Host  Host
	Store Store
	Stats *stats.Set
	Log   *slog.Logger
	// Changed may be nil; call it through NoteChange.
	Changed func()
	// Proxy is nil unless the node has a LAN to exchange multicast with.
	Proxy GroupProxy
}
