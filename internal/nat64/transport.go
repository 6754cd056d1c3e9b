package nat64

import (
	"net/netip"

	"github.com/brd-mesh/brd/internal/ip6"
)

const (
	// shortestMessage is UDP's and ICMP's header, and all of TCP's that an error must quote.
	shortestMessage = 8
	tcpHeaderLen    = 20
	tcpFlagsAt      = 13
	echoIDAt        = 4

	echoRequest4, echoReply4 = 8, 0
)

// kind is a protocol with ports of its own. Those of an echo are its identifier, on the node's side.
type kind uint8

const (
	udp kind = iota
	tcp
	echo
)

// direction says whose port comes first in a message.
type direction bool

const fromNode, toNode direction = true, false

// flow is the two ends of a message. The node's is an IPv6 address, or the translator's IPv4 address.
type flow struct {
	kind         kind
	node, remote netip.AddrPort
}

func (d *datagram) isICMP() bool {
	return d.proto == protoICMP4 && d.src.Is4() || d.proto == ip6.ProtoICMP && d.src.Is6()
}

// echoType returns the only kind of echo that goes this way: nobody can ping a node through NAT64.
func (d *datagram) echoType(way direction) uint8 {
	switch {
	case d.src.Is4() && way == fromNode:
		return echoRequest4
	case d.src.Is4():
		return echoReply4
	case way == fromNode:
		return ip6.ICMPEchoRequest
	default:
		return ip6.ICMPEchoReply
	}
}

// flow reports false for a message that is not translated. The remote address is always the IPv4 one.
func (d *datagram) flow(way direction) (f flow, ok bool) {
	m := d.payload
	if len(m) < shortestMessage || d.offset > 0 {
		return f, false
	}
	src, dst := netip.AddrPortFrom(d.src, be.Uint16(m)), netip.AddrPortFrom(d.dst, be.Uint16(m[2:]))
	if way == toNode {
		src, dst = dst, src
	}
	f.node, f.remote = src, netip.AddrPortFrom(embedded(dst.Addr()), dst.Port())
	switch {
	case d.proto == ip6.ProtoUDP:
		f.kind = udp
	case d.proto == ip6.ProtoTCP && d.length >= tcpHeaderLen:
		f.kind = tcp
	case d.isICMP() && m[0] == d.echoType(way):
		f = flow{echo, netip.AddrPortFrom(src.Addr(), be.Uint16(m[echoIDAt:])), netip.AddrPortFrom(f.remote.Addr(), 0)}
	default:
		return f, false
	}
	return f, true
}

// embedded returns the IPv4 address at the end of an address of either version.
func embedded(a netip.Addr) netip.Addr {
	b := a.As16()
	return netip.AddrFrom4([4]byte(b[12:]))
}

// appendAs adds the datagram, which has a flow, with the ends that it has in the other IP version. The
// checksum is adjusted and not made anew, so damage stays visible to the receiver (RFC 1624).
func (d *datagram) appendAs(b []byte, way direction, node netip.AddrPort, remote netip.Addr, id uint16) []byte {
	out := *d
	out.src, out.dst, out.id = node.Addr(), remote, uint32(id)
	portAt, checksumAt := 0, 6
	if way == toNode {
		out.src, out.dst, portAt = out.dst, out.src, 2
	}
	switch {
	case d.proto == ip6.ProtoTCP:
		checksumAt = 16
	case d.isICMP():
		out.proto, portAt, checksumAt = protoICMP4+ip6.ProtoICMP-d.proto, echoIDAt, 2
	}
	b = append(out.appendHeader(b), d.payload...)
	m := b[len(b)-len(d.payload):]
	be.PutUint16(m[portAt:], node.Port())
	if out.isICMP() {
		m[0] = out.echoType(way)
	}
	if len(m) < checksumAt+2 {
		return b
	}

	old := be.Uint16(m[checksumAt:])
	lost, gained := ip6.Fold(d.pseudoSum()+ip6.Sum(d.payload[:shortestMessage])), ip6.Fold(out.pseudoSum()+ip6.Sum(m[:shortestMessage]))
	checksum := ^ip6.Fold(uint32(^old) + uint32(^lost) + uint32(gained))
	if d.proto == ip6.ProtoUDP && old == 0 { // IPv4 may leave it out, and IPv6 may not
		checksum = ^ip6.Fold(out.pseudoSum() + ip6.Sum(m))
	}
	if d.proto == ip6.ProtoUDP && checksum == 0 {
		checksum = 0xffff
	}
	be.PutUint16(m[checksumAt:], checksum)
	return b
}
