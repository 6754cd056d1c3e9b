package thread

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/mle"
)

const (
	udpHeaderLen   = 8
	managementPort = 61631
	// maxLoopback bounds the datagrams on their way from this node to itself.
	maxLoopback = 64
)

// The management resources that this package serves or asks, and the TLVs of the first six.
const (
	pathQuery   = "a/aq"
	pathNotify  = "a/an"
	pathError   = "a/ae"
	pathSolicit = "a/as"
	pathRelease = "a/ar"
	pathLocate  = "a/yl"

	pathDiagGet    = "d/dg"
	pathDiagQuery  = "d/dq"
	pathDiagAnswer = "d/da"
	pathDiagReset  = "d/dr"

	tlvTarget       = 0
	tlvExtAddr      = 1
	tlvRLOC16       = 2
	tlvMeshLocalIID = 3
	tlvStatus       = 4
	tlvLastHeard    = 6
	tlvRouterMask   = 7
)

// datagram is a UDP message for one of the node's own ports. It is valid only during the call.
type datagram struct {
	from     netip.AddrPort
	to       netip.Addr
	hopLimit uint8
	payload  []byte
	// arrival is nil if the datagram is from this node.
	arrival *link.Arrival
}

// listener is a service within the node. The host does not see its port.
type listener struct {
	port    uint16
	receive func(*datagram)
	// open takes link-local datagrams from devices that have not proved themselves, too.
	open bool
}

type ports struct {
	listeners []listener
	looping   int
}

func (n *Node) setUpPorts() {
	n.listen(listener{port: mle.Port, receive: n.receiveMLE, open: true})
	n.listen(listener{port: managementPort, receive: n.receiveManagement})
}

func (n *Node) listen(l listener) { n.ports.listeners = append(n.ports.listeners, l) }

// udpPorts returns the ports of a packet that is UDP.
func udpPorts(p ip6.Packet) (src, dst uint16, isUDP bool) {
	h := p.Upper()
	if h.Proto != ip6.ProtoUDP || len(p)-h.Start < udpHeaderLen {
		return 0, 0, false
	}
	return binary.BigEndian.Uint16(p[h.Start:]), binary.BigEndian.Uint16(p[h.Start+2:]), true
}

func (n *Node) listenerFor(p ip6.Packet) *listener {
	if _, port, isUDP := udpPorts(p); isUDP {
		for i := range n.ports.listeners {
			if l := &n.ports.listeners[i]; l.port == port {
				return l
			}
		}
	}
	return nil
}

func (n *Node) receiveUDP(l *listener, p ip6.Packet, arrival *link.Arrival) {
	h := p.Upper()
	udp := p[h.Start:]
	if int(binary.BigEndian.Uint16(udp[4:])) != len(udp) || !p.ChecksumOK(h) {
		n.count.malformed.Inc()
		return
	}
	l.receive(&datagram{
		from: netip.AddrPortFrom(p.Src(), binary.BigEndian.Uint16(udp)), to: p.Dst(), hopLimit: p.HopLimit(),
		payload: udp[udpHeaderLen:], arrival: arrival,
	})
}

// buildUDP returns a packet that is valid until the next call.
func (n *Node) buildUDP(from, to netip.AddrPort, payload []byte) ip6.Packet {
	b := ip6.Append(n.scratch.udp[:0], from.Addr(), to.Addr(), ip6.ProtoUDP, ip6.DefaultHopLimit)
	for _, field := range [...]uint16{from.Port(), to.Port(), uint16(udpHeaderLen + len(payload)), 0} {
		b = binary.BigEndian.AppendUint16(b, field)
	}
	b = append(b, payload...)
	n.scratch.udp = b
	return ip6.Finish(b)
}

// sendUDP sends from one of the node's own ports. An address that the node lacks is replaced.
func (n *Node) sendUDP(from, to netip.AddrPort, payload []byte) {
	if !from.Addr().IsValid() || !n.owns(from.Addr()) {
		src, found := n.sourceFor(to.Addr())
		if !found {
			n.count.noRoute.Inc()
			return
		}
		from = netip.AddrPortFrom(src, from.Port())
	}
	n.originate(n.buildUDP(from, to, payload))
}

// loopBack hands a packet from this node to itself, as a later event.
func (n *Node) loopBack(p ip6.Packet) {
	if n.ports.looping == maxLoopback {
		n.count.loopbackFull.Inc()
		return
	}
	n.ports.looping++
	p = slices.Clone(p)
	n.env.Loop.After(0, func() {
		n.ports.looping--
		n.receiveOwn(p, nil)
	})
}

func managementPortOf(a netip.Addr) netip.AddrPort { return netip.AddrPortFrom(a, managementPort) }

func (n *Node) sendManagement(from netip.Addr, to netip.AddrPort, payload []byte) {
	n.sendUDP(managementPortOf(from), to, payload)
}

// receiveManagement takes only what has begun within the mesh, and was meant to stay there.
func (n *Node) receiveManagement(d *datagram) {
	src, onLink := d.from.Addr(), d.to.IsLinkLocalUnicast() || d.to.IsLinkLocalMulticast()
	inMesh := n.own.meshLocal.Contains(d.to) || d.to.IsMulticast() && scopeOf(d.to) <= realmScope
	if src.IsLinkLocalUnicast() && onLink || n.own.meshLocal.Contains(src) && inMesh {
		n.tmf.Receive(d.from, d.to, d.payload)
	} else {
		n.count.filtered.Inc()
	}
}

func (n *Node) refuseMalformed(r *coap.Request) {
	n.count.tmfMalformed.Inc()
	if r.Confirmable {
		r.Respond(coap.BadRequest, nil)
	}
}
