package link

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
)

var everyone = mac.BroadcastAddr.Addr()

func TestUnicastAndBroadcast(t *testing.T) {
	onBothRadios(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		small, large := a.send(b, 1, 60), a.send(b, 2, 1280)
		w.loop.Advance(settle)
		group := datagram(a.ip(), ip6.AllNodes, 3, 300)
		a.Send(group, everyone, SendOptions{Token: 3})
		w.loop.Advance(settle)
		b.expect(small, large, group)
		for token := range uint64(3) {
			a.expectOutcome(token+1, mac.Delivered)
		}
		want := Arrival{Src: a.addr(), Dst: b.addr(), Neighbor: b.Neighbor(a.addr()), PAN: testPAN, Channel: testChannel, RSSI: -60, Margin: 40}
		if b.arrivals[0] != want {
			t.Errorf("arrived as %+v", b.arrivals[0])
		}
	})
}

func TestKindsOfSecurity(t *testing.T) {
	onBothRadios(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		a.SetKEK(&mac.Key{7})
		b.SetKEK(&mac.Key{7})
		for i, c := range []struct {
			sent, arrived Security
			size          int
		}{{MLE, Unsecured, 100}, {MLE, Secured, 300}, {Unsecured, Unsecured, 300}, {KEK, KEK, 300}, {Announce, Announce, 100}} {
			packet := datagram(sixlowpan.LinkLocal(a.config.Ext), sixlowpan.LinkLocal(b.config.Ext), i, c.size)
			a.Send(packet, b.config.Ext.Addr(), SendOptions{Security: c.sent})
			w.loop.Advance(settle)
			b.expect(packet)
			if got := b.arrivals[i]; got.Security != c.arrived || got.Src != a.config.Ext.Addr() {
				t.Errorf("%+v arrived as %+v", c, got)
			}
		}
	})
}

func TestAnnounceReachesAnotherChannelAndPAN(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	a, b := w.pair()
	away := b.config
	away.Channel, away.PAN = 20, 0x9999
	b.Configure(away)
	a.otherCounter = 0xfffffff0
	packet := datagram(sixlowpan.LinkLocal(a.config.Ext), ip6.AllNodes, 1, 80)
	a.Send(packet, everyone, SendOptions{Security: Announce, Channel: 20})
	w.loop.Advance(settle)
	b.expect(packet)

	// Both are at home again, and the Announce's counter has not become a's.
	b.Configure(b.config)
	there, back := a.send(b, 2, 60), b.send(a, 3, 60)
	w.loop.Advance(settle)
	b.expect(there)
	a.expect(back)
}

func TestBadFramesAreCounted(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	w.record()
	a, b := w.pair()
	first, second := a.send(b, 1, 60), a.send(b, 2, 60)
	w.loop.Advance(settle)
	b.expect(first, second)
	const keyIndexAt, controlAt = 14, 9
	changed := func(at int, bits byte) []byte {
		frame := bytes.Clone(w.frames[2])
		frame[at] ^= bits
		return frame
	}
	for name, frame := range map[string][]byte{
		"mac_rx_replayed":         w.frames[0],
		"mac_rx_duplicate":        w.frames[2],
		"mac_rx_bad_mic":          changed(20, 1),
		"mac_rx_no_key":           changed(keyIndexAt, 8),
		"mac_rx_weak_security":    changed(controlAt, 4),
		"mac_rx_unknown_neighbor": changed(7, 1),
		"mac_rx_ignored":          changed(3, 1),
		"mac_rx_malformed":        w.frames[2][:12],
	} {
		b.receive(bytes.Clone(frame), mac.RxInfo{})
		b.expectCount(name, 1)
	}
	b.expect()
	if !slices.Equal(b.strangers, []mac.Addr{mac.ShortAddr(0x0401).Addr()}) {
		t.Errorf("strangers %v", b.strangers)
	}
}

func TestUnsecuredFragmentsDoNotCompleteASecuredPacket(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	w.record()
	a, b := w.pair()
	w.air.Unlink(a.radio, b.radio)
	a.Send(datagram(a.ip(), ip6.AllNodes, 1, 200), everyone, SendOptions{})
	w.loop.Advance(settle)
	if len(w.frames) != 2 {
		t.Fatalf("%d fragments", len(w.frames))
	}
	var last mac.Frame
	opened := bytes.Clone(w.frames[1])
	if last.Parse(opened) != nil || last.Open(opened, a.keys.Current().Frames, a.config.Ext) != nil {
		t.Fatal("cannot open the last fragment")
	}
	last.Security, last.MIC = mac.Security{}, nil
	b.receive(w.frames[0], mac.RxInfo{})
	b.receive(last.Append(nil), mac.RxInfo{})
	b.expect()
	b.receive(w.frames[1], mac.RxInfo{})
	b.expect(datagram(a.ip(), ip6.AllNodes, 1, 200))
}

func TestKeySwitchSpreadsOnceWithinTheGuardTime(t *testing.T) {
	onBothRadios(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		for sequence := uint32(1); sequence <= 2; sequence++ {
			a.keys.Adopt(sequence)
			there := a.send(b, int(sequence), 60)
			w.loop.Advance(settle)
			back := b.send(a, int(sequence), 60)
			w.loop.Advance(settle)
			b.expect(there)
			a.expect(back)
			if b.keys.Sequence() != 1 || b.Neighbor(a.addr()).Sequence() != sequence {
				t.Fatalf("b is at %d", b.keys.Sequence())
			}
		}
	})
}

func TestCounterSurvivesPowerCuts(t *testing.T) {
	onBothRadios(t, func(_ *testing.T, w *world) {
		w.record()
		a, b := w.pair()
		for id := 1; id < 5; id++ {
			packet := a.send(b, id, 200)
			w.loop.Advance(settle)
			b.expect(packet)
			a.boot()
		}
		w.expectUniqueNonces(a)
	})
}

func TestSilentNeighbourFailsAndDelaysNoOther(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	a, b := w.pair()
	gone := w.add(0x0c00)
	n := a.know(gone)
	gone.radio.PowerOff()
	for id := 1; id <= 3; id++ {
		a.send(gone, id, 1280)
	}
	packet := a.send(b, 9, 60)
	w.loop.Advance(50 * time.Millisecond)
	b.expect(packet)
	w.loop.Advance(2 * time.Second)
	a.expectOutcome(3, mac.Unacknowledged)
	if n.Failures() != 3 || w.air.Totals().Frames != 3*16+1 {
		t.Errorf("%d failures, %+v", n.Failures(), w.air.Totals())
	}
}

func TestEveryAcceptedPacketEnds(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	a, b := w.pair()
	accepted := 0
	for id := range 100 {
		if a.Send(datagram(a.ip(), b.ip(), id, 1280), b.addr(), SendOptions{Token: uint64(id + 1), Flow: uint32(id / 40)}) {
			accepted++
		}
	}
	urgent := datagram(a.ip(), b.ip(), 200, 60)
	a.Send(urgent, b.addr(), SendOptions{Class: mac.Control})
	w.loop.Advance(30 * time.Millisecond)
	b.expect(urgent)
	w.loop.Advance(time.Minute)
	if len(a.outcomes) != accepted || len(b.packets) == 0 || len(b.packets) == accepted {
		t.Errorf("%d accepted, %d ended, %d arrived", accepted, len(a.outcomes), len(b.packets))
	}
	a.expectCount("mac_tx_queue_full", uint64(100-len(b.packets)))
}

// Whatever is lost, a packet arrives at most once, and surely if it is reported as delivered.
func TestLossyLink(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t, rapid.Uint64().Draw(t, "seed"), air.Config{RxLoss: rapid.Float64Range(0, 0.6).Draw(t, "loss")})
		w.plain = rapid.Bool().Draw(t, "plain")
		w.record()
		a, b := w.pair()
		if rapid.Bool().Draw(t, "sleepy") {
			b, _ = a.adopt(1, 200*time.Millisecond)
		}
		var sent [][]byte
		for id := 1; id <= 10; id++ {
			sent = append(sent, a.send(b, id, rapid.IntRange(48, 300).Draw(t, "size")))
		}
		w.loop.Advance(5 * time.Minute)
		for i, packet := range sent {
			copies := len(slices.DeleteFunc(slices.Clone(b.packets), func(p []byte) bool { return !bytes.Equal(p, packet) }))
			outcome, ended := a.outcomes[uint64(i+1)]
			timedOut := b.stats.Values()["sixlowpan_reassembly_timeout"] > 0
			if !ended || copies > 1 || outcome == mac.Delivered && copies == 0 && !timedOut {
				t.Fatalf("packet %d: outcome %d, ended %v, %d copies", i+1, outcome, ended, copies)
			}
		}
		w.expectUniqueNonces(a)
	})
}

func TestFrameGetsANewCounterAfterABroadcast(t *testing.T) {
	onBothRadios(t, func(_ *testing.T, w *world) {
		a, b := w.pair()
		w.air.Unlink(a.radio, b.radio)
		packet := a.send(b, 1, 60)
		for a.count.tx[mac.TxNoAck].Value() == 0 {
			w.loop.Advance(100 * time.Microsecond)
		}
		w.air.Link(a.radio, b.radio)
		group := datagram(a.ip(), ip6.AllNodes, 2, 60)
		a.Send(group, everyone, SendOptions{})
		w.loop.Advance(settle)
		b.expect(group, packet)
	})
}

func TestLinkQualityHasHysteresis(t *testing.T) {
	var s signal
	for _, c := range []struct{ margin, quality uint8 }{{21, 3}, {20, 2}, {22, 2}, {23, 3}, {2, 0}, {4, 0}, {5, 1}, {12, 1}, {13, 2}, {11, 2}} {
		for range 60 {
			s.add(int8(c.margin)-100, -100)
		}
		if s.margin != c.margin || s.quality != c.quality {
			t.Errorf("got %+v, want %+v", s, c)
		}
	}
	if s.add(-20, -100); s.margin != 20 {
		t.Errorf("one strong frame moves the margin from 11 to %d", s.margin)
	}
}

func TestNeighborTable(t *testing.T) {
	a := newWorld(t, 1, air.Config{}).add(0)
	first, second := a.AddNeighbor(mac.ExtAddr{1}), a.AddNeighbor(mac.ExtAddr{2})
	first.SetShort(5)
	second.SetShort(5)
	first.Remove()
	first.Remove()
	if a.Neighbor(mac.ShortAddr(5).Addr()) != second || a.Neighbor(first.Ext().Addr()) != nil {
		t.Error("the short address did not move")
	}
	for i := range maxNeighbors {
		a.AddNeighbor(mac.ExtAddr{3, byte(i), byte(i >> 8)})
	}
	a.expectCount("thread_neighbors_full", 1)
}

func TestEnergyScan(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	a, b := w.pair()
	w.air.SetNoise(11, -70)
	var peaks []int8
	a.ScanEnergy([]uint8{testChannel, 11, 12}, 30*time.Millisecond, func(dBm []int8) { peaks = dBm })
	b.Send(datagram(b.ip(), ip6.AllNodes, 1, 60), everyone, SendOptions{})
	packet := a.send(b, 2, 60)
	w.loop.Advance(settle)
	b.expect(packet)
	if !slices.Equal(peaks, []int8{-60, -70, -100}) {
		t.Errorf("peaks %v", peaks)
	}
}

func TestBeaconRequestsAreAnsweredAndRationed(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	w.record()
	a := w.add(0x0400)
	for range 10 {
		a.receive([]byte{0x03, 0x08, 1, 0xff, 0xff, 0xff, 0xff, commandBeaconRequest}, mac.RxInfo{})
		w.loop.Advance(10 * time.Millisecond)
	}
	var f mac.Frame
	if len(w.frames) != beaconBurst || f.Parse(w.frames[0]) != nil || f.Type != mac.TypeBeacon || f.SrcPAN != testPAN {
		t.Errorf("answered with %x", w.frames)
	}
}

// FuzzReceive has a neighbour that knows the key send any frame, in the clear and secured.
func FuzzReceive(f *testing.F) {
	f.Add([]byte{0x41, 0x98, 1, 0x34, 0x12, 0, 4, 1, 4, 0xb5, 4, 1, 4, 1, 0x7a, 0x77, 0x3b})
	f.Add([]byte{0x63, 0xaa, 1, 0x34, 0x12, 0, 4, 1, 4, 0x04, 0x0d, 1, 0, 50, 0, 0x80, 0x3f, 4})
	f.Fuzz(func(t *testing.T, psdu []byte) {
		w := newWorld(t, 1, air.Config{})
		a := w.add(0x0400)
		child, n := a.adopt(1, time.Hour)
		n.SetCSL(0, time.Minute)
		a.send(child, 1, 60)
		a.onRoute = func(f *MeshFrame) { f.Headers() }
		a.receive(bytes.Clone(psdu), mac.RxInfo{})
		var frame mac.Frame
		if frame.Parse(psdu) == nil {
			frame.Security = mac.Security{Level: 5, KeyIDMode: modeNetwork, KeyIndex: 1, Counter: 1 << 20}
			a.receive(frame.AppendSealed(nil, a.keys.Current().Frames, child.config.Ext), mac.RxInfo{AckedPending: true})
		}
		w.loop.Advance(time.Second)
		for _, packet := range a.packets {
			if len(packet) < ip6.HeaderLen || int(packet[4])<<8|int(packet[5]) != len(packet)-ip6.HeaderLen {
				t.Errorf("passed up %x", packet)
			}
		}
	})
}
