package meshcop

import (
	"errors"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// The pause before an offer lets a partition that has just merged settle. It doubles with each try.
const (
	firstOfferPause = 5 * time.Second
	lastOfferPause  = 5 * time.Minute
)

// offer is a member's attempt to give the leader its newer datasets.
type offer struct {
	timer    *loop.Timer
	pause    time.Duration
	exchange *coap.Exchange
	// pending is a newer pending dataset that the network's has displaced. It is offered once.
	pending     dataset.Dataset
	pendingEnds time.Duration
}

func (o *offer) stop() {
	o.timer.Stop()
	o.exchange.Cancel()
	o.pause, o.exchange = 0, nil
}

func (m *Manager) ownIsNewer() bool { return m.own.ActiveTimestamp().After(m.ActiveTimestamp()) }

func (m *Manager) scheduleOffer() {
	o := &m.offer
	if m.role == Member && o.exchange == nil && !o.timer.Running() && (m.ownIsNewer() || !o.pending.IsZero()) {
		o.pause = min(max(2*o.pause, firstOfferPause), lastOfferPause)
		o.timer.Reset(o.pause)
	}
}

func (m *Manager) offerPending() {
	m.offer.pending, m.offer.pendingEnds = m.pending, m.pendingEnds
	m.scheduleOffer()
}

func (m *Manager) sendOffer() {
	o := &m.offer
	pending, left := o.pending, o.pendingEnds-m.env.Loop.Now()
	o.pending = dataset.Dataset{}
	again := func(error) {
		o.exchange = nil
		m.scheduleOffer()
	}
	switch {
	case left > 0 && pending.PendingTimestamp().After(m.PendingTimestamp()):
		o.exchange = m.askLeader(pathPendingSet, pending.WithDelay(left), again)
	case m.ownIsNewer() && m.pending.ActiveTimestamp() != m.own.ActiveTimestamp():
		o.exchange = m.askLeader(pathActiveSet, m.own, again)
	default: // nothing is left to offer, or the network is on its way to this node's dataset
		m.scheduleOffer()
		return
	}
	m.count.offers.Inc()
}

// askLeader sends a set command.
func (m *Manager) askLeader(path string, d dataset.Dataset, done func(error)) *coap.Exchange {
	request := coap.Message{To: m.anycast(leaderALOC), Path: path, Payload: d.Bytes()}
	return m.config.Management.Post(request, func(response coap.Response, err error) {
		state, _ := tlv.List(response.Payload).U8(tlvState)
		switch {
		case errors.Is(err, coap.ErrReset), err == nil && state != stateAccept:
			done(threadrule.ErrRejected)
		case err != nil:
			done(threadrule.ErrNoAnswer)
		default:
			done(nil)
		}
	})
}
