package rpl

import (
	"net/netip"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mhcl"
	"github.com/brd-mesh/brd/mld"
	"github.com/brd-mesh/brd/sixlowpan"
)

// Send takes a packet from the host: at the root also one that the kernel forwards from the LAN.
func (n *Node) Send(packet []byte) {
	p, err := ip6.Parse(packet)
	if err != nil {
		n.count.malformed.Inc()
		return
	}
	_, route := findSourceRoute(p)
	switch dst := p.Dst(); {
	case len(p) > mesh.MTU:
		n.count.tooBig.Inc()
		n.sendError(p, ip6.TooBig)
	case route != nil || isControl(p) || n.owns(dst) || n.root != nil && p.Upper().Proto == ip6.ProtoIPv6:
		n.count.filtered.Inc() // nobody outside steers the mesh (RFC 6554, section 4.2)
	case mld.Is(p):
		n.count.multicast.Inc() // this node reports for its host
	case dst == ip6.AllNodes:
		n.link.Send(p, mac.BroadcastAddr.Addr(), sixlowpan.SendOptions{})
	case dst.IsMulticast():
		n.groups.originate(p)
	case dst.IsLinkLocalUnicast():
		n.link.Send(p, sixlowpan.ExtAddrOf(dst).Addr(), sixlowpan.SendOptions{Flow: flowOf(p)})
	default:
		if p.First().Proto == ip6.ProtoHopByHop {
			_, p = takeHopInfo(append(n.scratch.fromHost[:0], p...))
		}
		n.route(p, hopInfo{}, nil)
	}
}

// isControl reports whether p is one of the routing protocol's own messages.
func isControl(p ip6.Packet) bool {
	message, ok := p.ICMP()
	return ok && (message[0] == icmpRPL || message[0] == mhcl.ICMPType)
}

// receive takes a packet from the air, whose bytes it may change.
func (n *Node) receive(packet []byte, from *neighbor) {
	for range 2 { // the packet, and at most one within it
		p, err := ip6.Parse(packet)
		if err != nil {
			n.count.malformed.Inc()
			return
		}
		info, p := takeHopInfo(p)
		header, route := findSourceRoute(p)
		switch dst := p.Dst(); {
		case !n.owns(dst) && !dst.IsMulticast():
			n.forward(p, info, from)
			return
		case route != nil && route.segmentsLeft() > 0:
			n.followSourceRoute(p, header, route)
			return
		}
		p = withoutSourceRoute(p)
		upper := p.Upper()
		if upper.Proto != ip6.ProtoIPv6 || p.Dst().IsMulticast() {
			n.receiveLocal(p, from)
			return
		}
		// Stacks that follow RFC 9008 wrap a packet to give it RPL's headers. What is inside has crossed
		// other links, so it comes from no neighbour.
		packet, from = p[upper.Start:], nil
	}
	n.count.filtered.Inc()
}

func (n *Node) receiveLocal(p ip6.Packet, from *neighbor) {
	message, isICMP := p.ICMP()
	switch {
	case isControl(p) && !p.ChecksumOK(p.Upper()):
		n.count.malformed.Inc()
	case isICMP && message[0] == mhcl.ICMPType:
		n.receivePartition(p.Src(), message, from)
	case isControl(p):
		n.receiveControl(p, message, from)
	case mld.Is(p):
		n.groups.receiveMLD(p, from)
	case isICMP && message[0] == ip6.ICMPNeighborSolicitation:
		n.deliver(p)
	case p.Dst().IsMulticast() && p.Dst() != ip6.AllNodes:
		n.groups.receiveMulticast(p, from)
	case isICMP && message[0] >= ip6.ICMPRouterSolicitation && message[0] <= ip6.ICMPRedirect:
		n.count.filtered.Inc() // RPL, not neighbour discovery, sets the host's routes
	default:
		n.deliver(p)
	}
}

func (n *Node) deliver(p ip6.Packet) {
	// All that reaches the root has begun in the mesh, so any other source is forged (RFC 2827).
	if src := p.Src(); n.root != nil && !src.IsLinkLocalUnicast() && !n.dodag.prefix.Contains(src) {
		n.count.filtered.Inc()
		return
	}
	if len(p) > mesh.MTU {
		n.count.tooBig.Inc()
		n.sendError(p, ip6.TooBig)
		return
	}
	n.env.Host.Deliver(p)
}

// errorQuote is how much of a packet an error about it quotes over the air. RFC 4443 allows 1232 bytes,
// which would be a dozen frames; this much holds the ports that the sender needs.
const errorQuote = 96

// sendError tells the source of p, which has none of RPL's headers, why it went no further.
func (n *Node) sendError(p ip6.Packet, problem ip6.Problem) {
	src := p.Src()
	if len(n.addresses) == 0 || !p.MayCauseError() || isControl(p) || !src.IsGlobalUnicast() || !n.errorLimit.Allow() {
		return
	}
	if n.owns(src) || n.leadsOutside(src) {
		n.env.Host.Deliver(p.Error(n.scratch.icmpError[:], n.addresses[0], problem, mesh.MTU-ip6.HeaderLen-8))
	} else {
		n.route(p.Error(n.scratch.icmpError[:], n.addresses[0], problem, errorQuote), hopInfo{}, nil)
	}
}

// leadsOutside reports whether this is the root and the address lies beyond the mesh.
func (n *Node) leadsOutside(a netip.Addr) bool { return n.root != nil && !n.dodag.prefix.Contains(a) }
