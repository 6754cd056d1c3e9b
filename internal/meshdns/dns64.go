package meshdns

import (
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
)

// longestSynthesis is the most that RFC 6147, section 5.1.7, allows without an SOA record.
const longestSynthesis = 600

// SetNAT64 names the /96 in which nodes reach IPv4 hosts, or the zero prefix for none.
func (s *Server) SetNAT64(prefix netip.Prefix) { s.nat64 = prefix }

// wantsSynthesis reports whether a name exists but has no IPv6 address. A client that checks signatures
// itself would refuse a made-up one (RFC 6147, sections 5.1 and 5.5).
func (s *Server) wantsSynthesis(query, answer *dns.Msg) bool {
	q := query.Question[0]
	return s.nat64.IsValid() && q.Qtype == dns.TypeAAAA && q.Qclass == dns.ClassINET &&
		answer.Rcode == dns.RcodeSuccess && !answer.Truncated && (!query.CheckingDisabled || !query.IsEdns0().Do()) &&
		!slices.ContainsFunc(answer.Answer, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeAAAA })
}

// synthesize calls done with the name's IPv4 addresses in the NAT64 prefix, or else with the denial.
func (s *Server) synthesize(query, denial *dns.Msg, done func(*dns.Msg)) {
	prefix, ttl := s.nat64, uint32(longestSynthesis)
	for _, rr := range denial.Ns {
		if soa, ok := rr.(*dns.SOA); ok {
			ttl = min(soa.Hdr.Ttl, soa.Minttl)
		}
	}
	query = query.Copy()
	query.Id, query.Question[0].Qtype = uint16(s.config.Loop.Rand().Uint32()), dns.TypeA
	s.config.Forward(query, func(answer *dns.Msg) {
		if answer == nil || !slices.ContainsFunc(answer.Answer, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeA }) {
			done(denial)
			return
		}
		answer.Answer = slices.DeleteFunc(answer.Answer, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG })
		for i, rr := range answer.Answer {
			if a, ok := rr.(*dns.A); ok {
				address := slices.Concat(prefix.Addr().AsSlice()[:12], a.A.To4())
				answer.Answer[i] = &dns.AAAA{Hdr: dnsmsg.Header(a.Hdr.Name, dns.TypeAAAA, min(ttl, a.Hdr.Ttl)), AAAA: address}
			}
		}
		done(answer)
	})
}
