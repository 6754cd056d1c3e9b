package rpl

import (
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/sixlowpan"
)

// maxHops bounds a source route, and so ends the search through a loop of parents.
const maxHops = 64

// pathTo lists the hops from the root to dst, whose parent is given. The list is empty if a link is
// missing; otherwise extended tells whether all hops before dst are.
func (n *Node) pathTo(dst, parent netip.Addr) (hops []netip.Addr, extended bool) {
	hops, extended = n.scratch.hops[:0], true
	hops = append(hops, dst)
	for !n.owns(parent) {
		r := n.routes.lookup(parent)
		if r == nil || len(hops) == maxHops {
			return nil, false
		}
		hops, parent, extended = append(hops, parent), r.parent, extended && r.extended
	}
	slices.Reverse(hops)
	n.scratch.hops = hops
	return hops, extended
}

// sendBySourceRoute sends from a non-storing root. The header goes into the packet itself, because
// Contiki-NG drops the tunnel that RFC 6554 asks for; the last hop takes it out again.
func (n *Node) sendBySourceRoute(p ip6.Packet, parent netip.Addr, dstExtended bool) {
	hops, extended := n.pathTo(p.Dst(), parent)
	if len(hops) == 0 {
		n.unreachable(p)
		return
	}
	first, flow := sixlowpan.ExtAddrOf(hops[0]), flowOf(p)
	nb := n.neighbors.byAddr[first]
	if len(hops) == 1 {
		n.sendFrames(p, first, nb, flow)
		return
	}
	header := appendSourceRoute(n.scratch.sourceRoute[:0], hops)
	n.scratch.sourceRoute = header
	send := func(p ip6.Packet) {
		p = p.Insert(n.scratch.outgoing[:], p.AfterHopByHop(), ip6.ProtoRouting, header)
		p.SetDst(hops[0])
		n.sendFrames(p, first, nb, flow)
	}
	// The only other stack for this mode is Contiki-NG's.
	if mtu := n.contikiMTU() - len(header); len(p) > mtu && (!extended || !dstExtended && len(p)+len(header) > mesh.MTU) {
		n.fragment(p, mtu, send)
	} else {
		send(p)
	}
}

// followSourceRoute passes on a packet that names this node as a hop (RFC 6554, section 4.2).
func (n *Node) followSourceRoute(p ip6.Packet, at ip6.Header, route sourceRoute) {
	switch {
	case p.Dst().IsMulticast() || n.root != nil:
		n.count.filtered.Inc()
	case route.segmentsLeft() > route.count():
		n.count.badSourceRoute.Inc()
		n.sendError(p, ip6.BadField(at.Start+segmentsLeftField))
	case !n.countHop(p):
	case !route.advance(p) || n.owns(p.Dst()):
		n.count.badSourceRoute.Inc()
		n.sendError(withoutSourceRoute(p), ip6.SourceRouteFailed)
	default:
		next := sixlowpan.ExtAddrOf(p.Dst())
		n.sendFrames(p, next, n.neighbors.byAddr[next], flowOf(p))
	}
}
