package link

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/mac"
)

const (
	samplePeriod = 200 * time.Millisecond
	samplePhase  = 80 * time.Millisecond
)

// sampler makes a device a CSL child. It hears only frames that begin within 100 µs of a window.
type sampler struct {
	*device
	window time.Duration
	missed int
}

func (s *sampler) Received(psdu []byte, info mac.RxInfo) {
	if off := (info.Timestamp - s.window + 100*time.Microsecond) % samplePeriod; off > 200*time.Microsecond {
		s.missed++
	} else {
		s.receive(psdu, info)
	}
}

func (s *sampler) TransmitDone(mac.TxResult) {}

func cslIE(phase, period time.Duration) []byte {
	const descriptor, unit = 0x1a<<7 | 4, 160 * time.Microsecond
	ie := binary.LittleEndian.AppendUint16(nil, descriptor)
	ie = binary.LittleEndian.AppendUint16(ie, uint16(phase/unit))
	return binary.LittleEndian.AppendUint16(ie, uint16(period/unit))
}

func newSampler(parent *device, channel uint8) (*sampler, *Neighbor) {
	w := parent.world
	child, n := parent.adopt(mac.ShortAddr(w.devices), time.Hour)
	s := &sampler{device: child}
	child.SetPolling(nil, 0)
	child.radio.SetHandler(s)
	n.SetCSL(channel, time.Minute)

	f := child.header(&envelope{src: child.addr(), dst: parent.addr()})
	f.Version, f.Type, f.Payload = mac.Version2015, mac.TypeCommand, dataRequest
	f.HeaderIEs = cslIE(samplePhase, samplePeriod)
	at := w.loop.Now() + 5*time.Millisecond
	psdu, seal := child.secure(nil, &f, nil)
	child.radio.Transmit(mac.Transmission{Frame: psdu, Seal: seal, At: at})
	s.window = at + samplePhase
	w.loop.Advance(20 * time.Millisecond)
	if channel != 0 {
		listening := child.config
		listening.Channel = channel
		child.radio.Configure(listening)
	}
	return s, n
}

func TestCSLChildrenAreMetInTheirWindows(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	w.record()
	parent, router := w.pair()
	home, n := newSampler(parent, 0)
	away, _ := newSampler(parent, 22)
	w.loop.Advance(7 * time.Second)
	first, second := parent.send(home.device, 1, 300), parent.send(away.device, 2, 300)
	for id := 3; id < 15; id++ { // a direct backlog does not make them wait
		parent.send(router, id, 1280)
	}
	w.loop.Advance(3*samplePeriod + 20*time.Millisecond)
	home.expect(first)
	away.expect(second)
	w.loop.Advance(5 * time.Second)
	if home.missed+away.missed != 0 || n.Stats().CSLPeriod != samplePeriod || len(router.packets) != 12 {
		t.Errorf("missed %d and %d, %+v, %d direct packets", home.missed, away.missed, n.Stats(), len(router.packets))
	}
	parent.expectCount("mac_rx_bad_enhanced_ack", 0)
	w.expectUniqueNonces(parent)
}

func TestCSLFallsBackToPolls(t *testing.T) {
	for _, cause := range []string{"timeout", "misses", "plain radio"} {
		w := newWorld(t, 1, air.Config{})
		w.plain = cause == "plain radio"
		parent := w.add(0x0400)
		w.plain = false
		s, n := newSampler(parent, 0)
		if _, _, ok := parent.CSLAccuracy(); ok != (cause != "plain radio") {
			t.Errorf("%s: CSL offered: %v", cause, ok)
		}
		s.radio.SetHandler(radioEvents{s.Link})
		s.radioHas = false
		s.keys.SkipMACCounters(s.keys.MACCounter() + 1)
		s.SetPolling(s.Neighbor(parent.addr()), time.Hour)
		if cause == "timeout" {
			w.loop.Advance(time.Minute)
		}
		packet := parent.send(s.device, 1, 60)
		w.loop.Advance(10 * time.Second)
		parent.expectCount("thread_csl_frames", map[string]uint64{"misses": cslRounds}[cause])
		s.Poll()
		w.loop.Advance(settle)
		s.expect(packet)
		if n.Stats().CSLPeriod != 0 {
			t.Errorf("%s: %+v", cause, n.Stats())
		}
	}
}

func TestAcknowledgementsAndFramesShareOneCounter(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	w.record()
	parent, router := w.pair()
	for id := 1; id < 4; id++ {
		before := parent.keys.MACCounter()
		newSampler(parent, 0)
		if parent.keys.MACCounter() != before+1 {
			t.Fatalf("the acknowledgement took %d counters", parent.keys.MACCounter()-before)
		}
		// The radio secures one that the link never hears of, and is then reset.
		parent.radio.SetHandler(deafHandler{})
		newSampler(parent, 0)
		radioEvents{parent.Link}.RadioChanged(false)
		parent.radio.SetHandler(radioEvents{parent.Link})
		packet := parent.send(router, id, 60)
		w.loop.Advance(settle)
		router.expect(packet)
	}
	w.expectUniqueNonces(parent)
}

type deafHandler struct{}

func (deafHandler) Received([]byte, mac.RxInfo) {}
func (deafHandler) TransmitDone(mac.TxResult)   {}
func (deafHandler) RadioChanged(bool)           {}
