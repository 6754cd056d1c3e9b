// Package air simulates the radio medium of IEEE 802.15.4 at 2.4 GHz, on a virtual or a real clock.
// Linked radios hear each other, and frames that overlap at a receiver are all lost there. Every call
// is made under the loop's lock.
package air

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// defaultRSSI is the strength of a link, in dBm, until SetRSSI.
const defaultRSSI = -60

// Config says how good the medium is. Losses strike acknowledgements too.
type Config struct {
	// TxLoss is the chance that nobody hears a frame, not even as noise.
	TxLoss float64
	// RxLoss is the chance, for each receiver, that it cannot decode a frame.
	RxLoss float64
	// Ideal takes away airtime, and with it collisions. The losses still apply.
	Ideal bool
}

// Totals counts what happened on a medium.
type Totals struct {
	// Frames were sent, not counting Acks.
	Frames, Acks int
	// Collisions counts each time that a radio missed a frame or an acknowledgement meant for it, because
	// it heard another too or was sending.
	Collisions int
}

// Medium connects radios.
type Medium struct {
	config   Config
	loop     *loop.Loop
	timeline *timeline
	totals   Totals
	taps     []func(time.Duration, []byte)
	noise    map[uint8]int8

	// Scratch space for the frame that is being handed out.
	receivers      []*Radio
	original, copy []byte
}

// New returns a medium without radios.
func New(l *loop.Loop, config Config) *Medium {
	return &Medium{config: config, loop: l, timeline: newTimeline(l), noise: map[uint8]int8{}}
}

// Link puts two radios in range of each other.
func (m *Medium) Link(a, b *Radio) {
	if a != b && !slices.Contains(a.inRange, b) {
		a.inRange, b.inRange = append(a.inRange, b), append(b.inRange, a)
	}
}

// Unlink takes two radios out of range of each other, from their next frame on.
func (m *Medium) Unlink(a, b *Radio) {
	a.inRange = slices.DeleteFunc(a.inRange, func(r *Radio) bool { return r == b })
	b.inRange = slices.DeleteFunc(b.inRange, func(r *Radio) bool { return r == a })
}

// SetRSSI sets the strength at which two radios hear each other. It has no effect on losses.
func (m *Medium) SetRSSI(a, b *Radio, dBm int8) {
	a.strength[b], b.strength[a] = dBm, dBm
}

// SetNoise sets what an energy scan finds on a channel that no radio uses.
func (m *Medium) SetNoise(channel uint8, dBm int8) { m.noise[channel] = dBm }

// Tap adds a listener that gets every frame and acknowledgement, lost or not, with the time of its end.
// It must not keep the bytes, nor call the radios.
func (m *Medium) Tap(listener func(at time.Duration, frameWithFCS []byte)) {
	m.taps = append(m.taps, listener)
}

// Totals returns the counts so far.
func (m *Medium) Totals() Totals { return m.totals }

func (m *Medium) chance(p float64) bool { return p > 0 && m.loop.Rand().Float64() < p }

// record counts a frame that has been sent, and shows it to the taps.
func (m *Medium) record(f *frame) {
	if f.header.Type == mac.TypeAck {
		m.totals.Acks++
	} else {
		m.totals.Frames++
	}
	for _, tap := range m.taps {
		m.copy = binary.LittleEndian.AppendUint16(append(m.copy[:0], f.psdu...), mac.FCS(f.psdu))
		tap(m.timeline.now(), m.copy)
	}
}

// deliver hands psdu to m.receivers. It comes last in an event, because handlers may do anything.
func (m *Medium) deliver(psdu []byte) {
	m.original = append(m.original[:0], psdu...)
	for _, r := range m.receivers {
		if r.listening() {
			m.copy = append(m.copy[:0], m.original...)
			r.handler.Received(m.copy, r.arrival)
		}
	}
	m.receivers = m.receivers[:0]
}
