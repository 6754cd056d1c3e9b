package mesh

import "net/netip"

// DNSPort is where nodes look for the DNS server.
const DNSPort = 53

// NoteChange says that the network's nodes or state may have changed. A protocol that never calls it
// still has its nodes named, but only once somebody on the LAN asks.
func (e Env) NoteChange() {
	if e.Changed != nil {
		e.Changed()
	}
}

// QuietLister is a Network whose Nodes causes traffic.
type QuietLister interface {
	// KnownNodes is Nodes without that.
	KnownNodes() []Node
}

// Datagram is a UDP message.
type Datagram struct {
	From, To netip.AddrPort
	Payload  []byte
}

// DNSCarrier is a Network that has addresses of its own for the DNS and SRP server, and tells its nodes.
type DNSCarrier interface {
	// CarryDNS is called once, after the start. A payload is valid only during the call to receive.
	CarryDNS(srpPort uint16, receive func(Datagram))
	// SendDNS sends a reply.
	SendDNS(Datagram)
}

// Service is one that a node has registered.
type Service struct {
	Instance string `json:"instance"`
	// Type is such as "_matter._tcp".
	Type     string   `json:"type"`
	Port     uint16   `json:"port"`
	Subtypes []string `json:"subtypes,omitempty"`
	// TXT has the strings as a zone file would: a byte that is not plain ASCII is \DDD, in decimal.
	TXT []string `json:"txt,omitempty"`
}
