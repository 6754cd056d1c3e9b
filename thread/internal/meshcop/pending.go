package meshcop

import (
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/threadrule"
)

// The delays that a leader allows.
const (
	minDelay = threadrule.MinDelay
	// DefaultDelay is also the least for a new network key: a node that misses that is lost for good.
	DefaultDelay = threadrule.KeyDelay
	maxDelay     = threadrule.MaxDelay
)

func checkPending(d dataset.Dataset) error {
	for _, field := range []dataset.Type{dataset.ActiveTimestamp, dataset.PendingTimestamp, dataset.DelayTimer} {
		if !d.Has(field) {
			return missing(field)
		}
	}
	return d.Check()
}

// setPending starts the delay of a pending dataset, or for the empty one ends it.
func (m *Manager) setPending(pending dataset.Dataset) {
	if !pending.IsZero() && pending.PendingTimestamp() != m.PendingTimestamp() {
		m.env.Log.Info("a dataset is pending", "dataset", pending.Only(m.active.Changes(pending)...))
	}
	m.startDelay(pending)
	m.storedEnd = time.Time{}
	m.save()
}

func (m *Manager) startDelay(pending dataset.Dataset) {
	m.pending = pending
	m.delayTimer.Stop()
	if !pending.IsZero() {
		delay := min(pending.Delay(), maxDelay)
		m.pendingEnds = m.env.Loop.Now() + delay
		m.delayTimer.Reset(delay)
	}
}

func (m *Manager) delayEnded() {
	pending := m.pending
	next := completed(pending, m.active)
	if !m.supersedesActive(pending) || next.Check() != nil {
		m.count.stale.Inc()
		m.setPending(dataset.Dataset{})
		return
	}
	m.count.applied.Inc()
	// Both change in one write, so that no power cut leaves the old dataset and no pending one.
	m.own = next
	m.setPending(dataset.Dataset{})
	m.setActive(next)
	m.publish()
}

// supersedesActive lets an older timestamp pass with a new key, as that is a move into another network.
func (m *Manager) supersedesActive(pending dataset.Dataset) bool {
	return pending.ActiveTimestamp().After(m.ActiveTimestamp()) || m.alters(pending, dataset.NetworkKey)
}

// alters reports whether d has another value than the active dataset for one of the fields.
func (m *Manager) alters(d dataset.Dataset, fields ...dataset.Type) bool {
	return len(m.active.Changes(d.Only(fields...))) > 0
}

// cutsOff reports whether a node that has d can no longer talk to one that has the active dataset.
func (m *Manager) cutsOff(d dataset.Dataset) bool {
	return m.alters(d, dataset.Channel, dataset.PANID, dataset.MeshLocalPrefix, dataset.NetworkKey)
}

func (m *Manager) leastDelay(pending dataset.Dataset) time.Duration {
	if m.alters(pending, dataset.NetworkKey) {
		return DefaultDelay
	}
	return minDelay
}
