package meshcop

import (
	"fmt"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/loop"
)

var errRoleChanged = fmt.Errorf("this node lost its place in the network: %w", threadrule.ErrNoAnswer)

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
	pending, err := threadrule.Change{
		Active: m.active, Pending: m.Pending(), Attached: m.role != Detached, Busy: m.change != nil,
	}.Plan(changes, delay, m.env.Loop.Rand())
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
	c.timeout = m.env.Loop.After(threadrule.ChangeTimeout, func() { m.finishChange(threadrule.ErrNoAnswer) })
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
