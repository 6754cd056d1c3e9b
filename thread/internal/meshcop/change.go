package meshcop

import (
	"errors"
	"fmt"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/loop"
)

// changeTimeout leaves room for two tries, and is less than Home Assistant waits for its answer.
const changeTimeout = 9 * time.Second

// Why a change fails, other than for a wrong dataset.
var (
	ErrDetached       = errors.New("this node is not attached to a network")
	ErrPending        = errors.New("another change is pending")
	ErrNoChange       = errors.New("the network has these settings already")
	ErrRejected       = errors.New("the leader rejected the change; another node may have just made one")
	ErrNoAnswer error = noAnswer{}

	errRoleChanged = fmt.Errorf("this node lost its place in the network: %w", ErrNoAnswer)
)

// noAnswer is a timeout, as the errors of package net are.
type noAnswer struct{}

func (noAnswer) Error() string {
	return "the leader did not answer, and may or may not have taken the change"
}

func (noAnswer) Timeout() bool { return true }

// change is this node's request, while the leader has yet to answer it.
type change struct {
	exchange *coap.Exchange
	timeout  *loop.Timer
	done     func(error)
}

// Change moves the whole network, after delay, to the active dataset with changes merged in. Unless it
// returns an error, it calls done once, as a later event or from Stop, with the leader's verdict.
// After a verdict of nil, Pending has the new dataset.
func (m *Manager) Change(changes dataset.Dataset, delay time.Duration, done func(error)) error {
	pending, err := m.plan(asActive(changes), delay)
	if err != nil {
		m.count.changesRefused.Inc()
		return err
	}
	c := &change{done: done}
	if m.role == Leader {
		request := setRequest{tlvs: pending}
		if err := m.takePending(request); err != nil {
			return err
		}
		m.announceChange(request)
		m.env.Loop.After(0, func() { done(nil) })
		return nil
	}
	m.change = c
	c.timeout = m.env.Loop.After(changeTimeout, func() { m.finishChange(ErrNoAnswer) })
	c.exchange = m.askLeader(pathPendingSet, pending, func(err error) {
		if err == nil && pending.PendingTimestamp().After(m.PendingTimestamp()) {
			m.setPending(pending)
		}
		m.finishChange(err)
	})
	return nil
}

func (m *Manager) finishChange(err error) {
	if c := m.change; c != nil {
		m.change = nil
		c.timeout.Stop()
		c.exchange.Cancel()
		c.done(err)
	}
}

// plan returns the pending dataset that makes the changes.
func (m *Manager) plan(changes dataset.Dataset, delay time.Duration) (none dataset.Dataset, err error) {
	if err := changes.Check(); err != nil {
		return none, err
	}
	next := completed(changes, m.active)
	switch least := m.leastDelay(next); {
	case delay < least && least > minDelay:
		return none, fmt.Errorf("%v: a new network key needs at least %v", dataset.DelayTimer, least)
	case delay < least || delay > maxDelay:
		return none, fmt.Errorf("%v: must be from %v to %v", dataset.DelayTimer, least, maxDelay)
	case m.role == Detached:
		return none, ErrDetached
	case !m.pending.IsZero():
		return none, fmt.Errorf("%w, and takes effect in %v", ErrPending, m.Pending().Delay().Round(time.Second))
	case m.change != nil:
		return none, ErrPending
	case next.Without(dataset.ActiveTimestamp).Equal(m.active.Without(dataset.ActiveTimestamp)):
		return none, ErrNoChange
	}

	// Nodes that stay behind look for the network only on the channels of the mask.
	if channel := uint32(1) << next.Channel(); next.ChannelMask()&channel == 0 && !changes.Has(dataset.ChannelMask) {
		next = next.WithChannelMask(next.ChannelMask() | channel)
	}
	newer := m.ActiveTimestamp().Next(m.env.Loop.Rand())
	if !newer.IsValid() {
		return none, fmt.Errorf("%v: the network's is the last one possible", dataset.ActiveTimestamp)
	}
	if !changes.Has(dataset.ActiveTimestamp) || !m.supersedesActive(changes) {
		next = next.WithActiveTimestamp(newer)
	}
	next = next.WithPendingTimestamp(newer).WithDelay(delay)
	return next, next.Check()
}
