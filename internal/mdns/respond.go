package mdns

import (
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
)

// From RFC 6762, sections 6 and 7.2.
const (
	multicastGap                   = time.Second
	minSharedDelay, maxSharedDelay = 20 * time.Millisecond, 120 * time.Millisecond
	minKnownDelay, maxKnownDelay   = 400 * time.Millisecond, 500 * time.Millisecond
	legacyTTL                      = 10
)

const (
	maxReplies = 256
	// longestHold ends the wait for known answers from a host that keeps promising more.
	longestHold = 5 * time.Second
)

// reply is the answers to one query that have yet to be sent.
type reply struct {
	to      Peer
	records []*record
	asked   time.Duration
	due     time.Duration
	// gap is how long before the query a multicast of a record makes another needless.
	gap time.Duration
	id  uint16
	// questions are repeated to a resolver that knows nothing of multicast DNS.
	questions []dns.Question
	// awaited is the asker, if it has more known answers to send.
	awaited netip.Addr
}

func (e *Engine) receiveQuery(from Peer, m *dns.Msg) {
	now, f := e.loop.Now(), familyOf(from.Addr.Addr())
	known := e.knownAnswers(m.Answer)
	if len(m.Question) == 0 {
		e.continueQuery(from, known, m.Truncated)
		return
	}
	legacy := from.Addr.Port() != port
	direct := legacy || from.Local.IsValid() // RFC 6762, sections 6.7 and 5.5
	unicast := &reply{to: from, id: m.Id}
	multicast := &reply{to: Peer{Addr: groups[f]}, gap: multicastGap}
	if legacy {
		unicast.questions = m.Question
	}
	probe := len(m.Ns) > 0
	if probe {
		multicast.gap = probeGap
	}
	for _, q := range distinct(m.Question) {
		key := dnsmsg.Key(q.Name)
		if c := e.claims[key]; c != nil && probe {
			c.breakTie(m.Ns)
		}
		if e.Asked != nil && (q.Qtype == dns.TypeAAAA || q.Qtype == dns.TypeA) {
			e.Asked(key)
		}
		// A unicast to this host's port would reach only one of the programs that share it.
		wantsUnicast := q.Qclass&topBit != 0 && !e.isOwn(from)
		for _, r := range withoutKnown(e.answers(key, q), known) {
			fresh := now-r.multicast[f] < time.Duration(r.rr.Header().Ttl)*time.Second/4 // RFC 6762, section 5.4
			if direct || wantsUnicast && fresh {
				unicast.records = append(unicast.records, r)
			}
			// The prober, too, may share its port.
			if !direct && (probe || !wantsUnicast || !fresh) {
				multicast.records = append(multicast.records, r)
			}
		}
	}
	for _, r := range []*reply{unicast, multicast} {
		r.asked, r.due = now, now
		switch {
		case direct || probe:
		case m.Truncated:
			r.due, r.awaited = now+e.loop.Between(minKnownDelay, maxKnownDelay), from.Addr.Addr()
		case len(m.Question) > 1 || slices.ContainsFunc(r.records, func(r *record) bool { return !r.unique }):
			r.due += e.loop.Between(minSharedDelay, maxSharedDelay)
		}
		e.queueReply(r)
	}
}

// distinct keeps a repeated question from multiplying the answers.
func distinct(questions []dns.Question) (kept []dns.Question) {
	seen := map[dns.Question]bool{}
	for _, q := range questions {
		if same := (dns.Question{Name: dnsmsg.Key(q.Name), Qtype: q.Qtype}); !seen[same] {
			seen[same], kept = true, append(kept, q)
		}
	}
	return kept
}

func (e *Engine) answers(key string, q dns.Question) []*record {
	if class := q.Qclass &^ topBit; class != dns.ClassINET && class != dns.ClassANY {
		return nil
	}
	if found := e.records.find(key, q.Qtype); found != nil {
		return found
	}
	return e.denial(key)
}

// knownAnswers returns the own records that the asker will keep for long enough (RFC 6762, section 7.1).
func (e *Engine) knownAnswers(listed []dns.RR) map[*record]bool {
	known := map[*record]bool{}
	for _, rr := range listed {
		if e.records.byName[dnsmsg.Key(rr.Header().Name)] == nil {
			continue
		}
		if r := e.records.byID[dnsmsg.Identify(rr)]; r != nil && rr.Header().Ttl >= r.rr.Header().Ttl/2 {
			known[r] = true
		}
	}
	return known
}

// withoutKnown keeps a set of unique records whole, as a part of it would flush the rest from caches.
func withoutKnown(records []*record, known map[*record]bool) []*record {
	return slices.DeleteFunc(slices.Clone(records), func(r *record) bool {
		return known[r] && (!r.unique || !slices.ContainsFunc(records, func(other *record) bool {
			return !known[other] && other.kind() == r.kind() && other.rr.Header().Name == r.rr.Header().Name
		}))
	})
}

// continueQuery takes the known answers that did not fit a query's first packet (RFC 6762, section 7.2).
func (e *Engine) continueQuery(from Peer, known map[*record]bool, more bool) {
	for _, r := range e.out.replies {
		if r.awaited == from.Addr.Addr() {
			r.records = withoutKnown(r.records, known)
			if more {
				r.due = min(e.loop.Now()+e.loop.Between(minKnownDelay, maxKnownDelay), r.asked+longestHold)
			}
		}
	}
}

// replyPacket takes as many records from the reply as fit one packet.
func (e *Engine) replyPacket(r *reply) *packet {
	p, f := newResponse(), familyOf(r.to.Addr.Addr())
	multicast := r.to.Addr == groups[f]
	p.Id, p.legacy = r.id, r.questions != nil
	for _, q := range r.questions {
		p.addQuestion(q, nil)
	}
	for ; len(r.records) > 0; r.records = r.records[1:] {
		next := r.records[0]
		if next.users == 0 || multicast && next.multicast[f] > r.asked-r.gap {
			continue
		}
		if !p.addAnswer(next, e.additionals(next)) {
			break
		}
		if multicast {
			next.multicast[f] = e.loop.Now()
		}
	}
	// A resolver that takes one packet learns that there is more. One that listens on gets the rest.
	p.Truncated = p.legacy && len(r.records) > 0
	return p
}
