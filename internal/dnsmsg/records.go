package dnsmsg

import (
	"net/netip"
	"strings"

	"github.com/miekg/dns"
)

// Records that name a host live for a shorter time than others (RFC 6762, section 10).
const (
	HostTTL  = 120
	otherTTL = 4500
)

// ServiceTypes is the name that lists the types of service (RFC 6763, section 9).
const ServiceTypes = "_services._dns-sd._udp." + Local

// Header begins a record of the Internet class.
func Header(name string, kind uint16, ttl uint32) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: kind, Class: dns.ClassINET, Ttl: ttl}
}

// AddressRecords returns an A or AAAA record for each address.
func AddressRecords(name string, addresses []netip.Addr) (records []dns.RR) {
	for _, a := range addresses {
		if a.Is4() {
			records = append(records, &dns.A{Hdr: Header(name, dns.TypeA, HostTTL), A: a.AsSlice()})
		} else {
			records = append(records, &dns.AAAA{Hdr: Header(name, dns.TypeAAAA, HostTTL), AAAA: a.AsSlice()})
		}
	}
	return records
}

// Address returns the address of an A or AAAA record.
func Address(rr dns.RR) (netip.Addr, bool) {
	switch rr := rr.(type) {
	case *dns.A:
		return netip.AddrFromSlice(rr.A.To4())
	case *dns.AAAA:
		return netip.AddrFromSlice(rr.AAAA)
	}
	return netip.Addr{}, false
}

// Instance is one service (RFC 6763).
type Instance struct {
	// Name and Host are whole names in the local domain.
	Name, Host             string
	Port, Priority, Weight uint16
	TXT                    []string
	// Subtypes are single labels.
	Subtypes []string
}

// Records returns the instance's SRV and TXT records, and the pointers by which it is found.
func (s Instance) Records() []dns.RR {
	pointer := func(from, to string) dns.RR { return &dns.PTR{Hdr: Header(from, dns.TypePTR, otherTTL), Ptr: to} }
	kind := Parent(s.Name)
	records := append(make([]dns.RR, 0, 4+len(s.Subtypes)),
		&dns.SRV{Hdr: Header(s.Name, dns.TypeSRV, HostTTL), Priority: s.Priority, Weight: s.Weight, Port: s.Port, Target: s.Host},
		&dns.TXT{Hdr: Header(s.Name, dns.TypeTXT, otherTTL), Txt: s.TXT},
		pointer(kind, s.Name), pointer(ServiceTypes, kind))
	for _, subtype := range s.Subtypes {
		records = append(records, pointer(subtype+"._sub."+kind, s.Name))
	}
	return records
}

// TXTString returns the TXT string for a key with any bytes as its value.
func TXTString(key string, value []byte) string {
	return key + "=" + strings.ReplaceAll(string(value), `\`, `\\`)
}

// Matches reports whether a record is of the type that a question asks for.
func Matches(rr dns.RR, kind uint16) bool { return kind == dns.TypeANY || kind == rr.Header().Rrtype }
