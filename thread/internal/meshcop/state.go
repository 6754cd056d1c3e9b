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
	Replaced    string    `json:"replaced,omitempty"`
}

// Stored is what a node's records hold. The pending dataset has the delay of when it was saved.
type Stored struct {
	dataset.Set
	pendingEnds time.Time
}

// Load reads the datasets through the Load function of a node's records.
func Load(load func(record string, value any) (bool, error)) (Stored, error) {
	var r record
	_, err := load(recordName, &r)
	parse := func(which, tlvs string) (d dataset.Dataset) {
		if tlvs != "" && err == nil {
			if d, err = dataset.ParseHex(tlvs); err != nil {
				err = fmt.Errorf("the stored %s dataset is damaged: %w", which, err)
			}
		}
		return d
	}
	set := dataset.Set{Active: parse("active", r.Active), Pending: parse("pending", r.Pending), Replaced: parse("replaced", r.Replaced)}
	return Stored{set, r.PendingEnds}, err
}

func (m *Manager) load() error {
	stored, err := Load(m.env.Store.Load)
	if err != nil {
		return err
	}
	m.own, m.active, m.replaced, m.storedEnd = stored.Active, stored.Active, stored.Replaced, stored.pendingEnds
	m.startDelay(stored.Pending)
	m.scheduleCheckpoint()

	switch seed := asActive(m.config.Seed); {
	case !seed.Has(dataset.NetworkKey):
	case m.own.IsZero():
		if err := seed.CheckComplete(); err != nil {
			return err
		}
		m.own, m.active = seed, seed
		m.save()
	case !seed.Equal(m.own):
		m.env.Log.Warn("the configuration's dataset counts only at the first start, and the stored one differs; "+
			"`brd dataset import` replaces that", "fields", fmt.Sprint(m.own.Changes(seed)))
	}
	return nil
}

func (m *Manager) save() {
	r := record{Active: m.own.Hex(), Pending: m.Pending().Hex(), Replaced: m.replaced.Hex()}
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
