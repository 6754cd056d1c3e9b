package daemon

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
)

const udpHeaderLen = 8

// dnsHost takes the nodes' DNS messages out of what a mesh delivers to this host's own addresses. With
// no socket involved, neither the host's firewall nor a resolver of its own on port 53 is in the way.
type dnsHost struct {
	mesh.Host
	changed func()
	refused *stats.Counter
	// receive is nil where the protocol carries DNS itself, or that is off.
	receive    func(mesh.Datagram)
	addressing mesh.Addressing
}

func (h *dnsHost) SetAddressing(a mesh.Addressing) {
	h.addressing = mesh.Addressing{Addresses: slices.Clone(a.Addresses), Prefixes: slices.Clone(a.Prefixes)}
	h.Host.SetAddressing(a)
	h.changed()
}

func (h *dnsHost) Deliver(packet []byte) {
	if h.receive == nil || !h.take(packet) {
		h.Host.Deliver(packet)
	}
}

func (h *dnsHost) take(packet []byte) bool {
	p, err := ip6.Parse(packet)
	if err != nil || !slices.Contains(h.addressing.Addresses, p.Dst()) {
		return false
	}
	upper, src := p.Upper(), p.Src()
	udp := p[upper.Start:]
	if upper.Proto != ip6.ProtoUDP || len(udp) < udpHeaderLen || binary.BigEndian.Uint16(udp[2:]) != mesh.DNSPort {
		return false
	}
	member := src.IsLinkLocalUnicast() || slices.ContainsFunc(h.addressing.Prefixes, func(p netip.Prefix) bool { return p.Contains(src) })
	if !member || int(binary.BigEndian.Uint16(udp[4:])) != len(udp) || !p.ChecksumOK(upper) {
		h.refused.Inc()
		return true
	}
	h.receive(mesh.Datagram{
		From: netip.AddrPortFrom(src, binary.BigEndian.Uint16(udp)), To: netip.AddrPortFrom(p.Dst(), mesh.DNSPort),
		Payload: udp[udpHeaderLen:],
	})
	return true
}

func (n *network) sendDNS(d mesh.Datagram) {
	n.loop.Lock()
	defer n.loop.Unlock()
	if carrier, ok := n.mesh.(mesh.DNSCarrier); ok {
		carrier.SendDNS(d)
	} else if n.mesh != nil {
		packet := ip6.Append(nil, d.From.Addr(), d.To.Addr(), ip6.ProtoUDP, ip6.DefaultHopLimit)
		for _, field := range []uint16{d.From.Port(), d.To.Port(), uint16(udpHeaderLen + len(d.Payload)), 0} {
			packet = binary.BigEndian.AppendUint16(packet, field)
		}
		n.mesh.Send(ip6.Finish(append(packet, d.Payload...)))
	}
}
