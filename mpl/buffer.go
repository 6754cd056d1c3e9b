package mpl

import (
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/loop"
)

const maxBuffered = 64

// message is an entry of the Buffered Message Set (section 7.4).
type message struct {
	option
	from    *seed
	packet  ip6.Packet
	arrived time.Duration
	sent    bool
	pacer   *pacer
}

func (f *Forwarder) buffer(m *message, pace pace) {
	if len(f.buffered) == maxBuffered {
		f.count.evicted.Inc()
		oldest := f.buffered[0]
		f.discard(func(m *message) bool { return m == oldest })
	}
	m.arrived = f.config.Loop.Now()
	m.pacer = newPacer(f.config.Loop, func() { f.transmit(m) }, func() {
		if !f.reactive() { // nobody can ask for it
			f.discard(func(other *message) bool { return other == m })
		}
	})
	m.pacer.start(pace)
	f.buffered = append(f.buffered, m)
}

func (f *Forwarder) discard(match func(*message) bool) {
	f.buffered = slices.DeleteFunc(f.buffered, func(m *message) bool {
		if !match(m) {
			return false
		}
		m.pacer.stop()
		if f.reactive() {
			m.from.closeThrough(m.sequence) // control messages must not offer what is gone
		}
		return true
	})
}

func (f *Forwarder) transmit(m *message) {
	flags := &m.packet[m.start+2]
	*flags &^= flagLargest
	if f.reactive() && m.from != nil && m.from.newest == m.sequence {
		*flags |= flagLargest
	}
	f.count.data.Inc()
	repeat := m.sent
	m.sent = true
	f.config.Transmit(m.packet, repeat)
}

// overhear compares a neighbour's transmission with the messages of the same seed (section 9.2).
func (f *Forwarder) overhear(o option) {
	for _, m := range f.buffered {
		switch {
		case m.seed != o.seed:
		case m.sequence == o.sequence:
			m.pacer.trickle.Consistent()
		case f.reactive() && o.largest && int8(m.sequence-o.sequence) > 0:
			m.pacer.reset(f.config.data)
		}
	}
}

// pacer runs a Trickle timer for a Pace's number of intervals.
type pacer struct {
	trickle *loop.Trickle
	end     *loop.Timer
}

func newPacer(l *loop.Loop, transmit, ended func()) *pacer {
	p := &pacer{trickle: l.NewTrickle(transmit)}
	p.end = l.NewTimer(func() {
		p.trickle.Stop()
		ended()
	})
	return p
}

func (p *pacer) start(pace pace) {
	p.trickle.Start(pace.TrickleConfig)
	p.end.Reset(pace.duration())
}

// reset leaves a timer in its shortest interval alone (RFC 6206, section 4.2), so that a stream of
// inconsistencies cannot put the transmission off for ever.
func (p *pacer) reset(pace pace) {
	if !p.end.Running() {
		p.start(pace)
		return
	}
	p.trickle.Reset()
	p.end.Reset(pace.duration())
}

func (p *pacer) stop() {
	p.trickle.Stop()
	p.end.Stop()
}

func (p pace) duration() (total time.Duration) {
	interval := p.Min
	for range p.expirations {
		total, interval = total+interval, min(2*interval, p.Max)
	}
	return total
}
