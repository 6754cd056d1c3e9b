package thread

import (
	"encoding/binary"
	"net/netip"
	"strings"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/thread/internal/netdata"
)

// The service numbers of a DNS and SRP server in the network data.
const (
	anycastDNS = "\x5c"
	unicastDNS = "\x5d"
)

// enoughDNSServers is the number that OpenThread, too, leaves in the network data, which is small.
const enoughDNSServers = 2

// CarryDNS hands on what members of the mesh send to DNS's port and to srpPort at this node, and offers
// that server in the network data. The host sees neither port, so it may run a resolver of its own.
func (n *Node) CarryDNS(srpPort uint16, receive func(mesh.Datagram)) {
	for _, port := range []uint16{mesh.DNSPort, srpPort} {
		n.listen(listener{port: port, receive: func(d *datagram) {
			if src := d.from.Addr(); d.to.IsMulticast() || !n.onMesh(src) && !src.IsLinkLocalUnicast() {
				n.count.filtered.Inc()
			} else {
				receive(mesh.Datagram{From: d.from, To: netip.AddrPortFrom(d.to, port), Payload: d.payload})
			}
		}})
	}
	n.offerDNS = func() { n.netdata.Publish("dns", n.dnsEntries(srpPort)) }
	n.netdata.Watch(func(bool) { n.offerDNS() })
	n.offerDNS()
}

// SendDNS sends a reply of that server.
func (n *Node) SendDNS(d mesh.Datagram) {
	if n.attached() {
		n.sendUDP(d.From, d.To, d.Payload)
	}
}

func (n *Node) updateDNSOffer() {
	if n.offerDNS != nil {
		n.offerDNS()
	}
}

func (n *Node) dnsEntries(port uint16) netdata.Entries {
	if n.stopped || !n.own.meshLocal.IsValid() {
		return netdata.Entries{}
	}
	server := string(binary.BigEndian.AppendUint16(n.meshLocalEID().AsSlice(), port))
	if !dnsServerWanted(n.netdata.Data().Services, server, n.rloc) {
		return netdata.Entries{}
	}
	return netdata.Entries{Services: []netdata.Service{
		{Enterprise: netdata.ThreadEnterprise, Data: unicastDNS, ServerData: server, Stable: true},
	}}
}

// dnsServerWanted is false where nodes would choose another kind of entry anyway, or have enough of
// this kind. Of too many, those of children and of higher RLOC16s go.
func dnsServerWanted(services []netdata.Service, own string, rloc uint16) bool {
	others, better, listed := 0, 0, false
	for _, s := range services {
		switch {
		case s.Enterprise != netdata.ThreadEnterprise:
		case s.Data == unicastDNS && s.ServerData == own:
			listed = true
		case s.Data == unicastDNS && s.RLOC16 != rloc:
			others++
			if isRouter(s.RLOC16) && !isRouter(rloc) || isRouter(s.RLOC16) == isRouter(rloc) && s.RLOC16 < rloc {
				better++
			}
		case len(s.Data) > 1 && (strings.HasPrefix(s.Data, anycastDNS) || strings.HasPrefix(s.Data, unicastDNS)):
			return false
		}
	}
	return others < enoughDNSServers || listed && better < enoughDNSServers
}
