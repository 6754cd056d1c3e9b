package mac

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

func TestNewNamesTheWrongSetting(t *testing.T) {
	for want, config := range map[string]Config{
		"channel 10": {Channel: 10},
		"channel 27": {Channel: 27},
		"PAN ID":     {Channel: 11, PAN: BroadcastPAN},
		"level 4":    {Channel: 11, SecurityLevel: 4},
		"level 8":    {Channel: 11, SecurityLevel: 8},
	} {
		if _, err := New(mesh.Env{}, nil, config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", want, err)
		}
	}
}

func TestFramesHaveTheFormOfStockNodes(t *testing.T) {
	r := newRig(t, nil)
	if want := (RadioConfig{Channel: 26, PAN: testPAN, Ext: ext(1), Short: NoShortAddr}); r.radio.config != want {
		t.Errorf("radio has %+v", r.radio.config)
	}
	r.send(alice, Data, 0, "a")
	r.send(broadcast, Data, 0, "b")
	r.loop.Advance(time.Second)
	for i, want := range []string{"61dc 00 cdab 0200000000000002 0100000000000002 61", "41d8 00 cdab ffff 0100000000000002 62"} {
		f := r.radio.sent[i].Frame
		if f.Seq = 0; !slices.Equal(f.Append(nil), unhex(want)) {
			t.Errorf("sent %x, want %s", f.Append(nil), want)
		}
	}
	if !slices.Equal(r.reports, []report{{alice, 1, true}}) {
		t.Errorf("reports: %v", r.reports)
	}
}

func TestRoomFillsAFrameExactly(t *testing.T) {
	eachSecurity(t, func(t *testing.T, key *Key) {
		r := newRig(t, key)
		for _, dst := range []Addr{alice, broadcast} {
			full := strings.Repeat("x", r.Room(dst))
			if r.send(dst, Data, 0, "a x"+full) || !r.send(dst, Data, 0, full) {
				t.Fatalf("the limit to %v is not %d", dst, len(full))
			}
			r.loop.Advance(time.Second)
			if size := len(r.radio.sent[len(r.radio.sent)-1].Append(nil)); size != MaxFrame {
				t.Errorf("a full frame to %v has %d bytes", dst, size)
			}
		}
		r.send(alice, Data, 0, "")
		r.send(Addr{}, Data, 0, "a")
		r.send(alice, classCount, 0, "a")
		r.wantCount("mac_tx_invalid", 5)
	})
}

func TestRetriesKeepTheSequenceNumberButNotTheCounter(t *testing.T) {
	r := newRig(t, &annexKey)
	r.radio.script(TxNoAck, TxChannelBusy, TxAborted, TxNoAck)
	r.send(alice, Data, 0, "a")
	r.loop.Advance(time.Second)
	for i, f := range r.radio.sent {
		if f.Seq != r.radio.sent[0].Seq || f.Security.Counter != uint32(firstCounter+i) {
			t.Errorf("transmission %d: sequence %d, counter %d", i, f.Seq, f.Security.Counter)
		}
	}
	if len(r.radio.sent) != 5 || !slices.Equal(r.reports, []report{{alice, 3, true}}) {
		t.Errorf("%d transmissions, reports %v", len(r.radio.sent), r.reports)
	}
}

func TestFailedFragmentEndsItsPacket(t *testing.T) {
	r := newRig(t, nil)
	r.radio.answer = func(f *Frame) TxStatus {
		if string(f.Payload) == "a2" {
			return TxNoAck
		}
		return TxOK
	}
	r.onFailure = func([]byte) { r.send(bob, Data, 0, "rerouted") }
	r.send(alice, Data, 0, "a1 a2 a3")
	r.loop.Advance(2 * time.Second)
	r.wantOnAir("a1 " + strings.Repeat("a2 ", 8) + "rerouted")
	r.wantCount("mac_tx_undelivered", 1)
	if !slices.Equal(r.undelivered, []string{"a1 a2 a3"}) || r.reports[1] != (report{alice, 8, false}) {
		t.Errorf("undelivered %q, reports %v", r.undelivered, r.reports)
	}
}

func TestBusyChannelSaysNothingOfTheLink(t *testing.T) {
	r := newRig(t, nil)
	r.radio.answer = func(*Frame) TxStatus { return TxChannelBusy }
	r.send(alice, Data, 0, "a1 a2")
	r.loop.Advance(time.Minute)
	r.wantCount("mac_tx_channel_busy", maxDeferrals)
	r.wantCount("mac_tx_access_failed", 1)
	if len(r.reports)+len(r.undelivered) > 0 {
		t.Errorf("reports %v, undelivered %q", r.reports, r.undelivered)
	}
}

func TestRadioOutage(t *testing.T) {
	for outage, want := range map[time.Duration]string{time.Second: "a a b", maxWait + time.Second: "a"} {
		r := newRig(t, nil)
		r.radio.script(TxAborted)
		r.send(alice, Data, 0, "a")
		r.send(alice, Data, 0, "b")
		r.radio.handler.RadioChanged(false)
		r.loop.Advance(outage)
		if r.RadioUp() || r.send(alice, Data, 0, "c") {
			t.Error("took a packet without a radio")
		}
		r.wantCount("mac_tx_radio_down", 1)
		r.wantOnAir("a")
		r.radio.handler.RadioChanged(true)
		r.loop.Advance(time.Second)
		r.wantOnAir(want)
		r.wantCount("mac_tx_stale", 3-len(r.radio.sent))
	}
}

func TestStopSendsWhatIsQueued(t *testing.T) {
	eachSecurity(t, func(t *testing.T, key *Key) {
		r := newRig(t, key)
		r.radio.script(TxNoAck)
		r.send(alice, Control, 0, "good bye")
		r.Stop()
		if r.send(alice, Data, 0, "late") {
			t.Error("took a packet after Stop")
		}
		r.loop.Advance(time.Second)
		r.wantCount("mac_tx_frames", 2)
		if len(r.reports) > 0 {
			t.Errorf("reports after Stop: %v", r.reports)
		}
	})
}

func TestNeighbourNeverSeesItsLastSequenceNumber(t *testing.T) {
	for _, pair := range [][2]Addr{{alice, alice}, {alice, broadcast}, {broadcast, alice}, {broadcast, broadcast}} {
		for between := 250; between < 260; between++ {
			r := newRig(t, nil)
			r.send(pair[0], Data, 0, "first")
			for range between {
				r.loop.Advance(frameTime)
				r.send(bob, Data, 0, "other")
			}
			r.loop.Advance(time.Second)
			r.send(pair[1], Data, 0, "second")
			if sent := r.radio.sent; sent[0].Seq == sent[between+1].Seq {
				t.Errorf("%v: same number after %d other frames", pair, between)
			}
		}
	}
}

func TestSequencerAvoidsFramesThatMayHaveBeenLost(t *testing.T) {
	s := sequencer{unicasts: newTable[lastSeen](new(stats.Counter))}
	arrived := s.next(alice, 0)
	s.acknowledged(alice, 0)
	unconfirmed := s.next(alice, 0)
	s.last = arrived - 1
	if seq := s.next(alice, time.Second); seq == arrived || seq == unconfirmed {
		t.Errorf("chose %d after %d and %d", seq, arrived, unconfirmed)
	}
}

// wireRadio hands each frame straight to a peer, and allocates nothing.
type wireRadio struct {
	Radio
	handler RadioHandler
	peer    *wireRadio
	frame   []byte
	done    *loop.Timer
}

func (r *wireRadio) SetHandler(h RadioHandler) { r.handler = h }
func (r *wireRadio) Configure(RadioConfig)     { r.handler.RadioChanged(true) }

func (r *wireRadio) Transmit(tx Transmission) {
	r.frame = append(r.frame[:0], tx.Frame...)
	r.done.Reset(frameTime)
}

// securedLink returns a function that moves a packet of two frames between two MACs.
func securedLink(tb testing.TB) (move func(), received *stats.Counter) {
	l, set := loop.NewVirtual(1), new(stats.Set)
	var radios [2]wireRadio
	var macs [2]*MAC
	for i := range radios {
		r := &radios[i]
		r.peer = &radios[1-i]
		r.done = l.NewTimer(func() {
			r.peer.handler.Received(r.frame, RxInfo{})
			r.handler.TransmitDone(TxResult{})
		})
		config := testConfig(&annexKey)
		config.Ext = ext(1 + i)
		var err error
		if macs[i], err = New(mesh.Env{Loop: l, Store: mesh.Disk{}.Open(l), Stats: set}, r, config); err != nil {
			tb.Fatal(err)
		}
	}
	l.Advance(time.Second)
	payload := make([]byte, macs[0].Room(alice))
	return func() {
		p := macs[0].NewPacket(alice, Data, 0)
		p.AddFrame(payload[:4], payload[4:])
		p.AddFrame(payload)
		p.Keep(payload)
		macs[0].Send(p)
		l.Advance(2 * frameTime)
	}, set.Counter("mac_rx_frames")
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	move, received := securedLink(t)
	if n := testing.AllocsPerRun(99, move); n != 0 || received.Value() != 200 {
		t.Errorf("%v allocations a packet, %d frames received", n, received.Value())
	}
}

func BenchmarkSendReceiveTwoFrames(b *testing.B) {
	move, _ := securedLink(b)
	b.ReportAllocs()
	for b.Loop() {
		move()
	}
}
