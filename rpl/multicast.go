package rpl

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mpl"
	"github.com/brd-mesh/brd/sixlowpan"
)

// multicastFlow gives all groups together one turn in the queue, beside each pair of hosts.
const multicastFlow = 0x6d63

// The link layer's latencies, from which MPL's default timers derive (RFC 7731, section 5.4).
const (
	expectedLatency = 10 * time.Millisecond
	worstLatency    = 50 * time.Millisecond
)

func (g *groups) startFlood() {
	g.flood = mpl.New(mpl.Config{
		Loop: g.env.Loop, Stats: g.env.Stats, Parameters: mpl.Defaults(expectedLatency, worstLatency),
		LinkLocal: g.linkLocal, NoTunnel: true,
		Transmit: func(p ip6.Packet, _ bool) { g.broadcast(p) },
	})
	// A new name at each start, as the neighbours remember the sequence numbers of the old one.
	g.flood.SetSeed(g.linkLocal, binary.BigEndian.AppendUint64(nil, g.env.Loop.Rand().Uint64()))
}

func (g *groups) broadcast(p ip6.Packet) {
	g.link.Send(p, mac.BroadcastAddr.Addr(), sixlowpan.SendOptions{Flow: multicastFlow})
}

// carries reports whether p may cross a router. Options would leave no place for the stamp.
func (g *groups) carries(p ip6.Packet) bool {
	return g.mode != MulticastOff && ip6.IsRoutedGroup(p.Dst()) && p.Src().IsGlobalUnicast() &&
		p.First().Proto != ip6.ProtoHopByHop && len(p) <= mesh.MTU
}

// originate takes a packet from the host, or from the LAN by way of it, and does not change it.
func (g *groups) originate(p ip6.Packet) {
	if !g.carries(p) {
		g.count.multicast.Inc()
		return
	}
	g.offerToLAN(p, true)
	g.listeners = g.router.AppendListeners(g.listeners[:0], p.Src(), p.Dst())
	// Nodes of other stacks use MPL without reporting, and no LAN speaks to the realm.
	unreported := g.flood != nil && (ip6.Scope(p.Dst()) == ip6.RealmScope || g.isConfigured(mesh.Pair{Group: p.Dst()}))
	switch {
	case g.root != nil && len(g.listeners) == 0 && !unreported:
		g.count.noListener.Inc()
	case g.flood != nil:
		if g.gate.Admit(p, mesh.FloodRate) {
			g.flood.Originate(p)
		}
	case g.gate.Admit(p, mesh.TreeRate):
		s := g.newStamp()
		entry, _ := g.recent.note(p.Src(), s, g.env.Loop.Now())
		entry.rose = true
		g.sendUp(p, s)
		g.sendDown(p, s, nil)
	}
}

func (g *groups) newStamp() stamp {
	if g.lastID == 0 {
		g.lastID = g.env.Loop.Rand().Uint32() // the neighbours may remember those from before a restart
	}
	g.lastID++
	return stamp(g.lastID) | stampUp
}

// receiveMulticast takes a packet for a group from the air, whose bytes it may change.
func (g *groups) receiveMulticast(p ip6.Packet, from *neighbor) {
	if g.flood != nil {
		g.receiveFlooded(p)
		return
	}
	s, p, stamped := takeStamp(p)
	switch {
	case from == nil || !g.carries(p):
		g.count.multicast.Inc()
	case !stamped && !from.extended && sixlowpan.ExtAddrOf(p.Src()) == from.addr && from != g.parent() && g.mayBeChild(from):
		g.relay(p, g.newStamp(), from) // a child of another stack broadcasts its own packets as they are
	case !stamped, g.mode == MulticastBroadcast && s&stampUp == 0 && from != g.parent():
		g.count.multicast.Inc()
	default:
		g.relay(p, s, from)
	}
}

// relay passes a packet on along the tree. One on its way up serves the branches that it passes, so it
// never has to come back down.
func (g *groups) relay(p ip6.Packet, s stamp, from *neighbor) {
	up := s&stampUp != 0
	if up && !g.dodag.prefix.Contains(p.Src()) {
		g.count.filtered.Inc() // forged (RFC 2827)
		return
	}
	entry, isNew := g.recent.note(p.Src(), s, g.env.Loop.Now())
	// While the tree changes, a copy on its way down can overtake the one that is to go up.
	rises := up && !entry.rose
	entry.rose = entry.rose || up
	if isNew {
		g.arrive(p)
	} else {
		g.count.duplicates.Inc()
	}
	if p.HopLimit() <= 1 {
		g.listeners = g.router.AppendListeners(g.listeners[:0], p.Src(), p.Dst())
		if rises && g.root == nil || !up && isNew && len(g.listeners) > 0 {
			g.count.multicastHopLimit.Inc()
		}
		return
	}
	p.SetHopLimit(p.HopLimit() - 1)
	if rises {
		g.sendUp(p, s)
	}
	if isNew {
		g.sendDown(p, s, from)
	}
}

func (g *groups) receiveFlooded(p ip6.Packet) {
	// Without the option, nothing tells the copies apart.
	hasOptions := p.First().Proto == ip6.ProtoHopByHop
	if !g.flood.Receive(p) {
		return
	}
	if p, ok := mpl.Unwrap(p); ok && hasOptions && g.carries(p) && !g.owns(p.Src()) {
		g.arrive(p)
	} else {
		g.count.multicast.Inc()
	}
}

// arrive hands a new packet to the host and the LAN.
func (g *groups) arrive(p ip6.Packet) {
	src, dst := p.Src(), p.Dst()
	joined := slices.ContainsFunc(g.joined, func(pair mesh.Pair) bool { return pair.Matches(src, dst) })
	if joined {
		g.deliver(p)
	}
	g.offerToLAN(p, joined)
}

func (g *groups) offerToLAN(p ip6.Packet, seenByHost bool) {
	if lan := g.env.Proxy; lan != nil && g.root != nil && g.dodag.prefix.Contains(p.Src()) {
		lan.Forward(p, seenByHost)
	}
}

// sendUp goes by unicast in every mode. Only the root knows of all branches and the LAN, so a packet
// goes there whether it has listeners or not (RFC 4605, section 4.2).
func (g *groups) sendUp(p ip6.Packet, s stamp) {
	switch parent := g.parent(); {
	case g.root != nil:
	case parent == nil || !parent.extended:
		g.count.multicastNoParent.Inc()
	default:
		g.count.multicastSent.Inc()
		g.sendFrames(s.insert(g.scratch.outgoing[:], p), parent.addr, parent, multicastFlow)
	}
}

func (g *groups) sendDown(p ip6.Packet, s stamp, except *neighbor) {
	g.listeners = g.router.AppendListeners(g.listeners[:0], p.Src(), p.Dst())
	if len(g.listeners) == 0 {
		return
	}
	stamped := (s &^ stampUp).insert(g.scratch.outgoing[:], p)
	for _, listener := range g.listeners {
		to := sixlowpan.ExtAddrOf(listener)
		switch nb := g.neighbors.byAddr[to]; {
		case listener.IsMulticast():
			g.broadcast(stamped)
		case nb == except && nb != nil:
			continue
		case nb != nil && nb.extended:
			g.sendFrames(stamped, to, nb, multicastFlow)
		default:
			g.sendFrames(p, to, nb, multicastFlow)
		}
		g.count.multicastSent.Inc()
	}
}
