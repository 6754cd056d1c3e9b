package thread

import (
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mpl"
	"github.com/brd-mesh/brd/thread/internal/link"
)

// Scopes of multicast groups (RFC 7346).
const (
	linkScope  = 2
	realmScope = 3
)

func scopeOf(group netip.Addr) uint8 { return group.As16()[1] & 0x0f }

// isAllThreadNodes reports whether a group is one of the two that sleepy children are in unasked. They
// are made from the mesh-local prefix (RFC 3306).
func (n *Node) isAllThreadNodes(group netip.Addr) bool {
	scope, prefix := scopeOf(group), n.own.meshLocal.Addr().As16()
	want := [16]byte{0: 0xff, 1: 0x30 | scope, 3: 64, 15: 1}
	copy(want[4:12], prefix[:])
	return (scope == linkScope || scope == realmScope) && group.As16() == want
}

// isMember reports whether the node itself, rather than its host, is in a group.
func (n *Node) isMember(group netip.Addr) bool {
	return group == ip6.AllNodes || group == realmAllNodes || group == mpl.AllForwarders || n.isAllThreadNodes(group) ||
		n.full() && (group == linkAllRouters || group == realmAllRouters)
}

// hostMayMulticast keeps off the air what a host sends on every interface, such as MLD and mDNS. A
// program that writes to a realm-local group means the mesh.
func (n *Node) hostMayMulticast(p ip6.Packet) bool {
	icmp, isICMP := p.ICMP()
	if isICMP && icmp[0] != ip6.ICMPEchoRequest {
		return false
	}
	return n.hostOwns(p.Src()) && (scopeOf(p.Dst()) == realmScope && !p.Src().IsLinkLocalUnicast() ||
		scopeOf(p.Dst()) == linkScope && n.isMember(p.Dst()))
}

func (n *Node) originateMulticast(p ip6.Packet) {
	switch {
	case !n.attached():
		n.count.noRoute.Inc()
		return
	case scopeOf(p.Dst()) <= linkScope:
		n.link.Send(p, mac.BroadcastAddr.Addr(), optionsFor(p))
	default:
		n.flood.Originate(p)
	}
	n.sendToSleepers(p, nil)
}

// transmitFlooded sends a child's packet to its parent, which acknowledges it and floods it on.
func (n *Node) transmitFlooded(p ip6.Packet, _ bool) {
	if n.routing() {
		n.link.Send(p, mac.BroadcastAddr.Addr(), optionsFor(p))
	} else if parent := n.uplink.parent; parent != nil {
		n.link.Send(p, parent.Addr(), optionsFor(p))
	}
}

func (n *Node) receiveMulticast(p ip6.Packet, from *link.Arrival) {
	if scopeOf(p.Dst()) < linkScope || !n.flood.Receive(p) {
		return
	}
	p, ok := mpl.Unwrap(p)
	if !ok {
		n.count.malformed.Inc()
		return
	}
	dst := p.Dst()
	if n.owns(p.Src()) {
		return // this node's own, back from a neighbour
	}
	if scopeOf(dst) > linkScope {
		n.sendToSleepers(p, peerOf(from.Neighbor))
	}
	if n.isMember(dst) {
		n.receiveOwn(p, from)
	} else if n.listenerFor(p) == nil {
		n.deliver(p) // the host knows which groups it has joined
		n.offerToLAN(p, false)
	}
}

// sendToSleepers gives each sleepy child in the group a copy, as it misses the broadcast.
func (n *Node) sendToSleepers(p ip6.Packet, except *peer) {
	if !n.routing() || n.children.count == 0 {
		return
	}
	dst, sleepers := p.Dst(), n.scratch.sleepers[:0]
	everyone := n.isAllThreadNodes(dst)
	for _, child := range &n.children.byID {
		if child != nil && child != except && child.Sleepy() && (everyone || slices.Contains(child.addresses, dst)) {
			sleepers = append(sleepers, child.Neighbor)
		}
	}
	if n.scratch.sleepers = sleepers; len(sleepers) > 0 {
		n.link.SendToSleepy(p, sleepers, optionsFor(p))
	}
}
