package meshcop

import (
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/threadrule"
)

const (
	recordName = threadrule.DatasetRecord
	// What is left of a delay is saved this many times on its way, but not more often than
	// minCheckpoint, for a restart after which the date is of no help.
	checkpoints   = 8
	minCheckpoint = 10 * time.Second
)

// Stored is what a node's records hold. The pending dataset has the delay of when it was saved.
type Stored struct {
	dataset.Set
	pendingEnds time.Time
}

// Load reads the datasets through the Load function of a node's records.
func Load(load func(record string, value any) (bool, error)) (Stored, error) {
	set, pendingEnds, err := threadrule.LoadDatasets(load)
	return Stored{set, pendingEnds}, err
}

func (m *Manager) load() error {
	stored, err := Load(m.env.Store.Load)
	if err != nil {
		return err
	}
	m.own, m.active, m.replaced, m.storedEnd = stored.Active, stored.Active, stored.Replaced, stored.pendingEnds
	m.startDelay(stored.Pending)
	m.scheduleCheckpoint()

	seed, err := threadrule.Seed(m.config.Seed, m.own, m.env.Log)
	if !seed.IsZero() {
		m.own, m.active = seed, seed
		m.save()
	}
	return err
}

func (m *Manager) save() {
	r := threadrule.Datasets{Active: m.own.Hex(), Pending: m.Pending().Hex(), Replaced: m.replaced.Hex()}
	if !m.pending.IsZero() && m.date != nil {
		r.PendingEnds = m.date().Add(m.pendingEnds - m.env.Loop.Now()).UTC()
	}
	m.env.Store.Save(recordName, r, nil)
	m.scheduleCheckpoint()
}

func (m *Manager) scheduleCheckpoint() {
	m.checkpointTimer.Stop()
	if !m.pending.IsZero() {
		m.checkpointTimer.Reset(max(m.Pending().Delay()/checkpoints, minCheckpoint))
	}
}

// SetCalendar gives the manager the date, so that the time for which the node was down counts towards a
// stored delay, as it has for the rest of the network. A date can only shorten the delay: a host
// without a battery starts in the past. Its clock is set later, so each save asks anew.
func (m *Manager) SetCalendar(date func() time.Time) {
	m.date = date
	if left := m.storedEnd.Sub(date()); !m.storedEnd.IsZero() && left < m.Pending().Delay() {
		m.startDelay(m.pending.WithDelay(left))
	}
	m.storedEnd = time.Time{}
}
