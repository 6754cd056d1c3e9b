package meshdns

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/internal/mdns"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/srp"
	"github.com/brd-mesh/brd/internal/srp/srptest"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

var node = netip.MustParseAddrPort("[fd00:1::7]:49152")

// internet is what the host's resolver knows. It has no answer about other names.
var internet = []string{"both.example. 3600 AAAA 2001:db8::1", "both.example. 3600 A 192.0.2.1", "old.example. 3600 A 192.0.2.2", "mail.example. 60 TXT x"}

// rig is a server with a lamp in its mesh and a hub on its LAN.
type rig struct {
	testing.TB
	*Server
	loop *loop.Loop
	lan  *mdns.Engine
}

func newRig(t testing.TB) *rig {
	l, counters := loop.NewVirtual(1), &stats.Set{}
	r, own := &rig{TB: t, loop: l, lan: mdns.New(l, &stats.Set{})}, mdns.New(l, counters)
	for i, pair := range [][2]*mdns.Engine{{own, r.lan}, {r.lan, own}} {
		from := netip.MustParseAddrPort(fmt.Sprintf("[fe80::%d]:5353", i+1))
		pair[0].Attach([]netip.Addr{from.Addr()}, func(_ mdns.Peer, message []byte) {
			l.After(time.Millisecond, func() { pair[1].Receive(mdns.Peer{Addr: from}, message) })
		})
	}
	registry, err := srp.New(srp.Config{
		Loop: l, Store: mesh.Disk{}.Open(l), Stats: counters, Log: slog.New(slog.DiscardHandler), MDNS: own,
		Cede: func(string, []netip.Addr) {}, Changed: func() {},
	})
	if err != nil {
		t.Fatal(err)
	}
	r.Server = New(Config{Loop: l, Stats: counters, MDNS: own, Registry: registry, Forward: r.resolve})
	r.Receive(node, lampUpdate, func([]byte) {})
	r.publish(dnsmsg.AddressRecords("hub.local.", []netip.Addr{netip.MustParseAddr("fe80::2"), netip.MustParseAddr("fd00:2::2")}))
	r.publishService("Hub")
	l.Advance(time.Minute)
	return r
}

var lampUpdate = srptest.NewClient("lamp", node.Addr()).Update(1, srptest.Service{Name: "Lamp._a._tcp", Port: 1, TXT: []string{"l"}})

func (r *rig) publish(records []dns.RR) {
	claim, err := r.lan.Claim(records[0].Header().Name, func() {})
	if err != nil {
		r.Fatal(err)
	}
	claim.Set(records)
}

func (r *rig) publishService(name string) {
	r.publish(dnsmsg.Instance{Name: name + "._a._tcp.local.", Host: "hub.local.", Port: 2, TXT: []string{"h"}}.Records())
}

func (r *rig) resolve(query *dns.Msg, done func(*dns.Msg)) {
	var answer *dns.Msg
	for _, text := range internet {
		if rr, _ := dns.NewRR(text); rr.Header().Name == query.Question[0].Name {
			if answer == nil {
				answer = new(dns.Msg).SetReply(query)
			}
			if rr.Header().Rrtype == query.Question[0].Qtype {
				answer.Answer = append(answer.Answer, rr)
			}
		}
	}
	r.loop.After(time.Millisecond, func() { done(answer) })
}

// send returns each reply of the next ten seconds, and the delay of the last.
func (r *rig) send(message []byte) (replies []*dns.Msg, delay time.Duration) {
	start := r.loop.Now()
	r.Receive(node, message, func(b []byte) {
		m, err := dnsmsg.Parse(b)
		if err != nil || len(b) > maxMessage {
			r.Fatalf("the reply is %x: %v", b, err)
		}
		replies, delay = append(replies, &m.Msg), r.loop.Now()-start
	})
	r.loop.Advance(10 * time.Second)
	return replies, delay
}

func query(name string, kinds ...uint16) []byte {
	m := &dns.Msg{Compress: true}
	for _, kind := range kinds {
		m.Question = append(m.Question, dns.Question{Name: name, Qtype: kind, Qclass: dns.ClassINET})
	}
	message, _ := m.Pack()
	return message
}

// summary has the code, and the records' data with @ for the mesh's domain.
func summary(m *dns.Msg) string {
	parts := []string{dns.RcodeToString[m.Rcode]}
	for _, rr := range slices.Concat(m.Answer, m.Extra) {
		parts = append(parts, strings.ReplaceAll(strings.TrimPrefix(rr.String(), rr.Header().String()), dnsmsg.Service, "@"))
	}
	return strings.Join(parts, "; ")
}

func TestQueries(t *testing.T) {
	const here = "." + dnsmsg.Service
	for _, c := range []struct {
		query  []byte
		nat64  bool
		want   string
		within time.Duration
	}{
		{query("Lamp._a._tcp"+here, dns.TypeSRV, dns.TypeTXT), false, `NOERROR; 0 0 1 lamp.@; "l"; fd00:1::7`, 0},
		{query("Hub._a._tcp"+here, dns.TypeSRV), false, `NOERROR; 0 0 2 hub.@; fd00:2::2`, 10 * time.Millisecond},
		{query("_a._tcp"+here, dns.TypePTR), false,
			`NOERROR; Hub._a._tcp.@; Lamp._a._tcp.@; 0 0 2 hub.@; "h"; 0 0 1 lamp.@; "l"; fd00:2::2; fd00:1::7`, gatherTime},
		{query("HUB.local.", dns.TypeAAAA), false, "NOERROR; fd00:2::2", 10 * time.Millisecond},
		{query("hub.local.", dns.TypeA), false, "NOERROR", 10 * time.Millisecond},
		{query("absent"+here, dns.TypeAAAA), false, "NOERROR", patience},
		{query("both.example.", dns.TypeAAAA), true, "NOERROR; 2001:db8::1", time.Millisecond},
		{query("old.example.", dns.TypeAAAA), false, "NOERROR", time.Millisecond},
		{query("old.example.", dns.TypeAAAA), true, "NOERROR; 64:ff9b::c000:202", 2 * time.Millisecond},
		{query("old.example.", dns.TypeA), true, "NOERROR; 192.0.2.2", time.Millisecond},
		{query("mail.example.", dns.TypeAAAA), true, "NOERROR", 2 * time.Millisecond},
		{query("silent.example.", dns.TypeAAAA), true, "SERVFAIL", time.Millisecond},
		{query("hub.local."), false, "FORMERR", 0},
		{query("hub.local.", dns.TypeA)[:20], false, "FORMERR", 0},
	} {
		r := newRig(t)
		if c.nat64 {
			r.SetNAT64(netip.MustParsePrefix("64:ff9b::/96"))
		}
		replies, delay := r.send(c.query)
		if len(replies) != 1 {
			t.Errorf("%q has %d replies", c.query, len(replies))
		} else if got := summary(replies[0]); got != c.want || delay > c.within {
			t.Errorf("%q gives %s after %v, want %s within %v", c.query, got, delay, c.want, c.within)
		}
	}
}

func TestALongAnswerIsCutToFitAndNotMarked(t *testing.T) {
	r := newRig(t)
	for i := range 90 {
		r.publishService(fmt.Sprint("a-service-with-a-long-name-", i))
	}
	r.loop.Advance(time.Minute)
	replies, _ := r.send(query("_a._tcp.local.", dns.TypePTR))
	if m := replies[0]; len(m.Answer) < 25 || m.Truncated || r.cut.Value() != 1 {
		t.Errorf("it has %d answers: %v", len(m.Answer), m.MsgHdr.String())
	}
}

func TestTooManyQueriesAreRefusedAtOnce(t *testing.T) {
	r, message := newRig(t), query("absent.local.", dns.TypeAAAA)
	for port := range uint16(maxPending) {
		r.Receive(netip.AddrPortFrom(node.Addr(), port), message, func([]byte) {})
	}
	for _, want := range []string{"SERVFAIL", "NOERROR"} {
		if replies, _ := r.send(message); summary(replies[0]) != want {
			t.Errorf("got %s, want %s", summary(replies[0]), want)
		}
	}
}

func FuzzReceive(f *testing.F) {
	f.Add(query("_a._tcp."+dnsmsg.Service, dns.TypePTR))
	f.Add(query("Hub._a._tcp.local.", dns.TypeSRV, dns.TypeTXT))
	f.Add(query("old.example.", dns.TypeAAAA))
	f.Fuzz(func(t *testing.T, message []byte) {
		r := newRig(t)
		r.SetNAT64(netip.MustParsePrefix("64:ff9b::/96"))
		if replies, _ := r.send(message); len(replies) > 1 || len(r.pending) > 0 {
			t.Errorf("there are %d replies, and %d queries are left", len(replies), len(r.pending))
		}
	})
}
