package ncp

import (
	"encoding/binary"
	"net/netip"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/threadrule"
)

const udpHeaderLen = 8

type dnsServer struct {
	srpPort uint16
	receive func(mesh.Datagram) // nil without a server
}

// CarryDNS hands on what members of the mesh send to DNS's port and to srpPort at this node, and offers
// that server in the network data. The firmware keeps what is for a port that it has opened itself.
func (n *Node) CarryDNS(srpPort uint16, receive func(mesh.Datagram)) {
	n.dns = dnsServer{srpPort, receive}
	n.lookSoon()
}

// SendDNS sends a reply of that server.
func (n *Node) SendDNS(d mesh.Datagram) {
	if !n.seen.role.attached() || ip6.HeaderLen+udpHeaderLen+len(d.Payload) > mesh.MTU {
		n.count.txRefused.Inc()
		return
	}
	packet := ip6.Append(nil, d.From.Addr(), d.To.Addr(), ip6.ProtoUDP, ip6.DefaultHopLimit)
	for _, field := range []uint16{d.From.Port(), d.To.Port(), uint16(udpHeaderLen + len(d.Payload)), 0} {
		packet = binary.BigEndian.AppendUint16(packet, field)
	}
	n.enqueue(ip6.Finish(append(packet, d.Payload...)))
}

func (n *Node) dnsOffer() string {
	if n.dns.receive == nil || !n.capabilities[capServices] {
		return ""
	}
	server := string(binary.BigEndian.AppendUint16(n.seen.meshLocalEID.AsSlice(), n.dns.srpPort))
	if !threadrule.DNSServerWanted(n.seen.services, server, n.seen.rloc16) {
		return ""
	}
	return server
}

// takeDNS reports whether a packet is for the server's ports, and so ends here.
func (n *Node) takeDNS(p ip6.Packet) bool {
	upper, src, dst := p.Upper(), p.Src(), p.Dst()
	udp := p[upper.Start:]
	if n.dns.receive == nil || upper.Proto != ip6.ProtoUDP || len(udp) < udpHeaderLen || dst != n.seen.meshLocalEID && !n.hostOwns(dst) {
		return false
	}
	switch port := binary.BigEndian.Uint16(udp[2:]); {
	case port != mesh.DNSPort && port != n.dns.srpPort:
		return false
	case int(binary.BigEndian.Uint16(udp[4:])) != len(udp) || !p.ChecksumOK(upper):
		n.count.malformed.Inc()
	case !n.onMesh(src) && !src.IsLinkLocalUnicast():
		n.count.filtered.Inc()
	default:
		n.dns.receive(mesh.Datagram{
			From: netip.AddrPortFrom(src, binary.BigEndian.Uint16(udp)), To: netip.AddrPortFrom(dst, port), Payload: udp[udpHeaderLen:],
		})
	}
	return true
}
