package ncp

import (
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/spinel"
)

const (
	// window keeps the line busy, and leaves room on it for the steps.
	window = 2
	// maxWaiting full packets are 3.6 s of a line of 115200 baud.
	maxWaiting    = 32
	packetTimeout = 2 * stepTimeout
)

var linkRouters = netip.MustParseAddr("ff02::2")

// outbox holds the packets that wait for the serial line, which is slower than the radio.
type outbox struct {
	waiting     []outgoing
	unconfirmed int
}

type outgoing struct {
	to    netip.Addr
	value []byte
}

// Send takes an IPv6 packet from the host.
func (n *Node) Send(packet []byte) {
	switch p, err := ip6.Parse(packet); {
	case err != nil || len(p) > mesh.MTU:
		n.count.malformed.Inc()
	case p.Dst().IsMulticast() && !n.mayMulticast(p):
		n.count.multicast.Inc()
	case !n.seen.role.attached():
		n.count.detached.Inc()
	case !n.mayEnter(p):
		n.count.filtered.Inc()
	case !p.Dst().IsMulticast() || n.gate.Admit(p, mesh.FloodRate):
		n.enqueue(p)
	}
}

// SetHostGroups replaces what the host's sockets have joined. Thread registers no sources.
func (n *Node) SetHostGroups(pairs []mesh.Pair) {
	n.joined = pairs
	n.lookSoon()
}

func (n *Node) hostGroups() (groups []netip.Addr) {
	for _, pair := range n.joined {
		groups = append(groups, pair.Group)
	}
	return slices.Compact(groups)
}

func (n *Node) hostOwns(a netip.Addr) bool {
	return a == n.place.linkLocal || slices.Contains(n.place.routable, a)
}

func (n *Node) onMesh(a netip.Addr) bool {
	return n.meshLocal().Contains(a) || slices.ContainsFunc(n.place.onMesh, func(p netip.Prefix) bool { return p.Contains(a) })
}

// mayMulticast keeps off the air what a host sends on every interface, such as mDNS.
func (n *Node) mayMulticast(p ip6.Packet) bool {
	if icmp, isICMP := p.ICMP(); isICMP && icmp[0] != ip6.ICMPEchoRequest || !n.hostOwns(p.Src()) {
		return false
	}
	return p.Dst() == ip6.AllNodes || p.Dst() == linkRouters || ip6.IsRoutedGroup(p.Dst()) && p.Src().IsGlobalUnicast()
}

// mayEnter lets nobody on the LAN pose as a member of the mesh.
func (n *Node) mayEnter(p ip6.Packet) bool {
	src := p.Src()
	honest := n.hostOwns(src) || src.IsGlobalUnicast() && !n.onMesh(src) && p.Dst().IsGlobalUnicast()
	return honest && threadrule.MayCross(p, n.meshLocal())
}

// mayLeave also stops what the firmware hands back for want of a route, which would go round.
func (n *Node) mayLeave(p ip6.Packet) bool {
	src, dst := p.Src(), p.Dst()
	forHost := (n.hostOwns(dst) || dst.IsMulticast()) && (src.IsGlobalUnicast() || src.IsLinkLocalUnicast())
	return (forHost || n.onMesh(src) && !n.onMesh(dst)) && threadrule.MayCross(p, n.meshLocal())
}

// enqueue makes room at the cost of the destination that has most packets waiting.
func (n *Node) enqueue(p ip6.Packet) {
	o := &n.outbox
	if o.waiting = append(o.waiting, outgoing{p.Dst(), appendData(nil, p)}); len(o.waiting) > maxWaiting {
		counts, victim, most := map[netip.Addr]int{}, 0, 0
		for i, item := range o.waiting {
			if counts[item.to]++; counts[item.to] >= most {
				victim, most = i, counts[item.to]
			}
		}
		o.waiting = slices.Delete(o.waiting, victim, victim+1)
		n.count.queueFull.Inc()
	}
	n.transmit()
}

func (n *Node) transmit() {
	for o := &n.outbox; o.unconfirmed < window && len(o.waiting) > 0; {
		request := spinel.Frame{Command: spinel.CmdSet, Property: propPackets, Value: o.waiting[0].value}
		o.waiting = slices.Delete(o.waiting, 0, 1)
		o.unconfirmed++
		n.client.Request(request, packetTimeout, n.confirmed)
	}
}

func (n *Node) confirmed(reply spinel.Frame, err error) {
	n.outbox.unconfirmed--
	switch status, _, _ := reply.Status(); {
	case err != nil:
		n.count.txLost.Inc()
		events{n}.Check()
	case status == spinel.StatusInvalidState:
		events{n}.Check() // a reset may have gone unnoticed
		fallthrough
	case status != spinel.StatusOK:
		n.count.txRefused.Inc()
	}
	n.transmit()
}

func (n *Node) receive(value []byte) {
	r := wire.NewReader(value)
	switch p, err := ip6.Parse(cutData(&r)); {
	case err != nil || len(p) > mesh.MTU:
		n.count.malformed.Inc()
	case n.stopped || n.takeDNS(p):
	case p.Dst().IsMulticast() && (n.hostOwns(p.Src()) || !n.hostListens(p)):
		n.count.multicast.Inc() // the firmware hands over all multicast, Thread's and the host's own too
	case !n.mayLeave(p):
		n.count.filtered.Inc()
	default:
		n.env.Host.Deliver(p)
	}
}

func (n *Node) hostListens(p ip6.Packet) bool {
	src, dst := p.Src(), p.Dst()
	if !ip6.IsRoutedGroup(dst) {
		return threadrule.MayCross(p, n.meshLocal()) // the kernel knows which of the link's groups it is in
	}
	return slices.ContainsFunc(n.joined, func(pair mesh.Pair) bool { return pair.Matches(src, dst) })
}
