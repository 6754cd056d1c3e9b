package mdns

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"
	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const serviceType = "_matter._tcp.local."

var (
	browser  = Peer{Addr: netip.MustParseAddrPort("[fe80::b]:5353")}
	resolver = Peer{Addr: netip.MustParseAddrPort("[fe80::b]:40000")}
)

type fataler interface {
	Helper()
	Fatalf(string, ...any)
}

// link carries the multicasts of some engines, and keeps all that they send.
type link struct {
	t       fataler
	loop    *loop.Loop
	engines []*Engine
	sent    []sent
}

type sent struct {
	*dns.Msg
	to   netip.AddrPort
	at   time.Duration
	size int
}

func newLink(t fataler, seed uint64) *link { return &link{t: t, loop: loop.NewVirtual(seed)} }

func (l *link) add(more ...netip.Addr) *Engine {
	e, own := New(l.loop, &stats.Set{}), netip.MustParseAddr(fmt.Sprint("fe80::", len(l.engines)+1))
	l.engines = append(l.engines, e)
	e.Attach(append(more, own), func(to Peer, message []byte) {
		m := new(dns.Msg)
		if err := m.Unpack(message); err != nil {
			l.t.Fatalf("it sent %x: %v", message, err)
		}
		l.sent = append(l.sent, sent{m, to.Addr, l.loop.Now(), len(message)})
		for _, other := range l.engines {
			if to.Addr == groups[ipv6] {
				l.loop.After(time.Millisecond, func() { other.Receive(Peer{Addr: netip.AddrPortFrom(own, port)}, message) })
			}
		}
	})
	return e
}

// during returns what is sent within some time.
func (l *link) during(d time.Duration) []sent {
	l.sent = nil
	l.loop.Advance(d)
	return l.sent
}

func (l *link) claim(e *Engine, name string, records []dns.RR) *Claim {
	c, err := e.Claim(name, func() {})
	if err != nil {
		l.t.Fatalf("%s: %v", name, err)
	}
	c.Set(records)
	return c
}

func addresses(name, address string) []dns.RR {
	return dnsmsg.AddressRecords(name, []netip.Addr{netip.MustParseAddr(address)})
}

func service(number int) dnsmsg.Instance {
	return dnsmsg.Instance{Name: fmt.Sprintf("s%d.%s", number, serviceType), Host: "pump.local.", Port: 5540, TXT: []string{"T=1"}}
}

// settled returns an engine that has held a host and its services for a while.
func (l *link) settled(services int) *Engine {
	e := l.add()
	l.claim(e, "pump.local.", addresses("pump.local.", "fd00::1"))
	for i := range services {
		l.claim(e, service(i).Name, service(i).Records())
	}
	l.loop.Advance(time.Minute)
	return e
}

func (l *link) tell(e *Engine, from Peer, m *dns.Msg) {
	message, err := m.Pack()
	if err != nil {
		l.t.Fatalf("%v", err)
	}
	e.Receive(from, message)
}

func question(name string, kind uint16, known ...dns.RR) *dns.Msg {
	return &dns.Msg{Question: []dns.Question{{Name: name, Qtype: kind, Qclass: dns.ClassINET}}, Answer: known}
}

func kinds(records []dns.RR) (names []string) {
	for _, rr := range records {
		names = append(names, dns.TypeToString[rr.Header().Rrtype])
	}
	slices.Sort(names)
	return names
}

func TestANameIsProbedAnnouncedAndGivenUpInBothFamilies(t *testing.T) {
	l := newLink(t, 1)
	c := l.claim(l.add(netip.MustParseAddr("192.0.2.1")), "pump.local.", addresses("pump.local.", "fd00::1"))
	all := l.during(time.Hour)
	c.Release()
	all = append(all, l.during(time.Hour)...)
	for _, group := range groups {
		var story []string
		var first time.Duration
		for _, s := range all {
			switch {
			case s.to != group:
			case !s.Response:
				if story == nil {
					first = s.at
				}
				story = append(story, fmt.Sprint("probe ", kinds(s.Ns), s.at-first))
			case s.Answer[0].Header().Ttl == 0:
				story = append(story, "goodbye")
			default:
				story = append(story, fmt.Sprintf("announce %x %v", s.Answer[0].Header().Class, s.at-first))
			}
		}
		want := []string{"probe [AAAA] 0s", "probe [AAAA] 250ms", "probe [AAAA] 500ms", "announce 8001 750ms", "announce 8001 1.75s", "goodbye"}
		if !slices.Equal(story, want) {
			t.Errorf("%v hears %q", group, story)
		}
	}
}

func TestOneOfTwoRivalsKeepsTheName(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := newLink(t, rapid.Uint64().Draw(t, "seed"))
		one, other := l.add(), l.add()
		first := l.claim(one, "pump.local.", addresses("pump.local.", "fd00::1"))
		lead := time.Duration(rapid.IntRange(0, 1500).Draw(t, "lead")) * time.Millisecond
		l.loop.Advance(lead)
		second := l.claim(other, "PUMP.local.", addresses("PUMP.local.", "fd00::2"))
		l.loop.Advance(10 * time.Second)
		winner, loser := first, second
		if lead <= time.Second && second.State() == Held {
			winner, loser = second, first
		}
		if winner.State() != Held || loser.State() != Lost {
			t.Fatalf("the states are %d and %d", first.State(), second.State())
		}
		winner.Release()
		if l.loop.Advance(time.Minute); loser.State() != Held {
			t.Fatalf("the free name was not taken up")
		}
	})
}

func TestTheSameRecordsFromTwoRoutersAreNoConflict(t *testing.T) {
	l := newLink(t, 1)
	one, other := l.settled(1), l.settled(1)
	one.Stop()
	last := map[string]uint32{}
	for _, s := range l.during(10 * time.Second) {
		for _, rr := range s.Answer {
			last[rr.Header().Name] = rr.Header().Ttl
		}
	}
	if other.claims["pump.local."].State() != Held || last["pump.local."] == 0 || last[serviceType] == 0 {
		t.Errorf("after one's goodbye, the link is left with %v", last)
	}
}

func TestAnswers(t *testing.T) {
	pointer := func(ttl uint32) dns.RR {
		return &dns.PTR{Hdr: dnsmsg.Header(serviceType, dns.TypePTR, ttl), Ptr: service(0).Name}
	}
	const whole = "[PTR] [AAAA NSEC SRV TXT]"
	for name, c := range map[string]struct {
		query            *dns.Msg
		want             string
		earliest, latest time.Duration
	}{
		"a unique name":        {question("PUMP.local.", dns.TypeAAAA), "[AAAA] [NSEC]", 0, 0},
		"a type that it lacks": {question("pump.local.", dns.TypeA), "[NSEC] []", 0, 0},
		"a shared name":        {question(serviceType, dns.TypePTR), whole, minSharedDelay, maxSharedDelay},
		"a known answer":       {question(serviceType, dns.TypePTR, pointer(2250)), "", 0, 0},
		"a fading one":         {question(serviceType, dns.TypePTR, pointer(2249)), whole, minSharedDelay, maxSharedDelay},
		"another's name":       {question("valve.local.", dns.TypeAAAA), "", 0, 0},
	} {
		l := newLink(t, 1)
		e, got := l.settled(1), ""
		asked := l.loop.Now()
		l.tell(e, browser, c.query)
		for _, s := range l.during(500 * time.Millisecond) {
			got += fmt.Sprint(kinds(s.Answer), kinds(s.Extra))
			if delay := s.at - asked; s.to != groups[ipv6] || delay < c.earliest || delay > c.latest {
				t.Errorf("%s: the answer goes to %v after %v", name, s.to, delay)
			}
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
		if l.tell(e, browser, c.query); len(l.during(400*time.Millisecond)) > 0 {
			t.Errorf("%s: it is multicast twice in a second", name)
		}
	}
}

func TestKnownAnswersMayFollowInFurtherPackets(t *testing.T) {
	l := newLink(t, 1)
	e, query := l.settled(2), question(serviceType, dns.TypePTR)
	query.Truncated = true
	l.tell(e, browser, query)
	l.loop.Advance(300 * time.Millisecond)
	l.tell(e, browser, &dns.Msg{Answer: service(0).Records()[2:3]})
	if got := l.during(time.Second); len(got) != 1 || len(got[0].Answer) != 1 || got[0].Answer[0].(*dns.PTR).Ptr != service(1).Name {
		t.Errorf("got %v", got)
	}
}

func TestALegacyResolverGetsAThousandServices(t *testing.T) {
	l := newLink(t, 1)
	e, query, found := l.settled(1000), question(serviceType, dns.TypePTR), map[string]bool{}
	query.Id = 77
	l.tell(e, resolver, query)
	got := l.during(time.Second)
	for i, s := range got {
		if s.to != resolver.Addr || s.Id != 77 || len(s.Question) != 1 || s.Truncated != (i < len(got)-1) || s.size > 1452 {
			t.Fatalf("packet %d of %d bytes goes to %v: %v", i, s.size, s.to, s.MsgHdr.String())
		}
		for _, rr := range slices.Concat(s.Answer, s.Extra) {
			if h := rr.Header(); h.Ttl > legacyTTL || h.Class != dns.ClassINET {
				t.Fatalf("it has %v", rr)
			} else if h.Rrtype == dns.TypeSRV {
				found[h.Name] = true
			}
		}
	}
	if len(found) != 1000 {
		t.Errorf("%d services are found", len(found))
	}
}

func TestAQuestionBacksOffAndIsAnswered(t *testing.T) {
	l := newLink(t, 1)
	e, heard := l.add(), 0
	q := e.Ask("pump.local.", dns.TypeAAAA, func() { heard++ })
	if asked := len(l.during(10 * time.Second)); asked != 4 { // after 0, 1, 3 and 7 s
		t.Errorf("it asks %d times", asked)
	}
	c := l.claim(l.add(), "pump.local.", addresses("pump.local.", "fd00::1"))
	l.loop.Advance(3 * time.Second)
	if records, _ := e.Lookup("pump.local.", dns.TypeAAAA); heard == 0 || len(records) != 1 {
		t.Errorf("it has %v, and was told %d times", records, heard)
	}
	q.Close()
	c.Release()
	l.loop.Advance(time.Second)
	if records, _ := e.Lookup("pump.local.", dns.TypeAAAA); len(records) > 0 || len(l.during(time.Hour)) > 0 {
		t.Errorf("after the goodbye it has %v, and sends %v", records, l.sent)
	}
}

func FuzzReceive(f *testing.F) {
	probe := question("pump.local.", dns.TypeANY)
	probe.Ns = addresses("pump.local.", "fd00::2")
	for _, m := range []*dns.Msg{probe, question(serviceType, dns.TypePTR), {MsgHdr: dns.MsgHdr{Response: true}, Answer: service(0).Records(), Extra: probe.Ns}} {
		message, _ := m.Pack()
		f.Add(message)
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		l := newLink(t, 1)
		e := l.settled(1)
		e.Ask(serviceType, dns.TypePTR, func() {})
		for _, from := range []Peer{browser, resolver, browser} {
			e.Receive(from, message)
			l.loop.Advance(300 * time.Millisecond)
		}
		// Nobody defends a name, so each comes back.
		l.loop.Advance(time.Minute)
		for name, c := range e.claims {
			if c.State() != Held {
				t.Errorf("%s is lost", name)
			}
		}
	})
}
