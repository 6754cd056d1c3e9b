package thread

import (
	"encoding/binary"
	"math/bits"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/link"
)

// scratch is where packets are built, so that forwarding allocates nothing. Each buffer has one use,
// because one packet may give rise to another.
type scratch struct {
	udp, echo, icmpError []byte
	sleepers             []*link.Neighbor
}

// Send takes a packet from the host: at a border router also one that the kernel forwards from the LAN.
func (n *Node) Send(packet []byte) {
	p, err := ip6.Parse(packet)
	switch {
	case err != nil:
		n.count.malformed.Inc()
	case ip6.IsWideGroup(p.Dst()):
		n.sendToWideGroup(p)
	case p.Dst().IsMulticast() && !n.hostMayMulticast(p):
		n.count.multicast.Inc()
	case !n.mayEnter(p):
		n.count.filtered.Inc()
	case len(p) > mesh.MTU:
		n.count.tooBig.Inc()
		n.sendError(p, ip6.TooBig)
	case ip6.IsRoutedGroup(p.Dst()) && !n.groups.gate.Admit(p, mesh.FloodRate):
	default:
		n.upgrade.busy = true
		n.originate(p)
	}
}

// originate sends a packet that begins its way through the mesh here. It does not change the bytes.
func (n *Node) originate(p ip6.Packet) {
	switch dst := p.Dst(); {
	case dst.IsMulticast():
		n.originateMulticast(p)
	case n.owns(dst):
		n.loopBack(p)
	case dst.IsLinkLocalUnicast():
		n.link.Send(p, linkAddrOf(dst), optionsFor(p))
	default:
		n.route(p)
	}
}

// route finds the device at which a packet for another leaves the mesh's routing, and sends it there.
func (n *Node) route(p ip6.Packet) {
	dst := p.Dst()
	rloc, isLocator := n.locatorOf(dst)
	found := true
	switch child := n.children.byAddr[dst]; {
	case !n.attached():
		found = false
	case !n.full():
		rloc = n.uplink.parent.rloc
	case isLocator && rloc >= firstALOC:
		if rloc, found = n.anycast(rloc); routerID(rloc) != routerID(n.rloc) {
			rloc = routerRLOC(routerID(rloc)) // that router chooses among its children
		}
	case isLocator:
	case child != nil && n.routing():
		rloc = child.rloc
	case n.onMesh(dst):
		if rloc, found = n.cache.Lookup(dst); !found {
			n.cache.Hold(dst, p)
			return
		}
	default:
		rloc, found = n.netdata.Data().Route(p.Src(), dst, n.pathCost)
	}
	if found {
		n.transmit(p, rloc)
	} else {
		n.unreachable(p, ip6.NoRoute)
	}
}

// transmit sends a packet to a device of the partition, with a mesh header unless that is the next hop.
func (n *Node) transmit(p ip6.Packet, final uint16) {
	// shortHops is the most that a mesh header holds without a further byte.
	const shortHops, detours = 14, 3
	next := n.nextHop(final)
	if next == nil {
		n.cache.Forget(p.Dst())
		n.unreachable(p, ip6.NoRoute)
		return
	}
	o := optionsFor(p)
	if next.rloc != final {
		hops := uint8(max(shortHops, n.pathCost(final)+detours))
		o.Mesh = link.Mesh{HopsLeft: hops, Origin: mac.ShortAddr(n.rloc), Final: mac.ShortAddr(final)}
	}
	n.link.Send(p, next.Addr(), o)
}

func (n *Node) nextHop(final uint16) *peer {
	switch id := routerID(final); {
	case final == n.rloc:
		return nil
	case !n.routing():
		return n.uplink.parent
	case id == routerID(n.rloc):
		return n.children.at(final)
	default:
		if next, found := n.routes.NextHop(id); found {
			return n.routers[next].peer
		}
		return nil
	}
}

// optionsFor puts Thread's management first, and gives each pair of hosts its turn in the queue.
func optionsFor(p ip6.Packet) (o link.SendOptions) {
	if src, dst, _ := udpPorts(p); src == managementPort || dst == managementPort {
		o.Class = mac.Control
	}
	for addresses := p[8:ip6.HeaderLen]; len(addresses) > 0; addresses = addresses[4:] {
		o.Flow = bits.RotateLeft32(o.Flow, 7) + binary.BigEndian.Uint32(addresses)
	}
	return o
}

// routeFrame decides about a frame with a mesh header, which is passed on without being unpacked.
func (n *Node) routeFrame(f *link.MeshFrame) (next *link.Neighbor, local bool) {
	from, final := peerOf(f.From), uint16(f.Final)
	if !from.trusted() {
		n.count.unsecured.Inc()
		return nil, false
	}
	if child := n.children.at(final); final == n.rloc || n.routing() && child != nil && child.minimal() {
		return nil, true
	}
	if !n.routing() {
		return nil, false
	}
	hop := n.nextHop(final)
	if hop == from && from.kind == kindRouter {
		n.count.loops.Inc()
		n.routes.Distrust(routerID(from.rloc), routerID(final))
		hop = n.nextHop(final)
	}
	if hop == nil || hop == from {
		n.reportStaleRoute(uint16(f.Origin), f.Headers())
		return nil, false
	}
	return hop.Neighbor, false
}
