package rpl

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mld"
	"github.com/brd-mesh/brd/mpl"
	"github.com/brd-mesh/brd/sixlowpan"
)

// Multicast is how packets for groups travel.
type Multicast uint8

// The ways, numbered as in a DIO.
const (
	// MulticastUnicast has every child report, and gives each that wants a packet an acknowledged copy.
	MulticastUnicast Multicast = iota
	// MulticastBroadcast is MLD for constrained devices as published: reports suppress each other, and
	// each router broadcasts a packet once.
	MulticastBroadcast
	// MulticastMPL floods packets (RFC 7731). Reports only tell the root what to let in.
	MulticastMPL
	// MulticastOff carries nothing beyond one link.
	MulticastOff
)

func (m Multicast) String() string { return [...]string{"unicast", "broadcast", "mpl", "off"}[m] }

// reportRetry is the pause after a report that the parent did not acknowledge.
const reportRetry = 3 * time.Second

// groups is a node's part in multicast: it is an MLD router to its children, and a host to its parent.
type groups struct {
	*Node
	mode   Multicast
	router *mld.Router
	host   *mld.Host
	// joined is what the sockets of this node's host want.
	joined []mesh.Pair
	// publish tells the LAN side, once for a burst of changes. retry repeats the reports.
	publish, retry *loop.Timer

	gate   *mesh.Gate
	flood  *mpl.Forwarder // nil unless the mode is MPL
	recent recentPackets
	// lastID is zero until the first packet enters the mesh here.
	lastID    uint32
	listeners []netip.Addr
}

func (n *Node) startGroups() {
	g := &groups{Node: n, gate: mesh.NewGate(n.env)}
	g.publish = n.env.Loop.NewTimer(g.tellLAN)
	g.retry = n.env.Loop.NewTimer(func() { g.host.Refresh() })
	n.groups = g
	g.start(n.config.Multicast)
}

func (g *groups) start(mode Multicast) {
	config := mld.Config{
		Loop: g.env.Loop, Stats: g.env.Stats, Self: g.linkLocal, Broadcast: mode == MulticastBroadcast, Send: g.sendMLD,
	}
	g.mode, g.host = mode, mld.NewHost(config)
	g.router = mld.NewRouter(config, func(pair mesh.Pair, _ bool) { g.update(pair) })
	if mode == MulticastMPL {
		g.startFlood()
	}
	for _, pair := range g.wanted() {
		g.update(pair)
	}
}

func (g *groups) stop() {
	g.mode = MulticastOff
	g.host.Stop()
	g.router.Stop()
	if g.flood != nil {
		g.flood.SetRelaying(false)
		g.flood = nil
	}
}

// followParent takes over the parent's mode. A parent of another stack has none, and gets no reports.
func (g *groups) followParent() {
	parent, mode := g.parent(), g.config.Multicast
	if parent == nil {
		g.host.SetParent(netip.Addr{})
		return
	}
	var reportTo netip.Addr
	if parent.extended {
		mode, reportTo = parent.multicast, sixlowpan.LinkLocal(parent.addr)
	}
	if mode != g.mode {
		g.stop()
		g.start(mode)
		g.trickle.Reset()
	}
	g.router.Forget(sixlowpan.LinkLocal(parent.addr))
	g.host.SetParent(reportTo)
}

// SetHostGroups replaces what the host's sockets have joined.
func (n *Node) SetHostGroups(pairs []mesh.Pair) {
	g := n.groups
	before := g.joined
	g.joined = pairs
	for _, pair := range slices.Concat(pairs, before) {
		g.update(pair)
	}
}

// update passes a change of this branch's interest in a pair on towards the root, and the LAN.
func (g *groups) update(pair mesh.Pair) {
	switch {
	case g.config.Root:
		g.publish.Within(0)
	case g.mode == MulticastOff:
	case g.router.Has(pair) || hasPair(g.joined, pair):
		g.host.Join(pair)
	default:
		g.host.Leave(pair)
	}
}

func hasPair(sorted []mesh.Pair, pair mesh.Pair) bool {
	_, found := slices.BinarySearchFunc(sorted, pair, mesh.Pair.Compare)
	return found
}

func (g *groups) isConfigured(pair mesh.Pair) bool {
	return !pair.Source.IsValid() && slices.Contains(g.config.Groups, pair.Group)
}

func (g *groups) wanted() []mesh.Pair {
	if g.mode == MulticastOff {
		return nil
	}
	pairs := append(g.router.Pairs(), g.joined...)
	for _, group := range g.config.Groups {
		pairs = append(pairs, mesh.Pair{Group: group})
	}
	slices.SortFunc(pairs, mesh.Pair.Compare)
	return slices.Compact(pairs)
}

func (g *groups) tellLAN() {
	if lan := g.env.Proxy; lan != nil {
		lan.SetGroups(g.wanted())
	}
}

func (g *groups) sendMLD(p ip6.Packet) {
	to := mac.BroadcastAddr.Addr()
	if !p.Dst().IsMulticast() {
		to = sixlowpan.ExtAddrOf(p.Dst()).Addr()
	}
	// As data: the reports for a whole table must not crowd out what holds the links up.
	g.link.Send(p, to, sixlowpan.SendOptions{})
}

func (g *groups) receiveMLD(p ip6.Packet, from *neighbor) {
	m, err := mld.Parse(p)
	switch {
	case err != nil:
		g.count.malformedMLD.Inc()
	case g.mode == MulticastOff || from == nil || p.Src() != sixlowpan.LinkLocal(from.addr):
		g.count.multicast.Inc()
	case from == g.parent():
		g.host.Receive(m)
	case m.IsStandardReport() && !g.mayBeChild(from):
		g.count.multicast.Inc()
	default:
		// A restarted node has heard nothing else yet from a child that knows it to run brd.
		from.extended = from.extended || !m.IsStandardReport() && p.Dst() == g.linkLocal
		g.host.Receive(m)
		g.router.Receive(m)
	}
}

// mayBeChild stands in for the parent that a message of another stack does not name. In non-storing
// mode no router knows its children, so all that are nearer to the root take it.
func (g *groups) mayBeChild(nb *neighbor) bool {
	if !g.dodag.storing() {
		return nb.rank > g.rank
	}
	r := g.routes.lookup(ip6.WithIID(g.dodag.prefix, sixlowpan.IID(nb.addr.Addr())))
	return r != nil && r.via == nb.addr
}

// lost learns of a packet that the parent did not acknowledge.
func (g *groups) lost(packet []byte) {
	if p, err := ip6.Parse(packet); err == nil && mld.Is(p) {
		g.retry.Within(reportRetry)
	}
}

func (g *groups) status() (list []mesh.Group) {
	for _, pair := range g.wanted() {
		group := mesh.Group{Pair: pair}
		if hasPair(g.joined, pair) {
			group.Listeners = append(group.Listeners, mesh.HostListener)
		}
		if g.isConfigured(pair) {
			group.Listeners = append(group.Listeners, mesh.ConfiguredListener)
		}
		for _, listener := range g.router.Listeners(pair) {
			name := mesh.LinkListener
			if !listener.IsMulticast() {
				name = sixlowpan.ExtAddrOf(listener).String()
			}
			group.Listeners = append(group.Listeners, name)
		}
		list = append(list, group)
	}
	return list
}
