package sixlowpan

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// cable is a radio that reaches one other, without loss and without allocating.
type cable struct {
	mac.Radio
	handler mac.RadioHandler
	peer    *cable
	done    *loop.Timer
	frame   []byte
}

func (c *cable) SetHandler(h mac.RadioHandler) { c.handler = h }
func (c *cable) Configure(mac.RadioConfig)     {}

func (c *cable) Transmit(t mac.Transmission) {
	c.frame = append(c.frame[:0], t.Frame...)
	c.done.Reset(4 * time.Millisecond)
}

func (c *cable) arrive() {
	if c.peer == nil {
		c.handler.TransmitDone(mac.TxResult{Status: mac.TxNoAck})
		return
	}
	c.peer.handler.Received(c.frame, mac.RxInfo{RSSI: -60})
	c.handler.TransmitDone(mac.TxResult{})
}

// station is a link with a handler that takes notes.
type station struct {
	*Link
	radio                 cable
	counters              stats.Set
	up                    bool
	heard, acked          int
	received, undelivered [][]byte
	// instead, if set, takes the packets in place of received.
	instead func(packet []byte, from mac.Addr)
}

func (s *station) Heard(mac.Addr, mac.RxInfo) { s.heard++ }
func (s *station) RadioChanged(up bool)       { s.up = up }

func (s *station) Received(packet []byte, from mac.Addr) {
	if s.instead != nil {
		s.instead(packet, from)
		return
	}
	s.received = append(s.received, slices.Clone(packet))
}

func (s *station) Transmitted(_ mac.Addr, _ int, acked bool) {
	if acked {
		s.acked++
	}
}

func (s *station) Undelivered(_ mac.Addr, packet []byte) {
	s.undelivered = append(s.undelivered, slices.Clone(packet))
}

// twoStations returns nodes 1 and 2 of a secured network.
func twoStations(t testing.TB) (l *loop.Loop, one, two *station) {
	l, one, two = loop.NewVirtual(1), new(station), new(station)
	one.radio.peer, two.radio.peer = &two.radio, &one.radio
	for i, s := range []*station{one, two} {
		env := mesh.Env{Loop: l, Store: mesh.Disk{}.Open(l), Stats: &s.counters, Log: slog.New(slog.DiscardHandler)}
		ext, _ := node(byte(i + 1)).Ext()
		s.radio.done = l.NewTimer(s.radio.arrive)
		m, err := mac.New(env, &s.radio, mac.Config{Channel: 26, PAN: 0xabcd, Ext: ext, Key: new(mac.Key)})
		if err != nil {
			t.Fatal(err)
		}
		s.Link = NewLink(env, m, s)
		s.radio.handler.RadioChanged(true)
	}
	return l, one, two
}

func TestLinkEchoesFromHandler(t *testing.T) {
	for _, size := range []int{ip6.HeaderLen, 100, mesh.MTU, maxDatagram} {
		l, one, two := twoStations(t)
		two.instead = func(packet []byte, from mac.Addr) { two.Send(packet, from, SendOptions{}) }
		packet := sample(size)
		if !one.Send(packet, node(2), SendOptions{}) {
			t.Fatalf("%d bytes refused", size)
		}
		clear(packet)
		l.Advance(time.Second)
		wantPackets(t, one.received, sample(size))
		if !one.up || two.heard == 0 || two.heard != one.acked {
			t.Errorf("%d bytes: up %v, %d frames heard, %d acknowledged", size, one.up, two.heard, one.acked)
		}
	}
}

func TestLinkUsesOnlyContextsThatTheReceiverKnows(t *testing.T) {
	l, one, two := twoStations(t)
	prefix, packet := netip.MustParsePrefix("fd00::/64"), routed(72)
	one.SetContext(5, prefix)
	one.Send(packet, node(2), SendOptions{})
	one.Send(packet, node(2), SendOptions{Contexts: 1 << 5})
	l.Advance(time.Second)
	wantPackets(t, two.received, packet)

	two.SetContext(5, prefix)
	one.Send(packet, node(2), SendOptions{Contexts: 1 << 5, Extended: true})
	l.Advance(time.Second)
	wantPackets(t, two.received, packet, packet)
	wantCounts(t, &two.counters, map[string]uint64{"rx_unknown_context": 1})
}

func TestLinkBroadcastsFragments(t *testing.T) {
	l, one, two := twoStations(t)
	packet := build("fe80::1", "ff02::1a", ip6.ProtoICMP, counting(300))
	one.Send(packet, mac.BroadcastAddr.Addr(), SendOptions{Class: mac.Control})
	l.Advance(time.Second)
	wantPackets(t, two.received, packet)
}

func TestLinkHandsBackUndelivered(t *testing.T) {
	l, one, _ := twoStations(t)
	one.radio.peer = nil
	one.Send(sample(300), node(2), SendOptions{})
	l.Advance(10 * time.Second)
	wantPackets(t, one.undelivered, sample(300))
}

func TestLinkRefusesBadPackets(t *testing.T) {
	_, one, _ := twoStations(t)
	for _, packet := range [][]byte{nil, sample(60)[:59], make([]byte, 40), sample(maxDatagram + 1)} {
		if one.Send(packet, node(2), SendOptions{}) {
			t.Errorf("took %x", packet)
		}
	}
	wantCounts(t, &one.counters, map[string]uint64{"tx_malformed": 3, "tx_too_big": 1})
}

// hop returns a function that takes a packet through two links and their MACs.
func hop(t testing.TB, size int) func() {
	l, one, two := twoStations(t)
	packet, arrived := routed(size), false
	two.instead = func([]byte, mac.Addr) { arrived = true }
	return func() {
		arrived = false
		one.Send(packet, node(2), SendOptions{Extended: true})
		l.Advance(time.Second)
		if !arrived {
			t.Fatal("packet lost")
		}
	}
}

func TestLinkDoesNotAllocate(t *testing.T) {
	for _, size := range []int{72, mesh.MTU} {
		if n := testing.AllocsPerRun(100, hop(t, size)); n != 0 {
			t.Errorf("%v allocations for a packet of %d bytes", n, size)
		}
	}
}

func BenchmarkLink(b *testing.B) {
	for _, size := range []int{72, mesh.MTU} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			send := hop(b, size)
			b.ReportAllocs()
			for b.Loop() {
				send()
			}
		})
	}
}
