package threadrule

import (
	"encoding/binary"
	"net/netip"

	"github.com/brd-mesh/brd/internal/ip6"
)

const (
	udpHeaderLen   = 8
	mlePort        = 19788
	managementPort = 61631
)

// MayCross keeps Thread's own affairs within the mesh, and neighbour discovery out of it. It refuses
// what could hide either: tunnels, source routes, and first fragments that do not show their ports.
func MayCross(p ip6.Packet, meshLocal netip.Prefix) bool {
	const fragmentHeaderLen, offsetMask = 8, 0xfff8
	if _, routed := p.Find(ip6.ProtoRouting); routed || meshLocal.Contains(p.Src()) || meshLocal.Contains(p.Dst()) {
		return false
	}
	h := p.Upper()
	proto, body := h.Proto, p[h.Start:]
	if proto == ip6.ProtoFragment {
		if len(body) <= fragmentHeaderLen {
			return false
		}
		if binary.BigEndian.Uint16(body[2:])&offsetMask != 0 {
			return true // it is useless without the first
		}
		proto, body = body[0], body[fragmentHeaderLen:]
	}
	switch proto {
	case ip6.ProtoUDP:
		return len(body) >= udpHeaderLen && !isThreadPort(body) && !isThreadPort(body[2:])
	case ip6.ProtoICMP:
		return len(body) > 0 && (body[0] < ip6.ICMPRouterSolicitation || body[0] > ip6.ICMPRedirect)
	case ip6.ProtoIPv6, ip6.ProtoFragment, ip6.ProtoHopByHop, ip6.ProtoRouting, ip6.ProtoDestOpts:
		return false
	default:
		return true
	}
}

func isThreadPort(field []byte) bool {
	port := binary.BigEndian.Uint16(field)
	return port == managementPort || port == mlePort
}
