package link

import (
	"time"

	"github.com/brd-mesh/brd/mac"
)

const (
	// minCSLPeriod is the shortest that OpenThread takes.
	minCSLPeriod = 1600 * time.Microsecond
	// windowGuard is how much earlier than it must the radio gets a timed frame. It covers a late timer,
	// and another frame that has just begun.
	windowGuard = 12 * time.Millisecond
)

// csl says when a child listens (IEEE 802.15.4-2015, section 6.12.2).
type csl struct {
	channel uint8
	timeout time.Duration

	period time.Duration // 0 while it is unknown
	// window is one of the child's, on the radio's clock, which was then ahead of the loop's by offset.
	window, offset time.Duration
	boot           uint32
	learnedAt      time.Duration
	misses         int
}

// CSLAccuracy returns the values of a CSL Clock Accuracy TLV: ppm, and units of 10 µs. Unless ok, the
// radio cannot serve CSL children. The answer may change with RadioChanged.
func (l *Link) CSLAccuracy() (ppm, uncertainty uint8, ok bool) {
	return l.abilities.ClockPPM, l.abilities.Uncertainty, l.abilities.Seals && l.abilities.Timed
}

// SetCSL sets the values of a child's CSL Channel and CSL Timeout TLVs. Channel 0 is the network's; a
// timeout of 0 turns CSL off. The link learns period and phase from the child's frames.
func (n *Neighbor) SetCSL(channel uint8, timeout time.Duration) {
	n.csl.channel, n.csl.timeout = channel, timeout
	n.tend()
	n.link.transmitNext()
}

func (n *Neighbor) synchronized() bool {
	l, c := n.link, &n.csl
	_, _, able := l.CSLAccuracy()
	return c.period > 0 && n.sleepy && able && l.loop.Now()-c.learnedAt < c.timeout
}

// learnCSL reads the IE of an authentic frame or acknowledgement.
func (n *Neighbor) learnCSL(f *mac.Frame, info mac.RxInfo) {
	l, c := n.link, &n.csl
	ie, found := f.CSL()
	if !found {
		return
	}
	now := l.loop.Now()
	c.window, c.offset, c.boot = info.Timestamp+ie.Phase, l.radio.Clock()-now, l.boots
	if c.period, c.learnedAt, c.misses = ie.Period, now, 0; c.period < minCSLPeriod {
		c.period = 0
	}
	if n.tend(); len(l.timed) > 0 {
		l.wakeAt(now)
	}
}

func (n *Neighbor) missedWindow() {
	if n.csl.misses++; n.csl.misses == cslRounds {
		n.csl.period = 0
		n.link.count.cslLost.Inc()
	}
}

// nextWindow returns the first window from a time on. Both are on the radio's clock.
func (n *Neighbor) nextWindow(from, offset time.Duration) time.Duration {
	c := &n.csl
	if c.boot != n.link.boots {
		// The loop's clock bridges the jump. That is rough, but the first acknowledgement sets it right.
		c.window, c.offset, c.boot = c.window-c.offset+offset, offset, n.link.boots
	}
	wait := (c.window - from) % c.period
	if wait < 0 {
		wait += c.period
	}
	return from + wait
}

// meetWindow sends to the child whose window is about to open, or sets the timer for it.
func (l *Link) meetWindow() bool {
	if len(l.timed) == 0 {
		return false
	}
	now, clock := l.loop.Now(), l.radio.Clock()
	earliest := clock + l.abilities.Lead
	var first *Neighbor
	at := mac.Never
	for _, n := range l.timed {
		if n.synchronized() {
			if window := n.nextWindow(earliest, clock-now); window < at {
				first, at = n, window
			}
		}
	}
	switch {
	case first == nil:
		return false
	case at-earliest > windowGuard:
		l.wakeAt(now + at - earliest - windowGuard)
		return false
	}
	tx := mac.Transmission{At: at}
	if first.csl.channel != l.config.Channel {
		tx.Channel = first.csl.channel
	}
	l.count.cslFrames.Inc()
	l.directsTurn = true
	first.sendMail(meetingWindow, tx)
	return true
}
