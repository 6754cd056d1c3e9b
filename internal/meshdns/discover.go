package meshdns

import (
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/internal/mdns"
	"github.com/brd-mesh/brd/loop"
)

const (
	// patience is a little less than Thread devices wait before they ask again.
	patience = 5 * time.Second
	// gatherTime lets every host answer a shared name, which each delays by up to 120 ms.
	gatherTime = 300 * time.Millisecond
	// completeTime is the wait for the rest of an answer, such as a service's address.
	completeTime = 1200 * time.Millisecond
	// proxyTTL is short, as nothing tells the node of a change (RFC 8766, section 5.5.1).
	proxyTTL = 10
	// maxAnswers is more than a reply can hold.
	maxAnswers = 96
)

// search is a query for a name of the mesh or the LAN.
type search struct {
	*Server
	request *request
	// name is the query's name in the local domain, and domain the one that it was asked in.
	name, domain string
	started      time.Duration
	asked        map[dns.Question]*mdns.Question
	deadline     *loop.Timer
	recheck      *loop.Timer
}

func (s *Server) discover(r *request, name, domain string) {
	l := s.config.Loop
	x := &search{Server: s, request: r, name: name, domain: domain, started: l.Now(), asked: map[dns.Question]*mdns.Question{}}
	x.deadline, x.recheck = l.After(patience, x.finish), l.NewTimer(x.check)
	x.check()
}

// check finishes the search, or else asks the LAN for what is missing.
func (x *search) check() {
	complete, found := true, false
	need := func(name string, kind uint16) []dns.RR {
		records, certain := x.lookup(name, kind)
		gathering := kind == dns.TypePTR && x.config.Loop.Now() < x.started+gatherTime
		if !certain && (gathering || len(records) == 0) {
			complete = false
			x.ask(name, kind)
			if gathering {
				x.recheck.Within(x.started + gatherTime - x.config.Loop.Now())
			}
		}
		return records
	}
	for _, q := range x.request.query.Question {
		for _, rr := range need(x.name, q.Qtype) {
			found = true
			if location, ok := rr.(*dns.SRV); ok {
				need(location.Target, dns.TypeAAAA)
			}
		}
	}
	if complete {
		x.finish()
	} else if found {
		x.deadline.Within(completeTime)
	}
}

func (x *search) ask(name string, kind uint16) {
	const most = 8
	if q := (dns.Question{Name: dnsmsg.Key(name), Qtype: kind}); x.asked[q] == nil && len(x.asked) < most {
		x.asked[q] = x.config.MDNS.Ask(name, kind, func() { x.recheck.Within(0) })
	}
}

// lookup returns the records that a node can use, those from the LAN first. The caller may change them.
func (x *search) lookup(name string, kind uint16) (records []dns.RR, certain bool) {
	registered, certain := x.config.Registry.Lookup(name, kind, maxAnswers)
	if certain {
		return registered, true
	}
	heard, certain := x.config.MDNS.Lookup(name, kind)
	seen := map[dnsmsg.ID]bool{}
	for i, rr := range append(heard, registered...) {
		if len(records) == maxAnswers {
			break
		}
		// RFC 8766, section 5.5.2
		if address, ok := dnsmsg.Address(rr); ok && !address.IsGlobalUnicast() {
			certain = true
		} else if id := dnsmsg.Identify(rr); !seen[id] {
			seen[id] = true
			if i < len(heard) {
				rr = dns.Copy(rr)
				rr.Header().Ttl = min(rr.Header().Ttl, proxyTTL)
			}
			records = append(records, rr)
		}
	}
	return records, certain
}

// finish never says that the name does not exist, which silence cannot prove (RFC 8766, section 5.6).
func (x *search) finish() {
	x.deadline.Stop()
	x.recheck.Stop()
	for _, q := range x.asked {
		q.Close()
	}
	m := x.request.response(dns.RcodeSuccess)
	m.Authoritative = true
	for _, q := range slices.CompactFunc(slices.Clone(m.Question), func(a, b dns.Question) bool { return a.Qtype == b.Qtype }) {
		records, _ := x.lookup(x.name, q.Qtype)
		m.Answer = append(m.Answer, records...)
	}
	additional := x.additionals(m.Answer)
	for _, rr := range slices.Concat(m.Answer, additional) {
		x.translate(rr)
	}
	x.respond(x.request, m, additional)
}

// additionals returns what the node would ask for next (RFC 6763, section 12).
func (x *search) additionals(answers []dns.RR) (more []dns.RR) {
	seen := map[dns.Question]bool{}
	add := func(name string, kinds ...uint16) {
		for _, kind := range kinds {
			if q := (dns.Question{Name: dnsmsg.Key(name), Qtype: kind}); !seen[q] {
				records, _ := x.lookup(name, kind)
				seen[q], more = true, append(more, records...)
			}
		}
	}
	for _, rr := range answers {
		if pointer, ok := rr.(*dns.PTR); ok {
			add(pointer.Ptr, dns.TypeSRV, dns.TypeTXT)
		}
	}
	for _, rr := range slices.Concat(answers, more) {
		if location, ok := rr.(*dns.SRV); ok {
			add(location.Target, dns.TypeAAAA)
		}
	}
	return more
}

// translate moves a record's names to the domain of the query (RFC 8766, section 5.5).
func (x *search) translate(rr dns.RR) {
	move := func(name *string) {
		if relative, ok := dnsmsg.Within(*name, dnsmsg.Local); ok {
			*name = relative + "." + x.domain
		}
	}
	move(&rr.Header().Name)
	switch rr := rr.(type) {
	case *dns.PTR:
		move(&rr.Ptr)
	case *dns.SRV:
		move(&rr.Target)
	case *dns.CNAME:
		move(&rr.Target)
	}
}
