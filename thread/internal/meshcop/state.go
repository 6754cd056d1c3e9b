package meshcop

import (
	"fmt"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
)

const (
	recordName = "thread_datasets"
	// What is left of a delay is saved this many times on its way, but not more often than
	// minCheckpoint, for a restart after which the date is of no help.
	checkpoints   = 8
	minCheckpoint = 10 * time.Second
)

// record holds the datasets as hex TLVs. The pending one has the delay that was left when it was saved.
type record struct {
	Active      string    `json:"active"`
	Pending     string    `json:"pending,omitempty"`
	PendingEnds time.Time `json:"pending_ends,omitzero"`
}

func (r record) decode() (active, pending dataset.Dataset, err error) {
	if r.Active != "" {
		if active, err = dataset.ParseHex(r.Active); err != nil {
			return active, pending, fmt.Errorf("the stored active dataset is damaged: %w", err)
		}
	}
	if r.Pending != "" {
		if pending, err = dataset.ParseHex(r.Pending); err != nil {
			return active, pending, fmt.Errorf("the stored pending dataset is damaged: %w", err)
		}
	}
	return active, pending, nil
}

// Stored returns the active dataset in a node's records, given their Load function.
func Stored(load func(record string, value any) (bool, error)) (dataset.Dataset, error) {
	var r record
	if _, err := load(recordName, &r); err != nil {
		return dataset.Dataset{}, err
	}
	active, _, err := r.decode()
	return active, err
}

func (m *Manager) load() error {
	var r record
	found, err := m.env.Store.Load(recordName, &r)
	if err != nil {
		return err
	}
	active, pending, err := r.decode()
	if err != nil {
		return err
	}
	m.own, m.active, m.storedEnd = active, active, r.PendingEnds
	m.startDelay(pending)
	m.scheduleCheckpoint()

	if seed := asActive(m.config.Seed); !found && seed.Has(dataset.NetworkKey) {
		if err := seed.CheckComplete(); err != nil {
			return err
		}
		m.own, m.active = seed, seed
		m.save()
	}
	return nil
}

func (m *Manager) save() {
	r := record{Active: m.own.Hex(), Pending: m.Pending().Hex()}
	if !m.pending.IsZero() && !m.epoch.IsZero() {
		r.PendingEnds = m.epoch.Add(m.pendingEnds).UTC()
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

// SetDate tells the manager the date, so that the time for which the node was down counts towards a
// stored delay, as it has for the rest of the network. A date can only shorten the delay: a host
// without a battery starts in the past.
func (m *Manager) SetDate(now time.Time) {
	m.epoch = now.Add(-m.env.Loop.Now())
	if left := m.storedEnd.Sub(now); !m.storedEnd.IsZero() && left < m.Pending().Delay() {
		m.startDelay(m.pending.WithDelay(left))
	}
	m.storedEnd = time.Time{}
}
