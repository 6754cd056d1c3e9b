package thread

import (
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/thread/internal/link"
)

// noNextHeader marks a packet without content.
const noNextHeader = 59

// receive takes a packet from the air, whose bytes it may change.
func (n *Node) receive(packet []byte, from *link.Arrival) {
	p, err := ip6.Parse(packet)
	if err != nil {
		n.count.malformed.Inc()
		return
	}
	switch dst := p.Dst(); {
	case n.takenForJoining(p, from):
	case from.Security != link.Secured || !peerOf(from.Neighbor).trusted():
		n.receiveUnproven(p, from)
	case dst.IsMulticast():
		n.receiveMulticast(p, from)
	case n.owns(dst):
		n.snoop(p.Src(), from)
		n.receiveOwn(p, from)
	default:
		n.snoop(p.Src(), from)
		n.forward(p, from)
	}
}

// receiveUnproven takes a packet that anybody could have sent or replayed.
func (n *Node) receiveUnproven(p ip6.Packet, from *link.Arrival) {
	switch l, dst := n.listenerFor(p), p.Dst(); {
	case l == nil || !l.open || from.Meshed || !p.Src().IsLinkLocalUnicast():
		n.count.unsecured.Inc()
	case dst == n.own.linkLocal || dst.IsLinkLocalMulticast() && n.isMember(dst):
		n.receiveUDP(l, p, from)
	}
}

// receiveOwn takes a packet for one of this node's addresses or groups.
func (n *Node) receiveOwn(p ip6.Packet, from *link.Arrival) {
	icmp, isICMP := p.ICMP()
	switch l := n.listenerFor(p); {
	case n.takenForCommissioner(p, from):
	case l != nil:
		n.receiveUDP(l, p, from)
	case isICMP && icmp[0] == ip6.ICMPEchoRequest && !n.hostOwns(p.Dst()):
		n.answerEcho(p, icmp)
	case isICMP && icmp[0] == ip6.NoRoute.Type && icmp[1] == ip6.NoRoute.Code && n.own.meshLocal.Contains(p.Dst()):
		n.takeStaleRoute(p, icmp)
	case p.First().Proto != noNextHeader:
		n.deliver(p)
	}
}

// forward passes on a packet that has left the mesh's routing here, but is for someone else.
func (n *Node) forward(p ip6.Packet, from *link.Arrival) {
	src, dst := p.Src(), p.Dst()
	sender, onMesh := peerOf(from.Neighbor), n.onMesh(dst)
	// A minimal child leaves the choice to its parent. Any other device has chosen this node.
	chosen := from.Meshed || !sender.minimal()
	switch {
	case !src.IsGlobalUnicast() || !dst.IsGlobalUnicast() || !onMesh && n.own.meshLocal.Contains(src):
		n.count.filtered.Inc()
		return
	case !onMesh && n.border != nil && (chosen || n.isExit(p)):
		n.deliver(p) // the kernel counts this hop
		return
	case onMesh && chosen && !n.isLocator(dst) && n.children.byAddr[dst] == nil:
		if origin, isShort := from.Src.Short(); isShort {
			n.reportStaleRoute(uint16(origin), p)
		}
	}
	switch {
	case !n.routing():
		n.count.noRoute.Inc()
	case p.HopLimit() <= 1:
		n.count.hopLimit.Inc()
		n.sendError(p, ip6.HopLimitExceeded)
	default:
		p.SetHopLimit(p.HopLimit() - 1)
		n.count.forwarded.Inc()
		n.route(p)
	}
}

// isExit reports whether no other border router is better for a packet that leaves the mesh.
func (n *Node) isExit(p ip6.Packet) bool {
	best, found := n.netdata.Data().Route(p.Src(), p.Dst(), n.pathCost)
	return !found || best == n.rloc
}

func (n *Node) deliver(p ip6.Packet) {
	switch {
	case !n.mayLeave(p):
		n.count.filtered.Inc()
	case len(p) > mesh.MTU:
		n.count.tooBig.Inc()
		n.sendError(p, ip6.TooBig)
	default:
		n.upgrade.busy = true
		n.env.Host.Deliver(p)
	}
}
