package netdata

import (
	"bytes"
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const leaderRLOC16 = 0x9c00

func locator(rloc16 uint16) netip.Addr {
	return netip.AddrFrom16([16]byte{0xfd, 11: 0xff, 12: 0xfe, 14: byte(rloc16 >> 8), 15: byte(rloc16)})
}

// partition stands in for MLE: it hands the leader's data to the other managers.
type partition struct {
	*loop.Loop
	stats        stats.Set
	leader       *Manager
	members      []*Manager
	lose         func() bool
	gone         []uint16
	stableEvents int
}

func newPartition(seed uint64) *partition {
	p := &partition{Loop: loop.NewVirtual(seed), lose: func() bool { return false }}
	p.leader = p.add()
	p.leader.Watch(func(stable bool) {
		if stable {
			p.stableEvents++
		}
		p.After(20*time.Millisecond, p.spread)
	})
	p.leader.Lead(leaderRLOC16, 1)
	return p
}

func (p *partition) spread() {
	d := p.leader.Data()
	for _, m := range p.members[1:] {
		if err := m.Set(d.Version, d.StableVersion, d.Bytes(false), false); err != nil {
			panic(err)
		}
	}
}

func (p *partition) add() *Manager {
	var m *Manager
	tmf := coap.New(coap.Config{Loop: p.Loop, Stats: &p.stats, Send: func(from netip.Addr, to netip.AddrPort, datagram []byte) {
		p.After(5*time.Millisecond, func() {
			for _, other := range p.members {
				if (to.Addr() == locator(other.rloc16) || to.Addr() == locator(leaderALOC) && other == p.leader) && !p.lose() {
					other.config.TMF.Receive(netip.AddrPortFrom(from, tmfPort), to.Addr(), datagram)
				}
			}
		})
	}})
	m = New(Config{
		Loop: p.Loop, Stats: &p.stats, Log: slog.New(slog.DiscardHandler), TMF: tmf, Locator: locator,
		HasRouter: func(id uint8) bool { return !slices.Contains(p.gone, uint16(id)<<10) },
		HasChild:  func(rloc16 uint16) bool { return !slices.Contains(p.gone, rloc16) },
	})
	p.members = append(p.members, m)
	return m
}

func (p *partition) join(rloc16 uint16, entries Entries) *Manager {
	m := p.add()
	m.Publish("test", entries)
	p.spread()
	m.Follow(rloc16, 1)
	p.Advance(time.Second)
	return m
}

// post sends the leader a registration from a node without a manager, and returns the answer's code.
func (p *partition) post(from uint16, payload tlv.List) (code coap.Code) {
	m := p.add()
	m.rloc16 = from
	m.config.TMF.Post(coap.Message{
		To: netip.AddrPortFrom(locator(leaderALOC), tmfPort), From: locator(from), Path: serverDataPath, Payload: payload,
	}, func(r coap.Response, _ error) { code = r.Code })
	p.Advance(time.Second)
	p.members = p.members[:len(p.members)-1]
	return code
}

func numbered(n int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{0xfd, byte(n)}), 64)
}

func offer(numbers ...int) (e Entries) {
	for _, n := range numbers {
		e.Prefixes = append(e.Prefixes, Prefix{Prefix: numbered(n), Flags: OnMesh | SLAAC, Stable: true})
	}
	return e
}

func (p *partition) expectServers(t *testing.T, want ...uint16) {
	t.Helper()
	if got := p.leader.Data().servers(); !slices.Equal(got, want) {
		t.Fatalf("at %v the servers are %04x, want %04x", p.Now(), got, want)
	}
}

func TestLeaderMergesAsOpenThreadDoes(t *testing.T) {
	p, start := newPartition(1), parse(t, recorded(t, "start"))
	p.leader.Publish("test", start.Entries)
	if err := p.leader.SetCommissioning(start.Commissioning); err != nil {
		t.Fatal(err)
	}
	p.Advance(time.Second)
	p.post(0x1800, tlv.List(nil).Append(tlvNetworkData, recorded(t, "from-1800")))
	start.Prefixes = nil
	p.leader.Publish("test", start.Entries)
	if code := p.post(0xb400, tlv.List(nil).Append(tlvNetworkData, recorded(t, "from-b400"))); code != coap.Changed {
		t.Errorf("answered %v", code)
	}
	if got, want := p.leader.Data().Bytes(false), parse(t, recorded(t, "registered")).encode(); !bytes.Equal(got, want) {
		t.Errorf("got  %x\nwant %x", got, want)
	}
}

func TestLeaderRefuses(t *testing.T) {
	p, own := newPartition(1), tlv.List(nil).Append(tlvNetworkData, recorded(t, "from-1800"))
	before := p.leader.Data()
	codes := []coap.Code{p.post(0x0400, own), p.post(0x1800, own[:20]), p.post(0x1800, tlv.List{tlvNetworkData, 1, 3})}
	p.gone = []uint16{0x1800}
	codes = append(codes, p.post(0x1800, own))
	counts := p.stats.Values()
	if !slices.Equal(slices.Compact(codes), []coap.Code{coap.BadRequest}) || p.leader.Data() != before ||
		counts["thread_netdata_refused"] != 2 || counts["thread_netdata_malformed"] != 2 {
		t.Errorf("answered %v, counted %v", codes, counts)
	}
}

func TestVersions(t *testing.T) {
	p := newPartition(1)
	m := p.join(0x0400, Entries{})
	expect := func(what string, full, stable uint8, change func()) {
		t.Helper()
		before, events := p.leader.Data(), p.stableEvents
		change()
		p.Advance(time.Minute)
		if d := m.Data(); d.Version-before.Version != full || d.StableVersion-before.StableVersion != stable || p.stableEvents-events != int(min(stable, 1)) {
			t.Errorf("%s: the versions rose by %d and %d", what, d.Version-before.Version, d.StableVersion-before.StableVersion)
		}
	}
	expect("a stable prefix", 1, 1, func() { m.Publish("a", offer(1)) })
	expect("a temporary route", 1, 0, func() { m.Publish("b", Entries{Routes: []Route{{Prefix: numbered(2)}}}) })
	expect("the same again", 0, 0, func() { p.post(0x0400, tlv.List(nil).Append(tlvNetworkData, m.Data().Bytes(false))) })
	expect("another RLOC16", 1, 0, func() { m.Follow(0x0800, 1) })
	expect("a commissioner", 1, 0, func() { _ = p.leader.SetCommissioning(tlv.List{11, 2, 0, 1}) })
	expect("a dataset", 1, 1, p.leader.Bump)
	p.expectServers(t, 0x0800)
}

func TestContextIsRetiredBeforeItsIDIsReused(t *testing.T) {
	p := newPartition(1)
	m := p.join(0x0400, offer(1))
	expect := func(wait time.Duration, want ...Context) {
		t.Helper()
		if p.Advance(wait); !sameSet(m.Data().Contexts, want) {
			t.Fatalf("at %v: %+v", p.Now(), m.Data().Contexts)
		}
	}
	m.Publish("test", offer(2))
	expect(4*time.Minute, Context{numbered(1), 1, false, true}, Context{numbered(2), 2, true, true})
	m.Publish("test", offer(1))
	expect(contextReuseDelay-time.Second, Context{numbered(1), 1, true, true}, Context{numbered(2), 2, false, true})
	expect(2*time.Second, Context{numbered(1), 1, true, true})
	p.leader.Compress([]netip.Prefix{numbered(3)})
	m.Compress([]netip.Prefix{numbered(4)})
	expect(time.Hour, Context{numbered(1), 1, true, true}, Context{numbered(3), 2, true, true})
	p.leader.Compress(nil)
	expect(contextReuseDelay+time.Second, Context{numbered(1), 1, true, true})
}

func TestFullDataKeepsWhatItHasAndTakesTheRestLater(t *testing.T) {
	p := newPartition(1)
	first := p.join(0x0400, offer(1, 2, 3, 4, 5, 6))
	second := p.join(0x0800, offer(7, 8, 9, 10, 11))
	second.Publish("test", offer(0, 7, 8, 9, 10, 11, 12))
	p.Advance(time.Hour)
	d, counts := p.leader.Data(), p.stats.Values()
	if len(d.Prefixes) != 11 || !d.OnMesh(numbered(11).Addr()) || counts["thread_netdata_full"] == 0 || counts["thread_netdata_registrations"] > 25 {
		t.Fatalf("%d prefixes, counted %v", len(d.Prefixes), counts)
	}
	if err := p.leader.SetCommissioning(make([]byte, 20)); err == nil || p.leader.Data() != d {
		t.Error("the data overflows")
	}
	first.Publish("test", Entries{})
	if p.Advance(contextReuseDelay + lastResubmitDelay + time.Second); len(p.leader.Data().Prefixes) != 7 {
		t.Errorf("later: %+v", p.leader.Data().Prefixes)
	}
}

func TestServiceKeepsItsID(t *testing.T) {
	p := newPartition(1)
	a, b := Service{Enterprise: 1, Data: "a"}, Service{Enterprise: 1, Data: "b"}
	m := p.join(0x0400, Entries{Services: []Service{a, b}})
	p.join(0x0800, Entries{Services: []Service{b}})
	b.ServerData = "new"
	m.Publish("test", Entries{Services: []Service{b}})
	p.Advance(time.Second)
	if got := m.Data().Services; len(got) != 2 || got[0].ID != 1 || got[1].ID != 1 || got[0].ServerData != "new" {
		t.Errorf("%+v", got)
	}
}

func TestEntriesGoWithTheirServer(t *testing.T) {
	p := newPartition(1)
	parent := p.join(0x0400, offer(1))
	for _, rloc16 := range []uint16{0x0401, 0x0402, 0x0403, leaderRLOC16 + 1} {
		p.join(rloc16, offer(2)).Detach()
	}
	p.gone = []uint16{0x0401, 0x0403, leaderRLOC16 + 1}
	parent.ChildLost()
	p.leader.ChildLost()
	p.Advance(2 * firstResubmitDelay)
	p.expectServers(t, 0x0400, 0x0402)
	parent.Detach()
	p.leader.RemoveRouter(1)
	p.expectServers(t)
}

func TestNewPartition(t *testing.T) {
	p := newPartition(1)
	p.leader.Publish("test", offer(1))
	m := p.join(0x0400, offer(2))
	m.Detach()
	p.leader.Lead(0x2000, 2)
	p.expectServers(t, 0x2000)
	successor := p.join(0x0400, offer(3))
	m.Follow(0x0800, 2)
	successor.Detach()
	p.Advance(time.Second)
	p.expectServers(t, 0x0400, 0x0800, 0x2000)
}

func TestLeaderRestoresItsData(t *testing.T) {
	p := newPartition(1)
	p.gone = []uint16{0xb400}
	p.leader.Resume(leaderRLOC16, 1)
	if code := p.post(0x1800, tlv.List{tlvNetworkData, 0}); code != 0 || !p.leader.Resuming() {
		t.Fatalf("answered %v without the data", code)
	}
	p.lose = func() bool { return true }
	if err := p.leader.Set(100, 200, recorded(t, "registered"), false); err != nil {
		t.Fatal(err)
	}
	p.Advance(time.Second)
	p.expectServers(t, 0x1800)
	if d := p.leader.Data(); int8(d.Version-100) < versionLeap || int8(d.StableVersion-200) < versionLeap || len(d.Contexts) != 4 {
		t.Errorf("%+v", d)
	}
	if p.Advance(contextReuseDelay); p.leader.Data().Compressible(false) != 0b1101 || len(p.leader.Data().Contexts) != 2 {
		t.Errorf("later: %+v", p.leader.Data().Contexts)
	}
}

func TestDataComesToShowWhatEveryNodeOffers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := newPartition(rapid.Uint64().Draw(t, "seed"))
		for i := range 3 {
			p.join(uint16(i+1)<<10, Entries{})
		}
		p.lose = func() bool { return p.Rand().IntN(3) == 0 }
		nextRouter := uint16(4)
		for range rapid.IntRange(1, 30).Draw(t, "steps") {
			m, n := p.members[p.Rand().IntN(4)], p.Rand().IntN(3)
			switch p.Rand().IntN(5) {
			case 0:
				m.Publish("prefix", offer(n))
			case 1:
				m.Publish("route", Entries{Routes: []Route{{Prefix: numbered(n), Stable: n == 1}}})
			case 2:
				m.Publish("service", Entries{Services: []Service{{Enterprise: 1, Data: string(rune(n)), Stable: n == 1}}})
			case 3:
				m.Publish("prefix", Entries{})
			case 4:
				if old := m.rloc16; m != p.leader {
					m.Follow(nextRouter<<10, 1)
					nextRouter++
					p.After(100*time.Second, func() {
						p.gone = append(p.gone, old)
						p.leader.RemoveRouter(routerID(old))
					})
				}
			}
			p.Advance(p.Between(0, time.Millisecond<<p.Rand().IntN(15)))
		}
		p.lose = func() bool { return false }
		p.Advance(20 * time.Minute)
		var want Entries
		for _, m := range p.members {
			want = want.with(m.local.entries().offeredBy(m.rloc16))
		}
		got, sent := p.leader.Data().clone(), p.stats.Values()["thread_netdata_registrations"]
		for i, s := range got.Services {
			if slices.ContainsFunc(p.leader.Data().Services, func(o Service) bool { return o.sameService(s) != (o.ID == s.ID) }) {
				t.Fatalf("service IDs: %+v", p.leader.Data().Services)
			}
			got.Services[i].ID = 0
		}
		if p.Advance(time.Hour); !got.equal(want) || p.stats.Values()["thread_netdata_registrations"] != sent {
			t.Fatalf("got  %+v\nwant %+v", got.Entries, want)
		}
	})
}

func FuzzRegistration(f *testing.F) {
	f.Add([]byte(tlv.List(nil).Append(tlvNetworkData, recorded(f, "from-1800")).AppendU16(tlvRLOC16, 0x0400)))
	f.Fuzz(func(t *testing.T, payload []byte) {
		p := newPartition(1)
		p.leader.Publish("test", offer(1, 2, 3, 4, 5, 6, 7))
		p.post(0x1800, payload)
		if p.Advance(time.Hour); !p.leader.Data().OnMesh(numbered(7).Addr()) {
			t.Fatalf("%x cost the leader its prefixes", payload)
		}
	})
}
