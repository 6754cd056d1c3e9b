package thread

import (
	"encoding/binary"
	"net/netip"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/thread/internal/netdata"
)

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
		{Enterprise: netdata.ThreadEnterprise, Data: threadrule.UnicastDNS, ServerData: server, Stable: true},
	}}
}

func dnsServerWanted(services []netdata.Service, own string, rloc uint16) bool {
	var listed []threadrule.Service
	for _, s := range services {
		if s.Enterprise == netdata.ThreadEnterprise {
			listed = append(listed, threadrule.Service{Data: s.Data, ServerData: s.ServerData, RLOC16: s.RLOC16})
		}
	}
	return threadrule.DNSServerWanted(listed, own, rloc)
}
