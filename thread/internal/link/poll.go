package link

import (
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

const (
	pollRetries   = 7
	minPollPeriod = 10 * time.Millisecond
	// A poll that failed is repeated after repollTime. One whose frame did not come is repeated at once,
	// but only so often in a row.
	repollTime     = time.Second
	maxQuickPolls  = 4
	deferredPollIn = 50 * time.Millisecond
)

var dataRequest = []byte{commandDataRequest}

// polling is this device's side of being a sleepy child.
type polling struct {
	parent *Neighbor
	period time.Duration
	timer  *loop.Timer // ends the period, or the wait
	due    bool
	// waiting says that the parent has announced a frame.
	waiting    bool
	quickPolls int
}

// SetPolling makes this device a sleepy child: its receiver is off, but for a poll of parent in every
// period and what that announces. A nil parent, or its removal, turns the receiver on again.
func (l *Link) SetPolling(parent *Neighbor, period time.Duration) {
	p := &l.polling
	if parent == nil || parent.removed {
		*p = polling{timer: p.timer}
		p.timer.Stop()
	} else {
		p.parent, p.period = parent, max(period, minPollPeriod)
		p.timer.Within(p.period)
	}
	l.setWaiting(p.waiting)
}

// Poll polls the parent of SetPolling now, as when an answer is expected.
func (l *Link) Poll() {
	if p := &l.polling; p.parent != nil {
		p.due = true
		l.transmitNext()
	}
}

func (l *Link) setWaiting(waiting bool) {
	l.polling.waiting = waiting
	if asleep := l.polling.parent != nil && !waiting; asleep != l.config.Asleep {
		if l.config.Asleep = asleep; l.configured {
			l.tune()
		}
	}
}

func (l *Link) pollTimerFired() {
	p := &l.polling
	if p.waiting {
		l.setWaiting(false)
		if p.quickPolls++; p.quickPolls > maxQuickPolls {
			p.quickPolls = 0
			p.timer.Reset(p.period)
			return
		}
	}
	l.Poll()
}

func (l *Link) sendPoll() bool {
	p := &l.polling
	if !p.due || p.waiting {
		return false
	}
	p.due = false
	p.timer.Stop()
	e := envelope{src: l.ownAddr(), dst: p.parent.Addr()}
	if _, attaching := e.src.Ext(); attaching {
		e.dst = p.parent.ext.Addr()
	}
	f := l.header(&e)
	f.Type, f.Payload = mac.TypeCommand, dataRequest
	l.count.pollsSent.Inc()
	l.flight = flight{errand: sendingPoll, to: p.parent, frame: f}
	l.launch(mac.Transmission{Retries: pollRetries})
	return true
}

// pollDone reports whether the poll was acknowledged or ran out of attempts.
func (l *Link) pollDone(parent *Neighbor, result mac.TxResult) bool {
	p := &l.polling
	switch {
	case parent != p.parent:
		return false
	case result.Status == mac.TxNoAck:
		p.timer.Reset(min(p.period, repollTime))
		return true
	case result.Status != mac.TxOK:
		p.timer.Reset(l.loop.Between(deferredPollIn/2, deferredPollIn))
		return false
	case result.FramePending:
		l.setWaiting(true)
		p.timer.Reset(pollWindow)
	default:
		p.timer.Reset(p.period)
	}
	parent.lastHeard = l.loop.Now()
	return true
}

// heardWhilePolling takes a unicast frame, which ends the wait if it is the parent's.
func (l *Link) heardWhilePolling(sender *Neighbor, f *mac.Frame) {
	p := &l.polling
	if sender == nil || sender != p.parent {
		return
	}
	l.setWaiting(false)
	p.quickPolls, p.due = 0, p.due || f.FramePending
	p.timer.Reset(p.period)
	l.transmitNext()
}
