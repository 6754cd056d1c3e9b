package mld

import (
	"encoding/hex"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/ip6"
)

func TestEveryChildReportsByUnicast(t *testing.T) {
	l := newLink(t, 1, false)
	router, host2, host3 := l.router(1), l.host(2, 1), l.host(3, 1)
	l.expect(time.Hour) // nobody could answer a query
	host2.Join(pair1)
	l.expect(10*time.Second, "2 report 1 1 1 > fe80::1", "1 routing+ 1", "2 report 1 1 1 > fe80::1")
	host3.Join(anyPair1)
	host3.Join(pair1)
	l.skip(time.Hour)
	for source, want := range map[netip.Addr][]netip.Addr{pair1.Source: {node(2), node(3)}, pair2.Source: {node(3)}} {
		if got := router.AppendListeners(nil, source, pair1.Group); !slices.Equal(got, want) {
			t.Errorf("a packet from %v goes to %v, want %v", source, got, want)
		}
	}
	host3.Stop()
	l.expect(0, "3 done 1 * 1 > fe80::1", "3 done 1 1 1 > fe80::1", "1 routing- 1")
	host2.Leave(pair1)
	l.expect(time.Hour, "2 done 1 1 1 > fe80::1", "1 routing- 1")
}

func TestNewParentHearsBeforeTheOld(t *testing.T) {
	l := newLink(t, 1, false)
	old, next, host := l.router(1), l.router(2), l.host(3, 1)
	host.Join(pair1)
	l.skip(20 * time.Second)
	host.SetParent(node(2))
	l.Advance(handover - 1)
	l.wantRouter(old, pair1, "listeners")
	l.wantRouter(next, pair1, "listeners")
	host.SetParent(node(1)) // back, before the done is due
	l.Advance(time.Minute)
	l.wantRouter(old, pair1, "listeners")
	l.wantRouter(next, pair1, "no listeners")
}

func manyPairs(count int) (pairs []Pair) {
	for i := range count {
		pairs = append(pairs, Pair{Group: netip.AddrFrom16([16]byte{0xff, 5, 13: 1, 14: byte(i >> 8), 15: byte(i)})})
	}
	return pairs
}

func TestFullTablesRefuseAndCount(t *testing.T) {
	l := newLink(t, 1, false)
	router, full := l.router(1), l.stats.Counter("mld_table_full")
	pairs := manyPairs(maxPairs + 1)
	for i, pair := range pairs {
		l.send(buildPair(node(2+i), node(1), typeReport, pair, node(1)))
	}
	if l.Advance(0); !slices.Equal(router.Pairs(), pairs[:maxPairs]) || full.Value() != 1 {
		t.Fatalf("%d pairs, %d refused", len(router.Pairs()), full.Value())
	}
	for i := range maxMemberships {
		l.send(buildPair(node(1000+i), node(1), typeReport, pairs[i%maxPairs], node(1)))
	}
	if l.Advance(0); router.memberships != maxMemberships || full.Value() != 1+maxPairs {
		t.Fatalf("%d memberships, %d refused", router.memberships, full.Value())
	}
	host := l.host(2, 9)
	for _, pair := range pairs {
		host.Join(pair)
	}
	if len(host.listening) != maxPairs || full.Value() != 2+maxPairs {
		t.Fatalf("the host has %d pairs", len(host.listening))
	}
	if l.Advance(5 * time.Minute); len(router.groups)+len(router.pairs)+len(router.listeners)+router.memberships > 0 {
		t.Fatalf("the router keeps %+v", router)
	}
}

// Whatever was lost before, each router comes to hold exactly what its children want.
func TestRoutersConverge(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := newLink(t, rapid.Uint64().Draw(t, "seed"), rapid.Bool().Draw(t, "broadcast"))
		routers, hosts := []*Router{l.router(1), l.router(2)}, []*Host{l.host(3, 1), l.host(4, 1), l.host(5, 2)}
		l.lose = func() bool { return l.Rand().IntN(2) == 0 }
		pairs := []Pair{anyPair1, pair1, pair2}
		for range rapid.IntRange(1, 30).Draw(t, "steps") {
			host, pair := rapid.SampledFrom(hosts).Draw(t, "host"), rapid.SampledFrom(pairs).Draw(t, "pair")
			switch action := rapid.IntRange(0, 4).Draw(t, "action"); action {
			case 1, 2:
				host.SetParent(node(action))
			case 3:
				host.Leave(pair)
			default:
				host.Join(pair)
			}
			l.skip(time.Duration(rapid.IntRange(0, 100_000).Draw(t, "ms")) * time.Millisecond)
		}
		l.lose = func() bool { return false }
		l.skip(5 * time.Minute)
		for _, r := range routers {
			for _, pair := range pairs {
				wanted := slices.ContainsFunc(hosts, func(h *Host) bool {
					_, listens := h.find(pair)
					return listens && h.parent == r.config.Self
				})
				if r.Has(pair) != wanted {
					t.Fatalf("router %v has %v: %v", r.config.Self, pair, !wanted)
				}
			}
		}
	})
}

// standard builds a message from its bytes after the checksum, with G and S for pair1's group and source,
// and T for another source.
func standard(from netip.Addr, kind uint8, body string) ip6.Packet {
	text := func(a netip.Addr) string { return hex.EncodeToString(a.AsSlice()) }
	raw, err := hex.DecodeString(strings.NewReplacer(" ", "", "G", text(pair1.Group), "S", text(pair1.Source), "T", text(pair2.Source),
		"L", text(netip.MustParseAddr("ff02::fb")), "P", text(node(1)), "Z", text(netip.IPv6Unspecified())).Replace(body))
	if err != nil {
		panic(err)
	}
	return finish(append(beginICMP(from, allV2Routers, kind), raw...))
}

func TestLayout(t *testing.T) {
	for want, got := range map[*ip6.Packet]ip6.Packet{
		new(standard(node(2), typeReport, "0000 0000 G S P")):         buildPair(node(2), allV2Routers, typeReport, pair1, node(1)),
		new(standard(node(2), typeDone, "0000 0000 G Z P")):           buildPair(node(2), allV2Routers, typeDone, anyPair1, node(1)),
		new(standard(node(2), typeQuery, "2710 0000 Z 02 7d 0000")):   buildQuery(node(2), allV2Routers, Pair{}, 10*time.Second, timing{}.withDefaults()),
		new(standard(node(2), typeQuery, "03e8 0000 G 02 7d 0001 S")): buildQuery(node(2), allV2Routers, pair1, time.Second, timing{}.withDefaults()),
	} {
		if !slices.Equal(got, *want) || hex.EncodeToString(got[6:8]) != "0001" || hex.EncodeToString(got[40:48]) != "3a00050200000100" {
			t.Errorf(" got %x\nwant %x", got, *want)
		}
	}
}

func TestStandardReports(t *testing.T) {
	other := Pair{Group: pair1.Group, Source: pair2.Source}
	l := newLink(t, 1, false)
	var joined []Pair
	router, kernel := l.router(1), NewKernel(l.Loop, &l.stats, func(pairs []Pair) { joined = pairs })
	for i, step := range []struct {
		kind uint8
		body string
		want []Pair
	}{
		{typeReport, "0000 0000 L", nil},
		{typeReport, "0000 0000 G", []Pair{anyPair1}},
		{typeDone, "0000 0000 G", nil},
		{typeReportV2, "0000 0002 04 00 0000 L 05 01 0002 G S T aabbccdd", []Pair{pair1, other}},
		{typeReportV2, "0000 0001 01 00 0001 G S", []Pair{pair1, other}}, // an answer about one source
		{typeReportV2, "0000 0001 06 00 0001 G S", []Pair{other}},
		{typeReportV2, "0000 0001 04 00 0001 G S", []Pair{anyPair1}},
		{typeReportV2, "0000 0001 06 00 0001 G T", []Pair{anyPair1}},
		{typeReportV2, "0000 0002 09 00 0000 G 03 00 0001 G S", []Pair{pair1}},
		{typeReportV2, "0000 0001 03 00 0000 G", nil},
		{typeReportV2, "0000 0001 02 00 0000 G", []Pair{anyPair1}},
	} {
		p := standard(node(2), step.kind, step.body)
		m, err := Parse(p)
		router.Receive(m)
		kernel.Receive(p)
		if err != nil || !m.IsStandardReport() || !slices.Equal(router.Pairs(), step.want) || !slices.Equal(joined, step.want) {
			t.Fatalf("step %d: %v; the router has %v and the kernel %v, want %v", i, err, router.Pairs(), joined, step.want)
		}
	}
	kernel.Receive(standard(netip.IPv6Unspecified(), typeReportV2, "0000 0001 05 00 0001 G S"))
	kernel.Query()
	kernel.Receive(standard(node(2), typeReportV2, "0000 0001 01 00 0001 G S"))
	if l.Advance(kernelPatience); !slices.Equal(joined, []Pair{pair1}) {
		t.Errorf("after a query the kernel has %v", joined)
	}
}

func TestBadMessagesAreRefused(t *testing.T) {
	good := func(change func(ip6.Packet)) ip6.Packet {
		p := standard(node(2), typeReport, "0000 0000 G")
		change(p)
		return p
	}
	for name, p := range map[string]ip6.Packet{
		"checksum":         good(func(p ip6.Packet) { p[len(p)-1]++ }),
		"hop limit":        good(func(p ip6.Packet) { p.SetHopLimit(2) }),
		"global sender":    standard(pair1.Source, typeReport, "0000 0000 G"),
		"short":            standard(node(2), typeQuery, "0000 0000"),
		"between versions": standard(node(2), typeQuery, "0000 0000 Z 0000"),
		"unicast group":    standard(node(2), typeReport, "0000 0000 S"),
		"group as source":  standard(node(2), typeReport, "0000 0000 G G P"),
		"group as parent":  standard(node(2), typeDone, "0000 0000 G S G"),
		"missing record":   standard(node(2), typeReportV2, "0000 ffff 02 00 0000 G"),
		"missing source":   standard(node(2), typeReportV2, "0000 0001 01 00 ffff G S"),
	} {
		if _, err := Parse(p); err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestUpstreamSpeaksBothVersions(t *testing.T) {
	l := newLink(t, 1, false)
	u := NewUpstream(l.config(node(2)))
	query := func(body string) {
		m, err := Parse(standard(node(1), typeQuery, body))
		if err != nil {
			t.Fatal(err)
		}
		u.Receive(m)
	}
	u.SetPairs([]Pair{anyPair1, pair1, pair2})
	l.expect(time.Hour, slices.Repeat([]string{"2 v2 to-ex 1 to-in 2 2 > ff02::16"}, 2)...)
	query("8000 0000 Z 02 7d 0000")
	l.expect(32768*time.Millisecond, "2 v2 ex 1 in 2 2 > ff02::16")
	query("03e8 0000 L 02 7d 0000")
	query("03e8 0000 G 02 7d 0001 T")
	l.expect(time.Second, "2 v2 ex 1 > ff02::16")

	query("03e8 0000 Z")
	l.expect(time.Second, "2 report 1 * > ff35::1", "2 report 2 * > ff35::2")
	u.SetPairs([]Pair{anyPair1})
	l.expect(5*time.Minute, slices.Repeat([]string{"2 done 2 * > ff02::2"}, 2)...)
	u.Stop()
	l.expect(time.Hour, "2 v2 to-in 1 > ff02::16")

	u.SetPairs(manyPairs(maxPairs))
	if got := strings.Count(strings.Join(l.events, " "), "to-ex"); got != maxPairs || len(l.events) != 5 {
		t.Errorf("%d records in %d reports", got, len(l.events))
	}
}

func FuzzMessage(f *testing.F) {
	for kind, body := range map[uint8]string{
		typeQuery: "03e8 0000 G 02 7d 0001 S", typeReport: "0000 0000 G S P", typeDone: "0000 0000 G", typeReportV2: "0000 0001 05 00 0002 G S T",
	} {
		f.Add(kind, []byte(standard(node(2), kind, body)[52:]))
	}
	f.Fuzz(func(t *testing.T, kind uint8, body []byte) {
		p := finish(append(beginICMP(node(2), allV2Routers, kind), body[:min(len(body), 2000)]...))
		m, err := Parse(p)
		if err != nil {
			return
		}
		l := newLink(t, 1, len(body)%2 == 0)
		router, host, upstream := l.router(1), l.host(3, 2), NewUpstream(l.config(node(4)))
		host.Join(pair1)
		upstream.SetPairs([]Pair{pair1})
		router.Receive(m)
		host.Receive(m)
		upstream.Receive(m)
		// An answer to a query may come late, and the router then keeps it for its usual time.
		if l.Advance(m.delay + 5*time.Minute); len(router.Pairs()) > 0 {
			t.Fatalf("one message keeps %v for ever", router.Pairs())
		}
	})
}
