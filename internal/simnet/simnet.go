// Package simnet runs many nodes of a mesh protocol in one virtual time, on one simulated air, each
// below a host that answers pings. The simulator and the protocols' tests are built on it.
package simnet

import (
	"encoding/binary"
	"log/slog"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// World is the nodes with their time and their air. The same seed and calls give the same run.
type World struct {
	Loop  *loop.Loop
	Air   *air.Medium
	Nodes []*Node
}

// New returns a world without nodes.
func New(seed uint64, medium air.Config) *World {
	l := loop.NewVirtual(seed)
	return &World{Loop: l, Air: air.New(l, medium)}
}

// Protocol starts a node's protocol, as the daemon would.
type Protocol func(env mesh.Env, radio mac.Radio, self mac.ExtAddr) (mesh.Network, error)

// Node is one device, which keeps its disk and its counters while it is off.
type Node struct {
	Ext      mac.ExtAddr
	Protocol Protocol
	Radio    *air.Radio
	Disk     mesh.Disk
	Stats    stats.Set
	// Network is nil while the node is off.
	Network mesh.Network
	// Addresses are the global ones that the host has now.
	Addresses []netip.Addr
	// OnPacket, if set, gets a copy of each packet for the host, and may send.
	OnPacket func(ip6.Packet)
	// Discard has the host only count its packets in Discarded, which allocates nothing.
	Discard   bool
	Discarded int
	// OnAddresses, if set, is called when Addresses has changed.
	OnAddresses func()

	world  *World
	power  *loop.Loop
	joined []mesh.Pair
}

// Add returns a new node that is off, and in range of no other.
func (w *World) Add(protocol Protocol) *Node {
	n := &Node{Protocol: protocol, Radio: w.Air.NewRadio(), Disk: mesh.Disk{}, world: w}
	w.Nodes = append(w.Nodes, n)
	binary.BigEndian.PutUint64(n.Ext[:], 2<<56|uint64(len(w.Nodes)))
	return n
}

// Boot powers the node up, after cutting its power if it is on.
func (n *Node) Boot() error {
	n.Kill()
	n.power = n.world.Loop.Fork()
	env := mesh.Env{
		Loop: n.power, Host: host{n}, Store: n.Disk.Open(n.power), Stats: &n.Stats, Log: slog.New(slog.DiscardHandler),
	}
	network, err := n.Protocol(env, n.Radio, n.Ext)
	if err == nil {
		n.Network = network
		if len(n.joined) > 0 {
			n.Join(n.joined)
		}
	}
	return err
}

// Join replaces, with a sorted list, what the host's sockets have joined. They join again at each boot.
func (n *Node) Join(pairs []mesh.Pair) {
	n.joined = pairs
	if member, ok := n.Network.(mesh.GroupMember); ok {
		member.SetHostGroups(pairs)
	}
}

// Kill cuts the node's power.
func (n *Node) Kill() {
	if n.power != nil {
		n.power.Close()
		n.Radio.PowerOff()
	}
	n.power, n.Network, n.Addresses = nil, nil, nil
}

// Send hands a packet to the node's protocol, if it is on.
func (n *Node) Send(p ip6.Packet) {
	if n.Network != nil {
		n.Network.Send(p)
	}
}

// EchoRequest builds a ping with 32 bits of identifier and sequence number, and so many bytes of data.
func EchoRequest(src, dst netip.Addr, id uint32, size int) ip6.Packet {
	b := binary.BigEndian.AppendUint32(ip6.AppendICMP(nil, src, dst, ip6.ICMPEchoRequest, 0), id)
	for i := range size {
		b = append(b, byte(i))
	}
	return ip6.Finish(b)
}

type host struct{ n *Node }

func (h host) SetAddressing(a mesh.Addressing) {
	h.n.Addresses = slices.DeleteFunc(slices.Clone(a.Addresses), netip.Addr.IsLinkLocalUnicast)
	if h.n.OnAddresses != nil {
		h.n.OnAddresses()
	}
}

func (h host) Deliver(packet []byte) {
	if h.n.Discard {
		h.n.Discarded++
		return
	}
	n, p := h.n, ip6.Packet(slices.Clone(packet))
	n.power.After(0, func() {
		message, isICMP := p.ICMP()
		if isICMP && message[0] == ip6.ICMPEchoRequest && slices.Contains(n.Addresses, p.Dst()) && p.ChecksumOK(p.Upper()) {
			n.Send(ip6.Finish(append(ip6.AppendICMP(nil, p.Dst(), p.Src(), ip6.ICMPEchoReply, 0), message[4:]...)))
		}
		if n.OnPacket != nil {
			n.OnPacket(p)
		}
	})
}
