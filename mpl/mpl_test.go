package mpl

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

var (
	realmGroup = netip.MustParseAddr("ff03::1")
	siteGroup  = netip.MustParseAddr("ff05::abcd")
	standard   = Defaults(10*time.Millisecond, 50*time.Millisecond)
)

func addr(i int) netip.Addr { return netip.AddrFrom16([16]byte{0xfd, 14: byte(i >> 8), 15: byte(i)}) }

func echo(from, to netip.Addr, number int) ip6.Packet {
	return ip6.Finish(append(ip6.AppendICMP(nil, from, to, ip6.ICMPEchoRequest, 0), 0, 0, byte(number>>8), byte(number)))
}

// line is a row of forwarders, each of which hears the next on either side.
type line struct {
	*loop.Loop
	stats     stats.Set
	nodes     []*Forwarder
	delivered [][]ip6.Packet
	sent      []ip6.Packet
	repeats   int
	lose      func(to int) bool
}

func newLine(seed uint64, size int, parameters Parameters) *line {
	l := &line{Loop: loop.NewVirtual(seed), delivered: make([][]ip6.Packet, size), lose: func(int) bool { return false }}
	for i := range size {
		f := New(Config{
			Loop: l.Loop, Stats: &l.stats, Parameters: parameters, LinkLocal: netip.AddrFrom16([16]byte{0xfe, 0x80, 15: byte(i)}),
			Transmit: func(p ip6.Packet, repeat bool) {
				if l.sent = append(l.sent, slices.Clone(p)); repeat {
					l.repeats++
				}
				for _, to := range []int{i - 1, i + 1} {
					if to >= 0 && to < size && !l.lose(to) {
						heard := slices.Clone(p)
						l.After(4*time.Millisecond, func() { l.hear(to, heard) })
					}
				}
			},
		})
		f.SetSeed(addr(i), []byte{0, byte(i)})
		l.nodes = append(l.nodes, f)
	}
	return l
}

func (l *line) hear(node int, p ip6.Packet) {
	if l.nodes[node].Receive(p) {
		if plain, ok := Unwrap(p); ok {
			l.delivered[node] = append(l.delivered[node], plain)
		}
	}
}

func TestOptionOnTheWire(t *testing.T) {
	alert := echo(addr(0), realmGroup, 1)
	alert = alert.Insert(nil, alert.First(), ip6.ProtoHopByHop, []byte{0, 0, 5, 2, 0, 0, 1, 0})
	for name, c := range map[string]struct {
		id     string
		packet ip6.Packet
		header string
	}{
		"from the source": {"ab", echo(addr(0), realmGroup, 1), "3a006d0200070100"},
		"16 bits":         {"ab", echo(addr(5), realmGroup, 1), "3a006d0440076162"},
		"64 bits":         {"abcdefgh", echo(addr(5), realmGroup, 1), "3a016d0a800761626364656667680100"},
		"128 bits":        {"", echo(addr(5), realmGroup, 1), "3a026d12c007fd0000000000000000000000000000000100"},
		"tunnelled":       {"ab", echo(addr(5), siteGroup, 1), "29006d0200070100"},
		"after an option": {"ab", alert, "3a010502000001006d02000701020000"},
	} {
		l := newLine(1, 2, Thread())
		l.nodes[0].SetSeed(addr(0), []byte(c.id))
		l.nodes[0].sequence = 7
		l.nodes[0].Originate(c.packet)
		l.Advance(time.Second)
		sent, err := ip6.Parse(l.sent[0])
		if got := hex.EncodeToString(sent.Extension(sent.First())); err != nil || got != c.header {
			t.Errorf("%s: the header is %s (%v)", name, got, err)
		}
		if len(l.delivered[1]) != 1 {
			t.Fatalf("%s: %d deliveries", name, len(l.delivered[1]))
		}
		got := l.delivered[1][0]
		_, marked, _ := findOption(got)
		if marked || got.Dst() != c.packet.Dst() || got.Upper().Proto != ip6.ProtoICMP || !got.ChecksumOK(got.Upper()) {
			t.Errorf("%s: delivered %x", name, got)
		}
	}
}

func TestThreadRoutersSendTwiceAndChildrenOnce(t *testing.T) {
	l := newLine(1, 6, Thread())
	l.nodes[5].SetRelaying(false)
	for _, c := range []struct{ from, sent, repeats int }{{0, 10, 5}, {5, 11, 5}} {
		l.sent, l.repeats = nil, 0
		l.nodes[c.from].Originate(echo(addr(c.from), realmGroup, 1))
		if l.Advance(time.Second); len(l.sent) != c.sent || l.repeats != c.repeats {
			t.Errorf("from %d: %d transmissions, %d of them repeats", c.from, len(l.sent), l.repeats)
		}
	}
	for i, want := range []int{1, 2, 2, 2, 2, 1} {
		if len(l.delivered[i]) != want {
			t.Errorf("node %d got %d packets", i, len(l.delivered[i]))
		}
	}
	l.Advance(7 * time.Second)
	if f := l.nodes[2]; len(f.seeds) > 0 || len(f.buffered) > 0 || f.sweeper.Running() {
		t.Error("state is left")
	}
}

func TestHopLimit(t *testing.T) {
	l, p := newLine(1, 4, Thread()), echo(addr(0), realmGroup, 1)
	p.SetHopLimit(2)
	l.nodes[0].Originate(p)
	if l.Advance(time.Second); len(l.delivered[2]) != 1 || len(l.delivered[3]) != 0 {
		t.Errorf("delivered %x", l.delivered)
	}
}

func marked(seed int, sequence uint8) ip6.Packet {
	p, _ := withOption(echo(addr(seed), realmGroup, 0), option{sequence: sequence}, true)
	return p
}

func TestSequenceNumbers(t *testing.T) {
	l := newLine(1, 1, Thread())
	for i, c := range []struct {
		sequence uint8
		fresh    bool
	}{{250, true}, {250, false}, {248, true}, {200, false}, {3, true}, {255, true}, {248, false}, {100, true}, {4, false}, {37, true}} {
		if fresh := l.nodes[0].Receive(marked(9, c.sequence)); fresh != c.fresh {
			t.Errorf("step %d, number %d: fresh is %v", i, c.sequence, fresh)
		}
	}
	if l.Advance(5 * time.Second); !l.nodes[0].Receive(marked(9, 0)) {
		t.Error("a restarted seed is not heard")
	}
	later := marked(8, 1)
	later[ip6.HeaderLen+4] |= flagVersion
	if l.nodes[0].Receive(later) || l.stats.Values()["mpl_rx_malformed"] != 1 {
		t.Error("a later version passes")
	}
}

func TestLimits(t *testing.T) {
	for limit, parameters := range map[int]Parameters{maxSeeds: Thread(), maxReactiveSeeds: standard} {
		l := newLine(1, 1, parameters)
		for seed := range limit + 3 {
			l.nodes[0].Receive(marked(seed, 0))
			l.nodes[0].Receive(marked(seed, 60))
		}
		counts := l.stats.Values()
		if counts["mpl_seeds_full"] != 6 || counts["mpl_messages_evicted"] != uint64(2*limit-maxBuffered) || l.nodes[0].Receive(marked(0, 0)) {
			t.Errorf("with %d seeds: %v", limit, counts)
		}
		l.Advance(time.Minute)
		if slices.ContainsFunc(l.sent, func(p ip6.Packet) bool { return len(p) > 1280 }) {
			t.Error("a control message is too large")
		}
	}
}

func TestControlMessageOnTheWire(t *testing.T) {
	l := newLine(1, 1, standard)
	for _, sequence := range []uint8{20, 18} {
		p, _ := withOption(echo(addr(1), realmGroup, 0), option{seed: seedOf([]byte("ab")), sequence: sequence}, false)
		l.nodes[0].Receive(p)
	}
	l.Advance(time.Second)
	p := l.sent[len(l.sent)-1]
	if body := p[ip6.HeaderLen:]; body[0] != 159 || string(body[4:]) != "\x05\x09ab\x00\x05" || p.Dst() != linkForwarders || p.HopLimit() != 255 {
		t.Errorf("sent %x", p)
	}
}

func TestReactiveForwardingMendsAGap(t *testing.T) {
	for _, reactiveOnly := range []bool{false, true} {
		parameters := standard
		parameters.reactiveOnly = reactiveOnly
		l := newLine(1, 4, parameters)
		l.lose = func(to int) bool { return to == 2 && l.Now() < 10*time.Second }
		for i := range 3 {
			l.nodes[0].Originate(echo(addr(0), siteGroup, i))
		}
		if l.Advance(10 * time.Second); len(l.delivered[3]) != 0 {
			t.Fatal("the gap does not hold")
		}
		l.Advance(time.Hour)
		sent := len(l.sent)
		if l.Advance(time.Hour); len(l.delivered[3]) != 3 || len(l.sent) != sent {
			t.Errorf("%d packets arrived, and %d went out in the second hour", len(l.delivered[3]), len(l.sent)-sent)
		}
	}
}

func TestNothingArrivesTwiceAndFloodsEnd(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := newLine(rapid.Uint64().Draw(t, "seed"), 5, rapid.SampledFrom([]Parameters{Thread(), standard}).Draw(t, "parameters"))
		l.lose = func(int) bool { return l.Rand().IntN(5) == 0 }
		for i := range rapid.IntRange(1, 150).Draw(t, "packets") {
			from := l.Rand().IntN(3)
			l.nodes[from].Originate(echo(addr(from), siteGroup, i))
			l.Advance(l.Between(0, time.Second<<l.Rand().IntN(10)/8))
		}
		l.Advance(2 * time.Hour)
		for i, packets := range l.delivered {
			slices.SortFunc(packets, func(a, b ip6.Packet) int { return bytes.Compare(a, b) })
			if unique := slices.CompactFunc(packets, slices.Equal); len(unique) != len(packets) {
				t.Fatalf("node %d got %d packets twice", i, len(packets)-len(unique))
			}
			if f := l.nodes[i]; len(f.seeds) > 0 || len(f.buffered) > 0 || f.control.end.Running() {
				t.Fatalf("node %d has not come to rest", i)
			}
		}
	})
}

func FuzzReceive(f *testing.F) {
	l := newLine(1, 1, standard)
	l.nodes[0].Originate(echo(addr(1), siteGroup, 0))
	l.nodes[0].Originate(echo(addr(1), realmGroup, 0))
	l.Advance(time.Second)
	for _, p := range l.sent {
		f.Add(p[6], []byte(p[ip6.HeaderLen:]))
	}
	f.Fuzz(func(t *testing.T, proto uint8, payload []byte) {
		if len(payload) < 8 {
			return
		}
		p, err := ip6.Parse(ip6.Finish(append(ip6.Append(nil, addr(9), AllForwarders, proto, 255), payload...)))
		if err != nil {
			return
		}
		l := newLine(1, 2, standard)
		l.nodes[0].Originate(p)
		l.hear(0, slices.Clone(p))
		l.Advance(time.Second)
		for _, out := range slices.Concat(l.sent, l.delivered[0], l.delivered[1]) {
			if _, err := ip6.Parse(out); err != nil {
				t.Fatalf("%x led to %x: %v", p, out, err)
			}
		}
	})
}
