package link

import (
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// errand is why the radio is busy.
type errand uint8

const (
	idle errand = iota
	sendingDirect
	answeringPoll
	meetingWindow
	sendingPoll
	sendingBeacon
	scanning
	visiting
)

// flight is the frame that the radio has.
type flight struct {
	errand errand
	// to is nil for a broadcast or a stranger, and packet for a frame that the link made itself.
	to     *Neighbor
	packet *mac.Packet
	// frame is in the clear; the radio may have yet to give it a counter.
	frame   mac.Frame
	byRadio bool
	psdu    []byte
}

type transmitter struct {
	direct *mac.Queue
	adding *mac.Packet // whose refusal Send reports itself
	resume *loop.Timer
	flight flight
	seq    uint8
	// directsTurn keeps children with short CSL periods from taking all the air.
	directsTurn bool

	// A frame is repeated with its old counter, so that its receiver knows a duplicate. That is right only
	// until the receiver may have seen a higher one, so these give the order of the latest frame, of the
	// latest secured broadcast, and of the latest frame before the keys or addresses changed.
	order, lastBroadcast, lastChange uint64

	outgoing [mac.MaxFrame]byte
}

func (l *Link) forgetRepeats() { l.lastChange = l.order }

// transmitNext gives the radio its most urgent errand, if it is free.
func (l *Link) transmitNext() {
	if l.flight.errand != idle || l.scanNext() {
		return
	}
	if l.up && l.configured {
		secures := l.canSecure()
		if l.beginVisit() || secures && (l.sendPoll() || l.answerPoll() || !l.directsTurn && l.meetWindow()) ||
			l.sendBeacon() || l.sendDirect(secures) || secures && l.directsTurn && l.meetWindow() {
			return
		}
	}
	if l.direct.Frames() > 0 {
		l.direct.Expire(l.loop.Now())
		l.wakeAt(l.direct.ExpireAt())
	}
}

func (l *Link) sendDirect(secures bool) bool {
	now := l.loop.Now()
	p, resumeAt := l.direct.Next(now)
	for p != nil && l.broken.has(envelopeOf(p).fragmentOf, now) {
		l.count.forwardBroken.Inc()
		l.direct.Take(p, now)
		l.direct.Abandon()
		l.direct.Release(p)
		p, resumeAt = l.direct.Next(now)
	}
	if p == nil {
		l.wakeAt(resumeAt)
		return false
	}
	e := envelopeOf(p)
	if e.security == Secured && !secures {
		return false
	}
	l.direct.Take(p, now)
	l.directsTurn = false
	tx := mac.Transmission{Channel: e.channel}
	if !e.dst.IsBroadcast() {
		tx.Retries = directRetries
	}
	if e.security == Secured && e.order < l.lastBroadcast {
		e.repeat = e.repeat[:0]
	}
	l.flight = flight{errand: sendingDirect, to: l.neighbors[e.dst], packet: p, frame: l.header(e)}
	l.launch(tx)
	if e.security == Secured && e.dst.IsBroadcast() {
		l.lastBroadcast = l.order
		l.broadcastOverheard()
	}
	return true
}

// launch completes l.flight and transmits it.
func (l *Link) launch(tx mac.Transmission) {
	f := &l.flight
	e := &envelope{}
	if f.packet != nil {
		e, f.frame.Payload = envelopeOf(f.packet), f.packet.Payload()
	}
	overtaken := e.security == Secured && (f.to == nil || f.to.lastSent != e.order)
	if len(e.repeat) > 0 && e.order > l.lastChange && !overtaken {
		f.psdu = append(l.outgoing[:0], e.repeat...)
	} else {
		l.seq++
		f.frame.Seq = l.seq
		f.psdu, f.byRadio = l.secure(l.outgoing[:0], &f.frame, e.kek)
	}
	l.order++
	if e.order = l.order; f.to != nil && e.security == Secured {
		f.to.lastSent = l.order
	}
	tx.Frame, tx.Seal = f.psdu, f.byRadio
	l.radio.Transmit(tx)
}

// keepForRepeat saves the frame that failed as it was on the air.
func (l *Link) keepForRepeat(f *flight, result mac.TxResult) {
	e := envelopeOf(f.packet)
	e.repeat = e.repeat[:0]
	if !f.byRadio {
		e.repeat = append(e.repeat, f.psdu...)
	} else if c := l.keys.ByIndex(result.KeyIndex); result.Sealed && c != nil {
		f.frame.Security.KeyIndex, f.frame.Security.Counter = result.KeyIndex, result.Counter
		e.repeat = f.frame.AppendSealed(e.repeat, c.Frames, l.config.Ext)
	}
}

func (l *Link) transmitDone(result mac.TxResult) {
	f := &l.flight
	if f.errand == idle || f.errand == scanning {
		return // meant for the radio's previous handler
	}
	l.count.tx[min(result.Status, mac.TxAborted)].Inc()
	if f.errand == visiting {
		l.loop.After(l.visit.dwell, l.endVisit)
		return
	}
	if result.Sealed {
		l.radioUsed(result.Counter)
	}
	if result.Ack != nil && f.to != nil {
		l.readAck(f.to, result.Ack)
	}
	if f.packet != nil && result.Status != mac.TxOK {
		l.keepForRepeat(f, result)
	}
	// The radio counts as busy until the queues are in order.
	to, ended := f.to, false
	switch f.errand {
	case sendingDirect:
		ended = l.directDone(f.packet, result.Status)
		if result.FramePending && to != nil && to == l.polling.parent {
			l.polling.due = true
		}
	case answeringPoll, meetingWindow:
		ended = to.mailDone(f, result.Status)
	case sendingPoll:
		ended = l.pollDone(to, result)
	}
	f.errand = idle
	if to != nil {
		to.tend()
	}
	if ended {
		to.transmitted(result.Status == mac.TxOK)
	}
	l.transmitNext()
}

// directDone reports whether the frame was acknowledged or ran out of attempts.
func (l *Link) directDone(p *mac.Packet, status mac.TxStatus) bool {
	var failures int
	switch status {
	case mac.TxOK:
		l.advance(l.direct, p)
		return true
	case mac.TxNoAck:
		if failures = p.Missed(); failures == directRounds {
			l.abandon(l.direct, p, mac.Unacknowledged)
			return true
		}
	default:
		if failures = p.Deferred(); failures == maxDeferrals {
			l.abandon(l.direct, p, mac.Dropped)
			return false
		}
	}
	window := mac.RetryWindow(failures)
	l.direct.Retry(l.loop.Now() + l.loop.Between(window/2, window))
	return false
}

func (l *Link) advance(q *mac.Queue, p *mac.Packet) {
	e := envelopeOf(p)
	e.repeat = e.repeat[:0]
	if p.Unsent() == 1 {
		l.ended(p, mac.Delivered)
	}
	q.Advance()
}

func (l *Link) abandon(q *mac.Queue, p *mac.Packet, outcome mac.Outcome) {
	if outcome == mac.Unacknowledged {
		l.count.txUndelivered.Inc()
	} else {
		l.count.txDeferredOut.Inc()
	}
	l.ended(p, outcome)
	q.Abandon()
	q.Release(p)
}
