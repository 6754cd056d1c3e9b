package mld

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// The paper's first pair, and others.
var (
	pair1    = Pair{Group: netip.MustParseAddr("ff35::1"), Source: netip.MustParseAddr("aaaa::c30c:0:0:1")}
	pair2    = Pair{Group: netip.MustParseAddr("ff35::2"), Source: netip.MustParseAddr("aaaa::c30c:0:0:2")}
	anyPair1 = Pair{Group: pair1.Group}
)

func node(n int) netip.Addr {
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 14: byte(n >> 8), 15: byte(n)})
}

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// link is nodes that all hear each other, and a record of what they say and tell their routing.
type link struct {
	*loop.Loop
	t         failer
	broadcast bool
	stats     stats.Set
	receivers []func(to netip.Addr, m Message)
	events    []string
	lose      func() bool
}

func newLink(t failer, seed uint64, broadcast bool) *link {
	return &link{Loop: loop.NewVirtual(seed), t: t, broadcast: broadcast, lose: func() bool { return false }}
}

func (l *link) config(self netip.Addr) Config {
	return Config{Loop: l.Loop, Stats: &l.stats, Self: self, Broadcast: l.broadcast, Send: l.send}
}

func (l *link) send(p ip6.Packet) {
	m, err := Parse(p)
	if err != nil {
		l.t.Fatalf("%x: %v", p, err)
	}
	l.events = append(l.events, describe(m, p.Dst()))
	if !l.lose() {
		l.After(0, func() {
			for _, receive := range l.receivers {
				receive(p.Dst(), m)
			}
		})
	}
}

func (l *link) attach(self netip.Addr, receive func(Message)) {
	l.receivers = append(l.receivers, func(to netip.Addr, m Message) {
		if m.from != self && (to.IsMulticast() || to == self) {
			receive(m)
		}
	})
}

func (l *link) router(n int) *Router {
	r := NewRouter(l.config(node(n)), func(pair Pair, wanted bool) {
		l.events = append(l.events, fmt.Sprintf("%d routing%s %s", n, map[bool]string{true: "+", false: "-"}[wanted], short(pair.Group)))
	})
	l.attach(node(n), r.Receive)
	return r
}

func (l *link) host(n, parent int) *Host {
	h := NewHost(l.config(node(n)))
	h.SetParent(node(parent))
	l.attach(node(n), h.Receive)
	return h
}

func short(a netip.Addr) string {
	if !a.IsValid() {
		return "*"
	}
	return a.String()[strings.LastIndex(a.String(), ":")+1:]
}

// describe writes a message as the paper does, by the last digits of group, source and parent.
func describe(m Message, to netip.Addr) string {
	words := []string{short(m.from), map[uint8]string{typeQuery: "query", typeReport: "report", typeDone: "done", typeReportV2: "v2"}[m.kind]}
	for _, r := range m.records {
		if m.kind == typeReportV2 {
			words = append(words, [...]string{"", "in", "ex", "to-in", "to-ex", "allow", "block"}[r.kind])
		}
		words = append(words, short(r.group))
		for _, source := range r.sources {
			words = append(words, short(source))
		}
	}
	if m.parent.IsValid() {
		words = append(words, short(m.parent))
	}
	return strings.Join(append(words, ">", to.String()), " ")
}

// expect demands exactly these events, since the last call and up to a time from now.
func (l *link) expect(d time.Duration, want ...string) {
	l.t.Helper()
	l.Advance(d)
	if !slices.Equal(l.events, want) {
		l.t.Fatalf("by %v:\n got %q\nwant %q", l.Now(), l.events, want)
	}
	l.events = nil
}

func (l *link) skip(d time.Duration) {
	l.Advance(d)
	l.events = nil
}

func (l *link) wantRouter(r *Router, pair Pair, want string) {
	l.t.Helper()
	got := "no listeners"
	for _, ms := range r.groups[pair.Group] {
		if ms.Pair == pair {
			got = map[bool]string{false: "listeners", true: "checking"}[ms.checking]
		}
	}
	if got != want || r.Has(pair) != (want != "no listeners") {
		l.t.Fatalf("at %v the router's state is %s, want %s", l.Now(), got, want)
	}
}

func (l *link) wantHost(h *Host, pair Pair, want string) {
	l.t.Helper()
	got := "non-listener"
	if i, found := h.find(pair); found {
		got = map[bool]string{false: "idle", true: "delaying"}[h.listening[i].timer.Running()] +
			map[bool]string{true: ", flag"}[h.listening[i].last]
	}
	if got != want {
		l.t.Fatalf("at %v the host's state is %s, want %s", l.Now(), got, want)
	}
}
