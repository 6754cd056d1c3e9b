package rpl

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
)

// scratch is where packets are built, so that forwarding allocates nothing. Each buffer has one use,
// because a packet in one is copied to the next on its way out.
type scratch struct {
	fromHost, control, icmpError, fragment [mesh.MTU]byte
	outgoing                               [2048]byte
	sourceRoute                            []byte
	hops                                   []netip.Addr
	paths                                  []path
}

// forward passes on a packet from the air that is for someone else.
func (n *Node) forward(p ip6.Packet, info hopInfo, from *neighbor) {
	_, route := findSourceRoute(p)
	switch {
	case !p.Src().IsGlobalUnicast() || !p.Dst().IsGlobalUnicast() || route != nil && n.root != nil:
		n.count.filtered.Inc()
	case !n.dodag.joinable() || info.present && info.instance != n.dodag.instance:
		n.count.noRoute.Inc()
	case !n.checkDirection(&info, from):
		n.count.loops.Inc()
	case n.leadsOutside(p.Dst()):
		n.deliver(p) // the kernel counts this hop
	case n.countHop(p):
		n.route(p, info, from)
	}
}

// countHop lowers the hop limit, and reports false if it has run out.
func (n *Node) countHop(p ip6.Packet) bool {
	if p.HopLimit() <= 1 {
		n.count.hopLimit.Inc()
		n.sendError(withoutSourceRoute(p), ip6.HopLimitExceeded)
		return false
	}
	p.SetHopLimit(p.HopLimit() - 1)
	n.count.forwarded.Inc()
	return true
}

// checkDirection reports false for a packet that has gone against the ranks twice (RFC 6550, section
// 11.2.2.2). Once is forgiven, as ranks may just have changed.
func (n *Node) checkDirection(info *hopInfo, from *neighbor) bool {
	if !info.present || info.rank == 0 || info.flags&flagForwardError != 0 {
		return true
	}
	down := info.flags&flagDown != 0
	if down && info.rank < n.rank || !down && info.rank > n.rank {
		return true
	}
	n.trickle.Reset()
	if !down && from != nil && from == n.parent() {
		n.up.checkParent()
	}
	again := info.flags&flagRankError != 0
	info.flags |= flagRankError
	return !again
}

// route sends a packet one hop on: down if there is a route, else up. from is nil for a local packet.
func (n *Node) route(p ip6.Packet, info hopInfo, from *neighbor) {
	dst, parent := p.Dst(), n.parent()
	if n.root != nil && !n.dodag.storing() {
		if r := n.routes.lookup(dst); r != nil {
			n.sendBySourceRoute(p, r.parent, r.extended)
		} else {
			n.unreachable(p)
		}
		return
	}

	returned := info.present && info.flags&flagForwardError != 0
	if returned && from != nil {
		n.forgetRouteVia(dst, from)
	}
	next, known := n.nextHopDown(dst)
	misrouted := known && from != nil && next == from.addr
	cameDown := info.flags&flagDown != 0 || !info.present && from != nil && from == parent
	flags := info.flags & flagRankError
	switch {
	case known && !misrouted:
		n.transmit(p, next, flags|flagDown)
	case parent == nil:
		n.unreachable(p)
	case !misrouted && !cameDown:
		n.transmit(p, parent.addr, flags)
	case parent.extended && p.First().Proto != ip6.ProtoHopByHop:
		// Back up, until a router knows another way (section 11.2.2.3). Contiki-NG would drop it.
		n.transmit(p, parent.addr, flags|flagDown|flagForwardError)
	default:
		n.unreachable(p)
	}
}

func (n *Node) nextHopDown(dst netip.Addr) (mac.ExtAddr, bool) {
	if r := n.routes.lookup(dst); r != nil {
		return r.via, true
	}
	if short, ok := shortOf(n.dodag.prefix, dst); ok && n.partition != nil {
		return n.partition.NextHop(short)
	}
	return mac.ExtAddr{}, false
}

// forgetRouteVia removes the route on which a packet came back, unless a DAO has overtaken the packet.
func (n *Node) forgetRouteVia(dst netip.Addr, child *neighbor) {
	const overtaking = 5 * time.Second
	if r := n.routes.lookup(dst); r != nil && r.via == child.addr && n.env.Loop.Now()-r.updated > overtaking {
		n.removeRoute(r)
	}
}

func (n *Node) unreachable(p ip6.Packet) {
	n.count.noRoute.Inc()
	if n.attached() && n.dodag.prefix.Contains(p.Dst()) {
		n.sendError(p, ip6.AddressUnreachable)
	} else {
		n.sendError(p, ip6.NoRoute)
	}
}

// transmit sends to a neighbour, with the RPL option only if that is known to take it: RIOT loses every
// packet for itself that has one.
func (n *Node) transmit(p ip6.Packet, to mac.ExtAddr, flags uint8) {
	nb := n.neighbors.byAddr[to]
	if nb != nil && nb.contiki && !nb.extended && len(p) > n.contikiMTU() && sixlowpan.ExtAddrOf(p.Dst()) != to {
		n.fragment(p, n.contikiMTU(), func(p ip6.Packet) { n.sendFrames(p, to, nb, flowOf(p)) })
		return
	}
	if nb != nil && nb.extended && p.First().Proto != ip6.ProtoHopByHop {
		p = hopInfo{flags: flags, instance: n.dodag.instance, rank: n.rank}.insert(n.scratch.outgoing[:], p)
	}
	n.sendFrames(p, to, nb, flowOf(p))
}

// contikiMTU is the most that Contiki-NG can relay: it reassembles 13 frames, and may add the RPL option.
func (n *Node) contikiMTU() int {
	const frames, fragmentHeader = 13, 5
	return min(frames*((n.mac.Room(n.mac.Ext().Addr())-fragmentHeader)&^7)-hopInfoLen, mesh.MTU)
}

// fragment splits a packet on its way, which a router otherwise never does. But hosts ignore a report of
// an MTU below 1280, so it would be lost for good.
func (n *Node) fragment(p ip6.Packet, mtu int, send func(ip6.Packet)) {
	if !p.Split(n.scratch.fragment[:], mtu, n.env.Loop.Rand().Uint32(), send) {
		n.count.tooBig.Inc()
	}
}

// sendFrames hands a packet to the link, compressed as far as nb, which may be nil, can follow.
func (n *Node) sendFrames(p ip6.Packet, to mac.ExtAddr, nb *neighbor, flow uint32) {
	// Routed control messages queue like data: a storm of them must not starve those that hold links up.
	options := sixlowpan.SendOptions{Flow: flow}
	if nb != nil && nb.extended {
		options.Extended = true
		if nb.dodag.prefix == n.dodag.prefix {
			options.Contexts = 1 << prefixContext
		}
	}
	n.link.Send(p, to.Addr(), options)
}

// flowOf names the pair of hosts, between which the queue shares the air.
func flowOf(p ip6.Packet) uint32 {
	dst := p.Dst()
	if _, route := findSourceRoute(p); route != nil && route.segmentsLeft() > 0 && route.count() > 0 {
		dst = route.address(route.count()-1, dst)
	}
	var hash uint32
	for _, a := range [...][16]byte{p.Src().As16(), dst.As16()} {
		for i := 0; i < len(a); i += 4 {
			hash = (hash ^ binary.BigEndian.Uint32(a[i:])) * 0x9e3779b1
		}
	}
	return hash
}

// isAudible reports whether a neighbour has just been heard.
func (n *Node) isAudible(nb *neighbor) bool { return n.env.Loop.Now()-nb.heard < 2*time.Second }

// undelivered learns that a neighbour, nil if it was never heard, has not acknowledged a packet.
func (n *Node) undelivered(packet []byte, to *neighbor) {
	if to != nil && to == n.parent() {
		n.up.checkParent()
		n.groups.lost(packet)
		return
	}
	if to != nil && n.isAudible(to) {
		return // it is only drowned out, and an error would abort a new connection
	}
	if p, err := ip6.Parse(append(n.scratch.outgoing[:0], packet...)); err == nil {
		_, p = takeHopInfo(p)
		n.sendError(withoutSourceRoute(p), ip6.AddressUnreachable)
	}
}
