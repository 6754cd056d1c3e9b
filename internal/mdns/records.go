package mdns

import (
	"math"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
)

const longAgo = time.Duration(math.MinInt64 / 2)

// record is one that the engine answers with.
type record struct {
	rr dns.RR
	id dnsmsg.ID
	// multicast is when the link last heard it.
	multicast [families]time.Duration
	// users counts the claims that have it. At zero it is withdrawn.
	users      int32
	unique     bool
	announcing [families]bool
	// farewell says that it was withdrawn for good, and not because its name is in doubt.
	farewell bool
}

func newRecord(rr dns.RR, id dnsmsg.ID, unique bool) *record {
	return &record{rr: rr, id: id, unique: unique, multicast: [families]time.Duration{longAgo, longAgo}}
}

func (r *record) kind() uint16 { return r.rr.Header().Rrtype }

type recordTable struct {
	byID   map[dnsmsg.ID]*record
	byName map[string][]*record
}

func (t *recordTable) acquire(rr dns.RR, unique bool) *record {
	id := dnsmsg.Identify(rr)
	r := t.byID[id]
	if r == nil {
		key := dnsmsg.Key(rr.Header().Name)
		r = newRecord(rr, id, unique)
		t.byID[id], t.byName[key] = r, append(t.byName[key], r)
	}
	r.users++
	return r
}

// release reports whether that was the record's last user.
func (t *recordTable) release(r *record) bool {
	if r.users--; r.users > 0 {
		return false
	}
	key := dnsmsg.Key(r.rr.Header().Name)
	delete(t.byID, r.id)
	if t.byName[key] = slices.DeleteFunc(t.byName[key], func(other *record) bool { return other == r }); len(t.byName[key]) == 0 {
		delete(t.byName, key)
	}
	return true
}

func (t *recordTable) find(key string, kind uint16) (found []*record) {
	for _, r := range t.byName[key] {
		if dnsmsg.Matches(r.rr, kind) {
			found = append(found, r)
		}
	}
	return found
}

// additionals returns what an asker would want next (RFC 6763, section 12, and RFC 6762, section 6.2).
func (e *Engine) additionals(r *record) (more []*record) {
	switch rr := r.rr.(type) {
	case *dns.PTR:
		for _, next := range e.records.byName[dnsmsg.Key(rr.Ptr)] {
			if next.unique {
				more = append(append(more, next), e.additionals(next)...)
			}
		}
	case *dns.SRV:
		return e.addressesOf(dnsmsg.Key(rr.Target))
	case *dns.A, *dns.AAAA:
		return e.addressesOf(dnsmsg.Key(rr.Header().Name))
	}
	return more
}

// addressesOf adds to a host's addresses the denial of a family that it lacks.
func (e *Engine) addressesOf(key string) []*record {
	v6, v4 := e.records.find(key, dns.TypeAAAA), e.records.find(key, dns.TypeA)
	if (v6 == nil) != (v4 == nil) {
		return slices.Concat(v6, v4, e.denial(key))
	}
	return append(v6, v4...)
}

// denial returns, for a name that is held, the record that lists its types (RFC 6762, section 6.1).
func (e *Engine) denial(key string) []*record {
	c := e.claims[key]
	if c == nil || len(c.live) == 0 {
		return nil
	}
	if c.denial == nil {
		nsec := &dns.NSEC{Hdr: dnsmsg.Header(c.name, dns.TypeNSEC, dnsmsg.HostTTL), NextDomain: c.name}
		for _, rr := range c.unique() {
			nsec.TypeBitMap = append(nsec.TypeBitMap, rr.Header().Rrtype)
		}
		slices.Sort(nsec.TypeBitMap)
		nsec.TypeBitMap = slices.Compact(nsec.TypeBitMap)
		c.denial = newRecord(nsec, dnsmsg.Identify(nsec), true)
		c.denial.users = 1
	}
	return []*record{c.denial}
}
