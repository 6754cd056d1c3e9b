package thread

import (
	"encoding/binary"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/thread/internal/mle"
)

// mayEnter reports whether a packet from the host or the LAN is let into the mesh. Nobody out there
// may pose as a member of it.
func (n *Node) mayEnter(p ip6.Packet) bool {
	src := p.Src()
	honest := n.hostOwns(src) || src.IsGlobalUnicast() && !n.onMesh(src) && p.Dst().IsGlobalUnicast()
	return honest && n.mayCross(p)
}

// mayLeave reports whether a packet from the mesh is let out to the host or the LAN. What is not for
// the host itself must have begun in the mesh (RFC 2827), or comes back through another border router.
func (n *Node) mayLeave(p ip6.Packet) bool {
	src, dst := p.Src(), p.Dst()
	forHost := n.hostOwns(dst) || dst.IsMulticast()
	return (forHost && (src.IsGlobalUnicast() || src.IsLinkLocalUnicast()) || n.onMesh(src)) && n.mayCross(p)
}

// mayCross keeps Thread's own affairs within the mesh, and neighbour discovery out of it. It refuses
// what could hide either: tunnels, source routes, and first fragments that do not show their ports.
func (n *Node) mayCross(p ip6.Packet) bool {
	const fragmentHeaderLen, offsetMask = 8, 0xfff8
	if _, routed := p.Find(ip6.ProtoRouting); routed || n.own.meshLocal.Contains(p.Src()) || n.own.meshLocal.Contains(p.Dst()) {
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
	return port == managementPort || port == mle.Port
}
