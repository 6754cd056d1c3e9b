// Package meshcop keeps a Thread node's active and pending datasets, and brings them into line with
// the network's: through MLE from the leader down, and through management commands up to it.
package meshcop

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/loop"
)

// What Thread fixes.
const (
	managementPort   = 61631
	leaderALOC       = 0xfc00
	commissionerALOC = 0xfc30 // plus the low three bits of the session ID
)

// Role is what the manager needs to know of the node's role.
type Role uint8

// The roles.
const (
	Detached Role = iota
	// Member is a child, or a router that does not lead.
	Member
	Leader
)

// Config connects a Manager to its node. New calls none of the functions, and any may be nil.
type Config struct {
	// Management is the endpoint on Thread's management port. The manager adds its resources to it.
	Management *coap.Endpoint
	// Seed is the active dataset if none is stored. One without a network key only steers Form.
	Seed dataset.Dataset
	// Apply is called whenever Active has changed, from within the call or event that changed it.
	Apply func(previous, active dataset.Dataset)
	// Publish is called on the leader when a dataset has changed. It raises both versions of the
	// network data, which makes every node compare its timestamps.
	Publish func()
	// Commissioner returns the session ID in the network data, if a commissioner is active.
	Commissioner func() (sessionID uint16, active bool)
}

// Manager holds one node's datasets.
type Manager struct {
	env    mesh.Env
	config Config
	role   Role

	// active is the dataset in use, and own the stored one. They differ only while the node is
	// attached to a partition whose dataset is older.
	active, own dataset.Dataset
	// replaced is the dataset of the network that Replace left, whose only copy this may be.
	replaced    dataset.Dataset
	pending     dataset.Dataset
	pendingEnds time.Duration
	// date is nil unless the node was given a calendar.
	date func() time.Time
	// storedEnd is the date at which the stored pending dataset was to end, until SetCalendar has used it.
	storedEnd time.Time

	delayTimer, checkpointTimer *loop.Timer
	offer                       offer
	change                      *change
	count                       counters
}

type counters struct {
	malformed, accepted, rejected, applied, stale, changesRefused, offers *stats.Counter
}

// New loads the stored datasets. A pending one goes on with the delay that it had left.
func New(env mesh.Env, config Config) (*Manager, error) {
	s := env.Stats
	m := &Manager{env: env, config: config, count: counters{
		malformed:      s.Counter("thread_dataset_malformed"),
		accepted:       s.Counter("thread_dataset_set_accepted"),
		rejected:       s.Counter("thread_dataset_set_refused"),
		applied:        s.Counter("thread_dataset_pending_applied"),
		stale:          s.Counter("thread_dataset_pending_stale"),
		changesRefused: s.Counter("thread_dataset_change_refused"),
		offers:         s.Counter("thread_dataset_offers"),
	}}
	m.delayTimer = env.Loop.NewTimer(m.delayEnded)
	m.checkpointTimer = env.Loop.NewTimer(m.save)
	m.offer.timer = env.Loop.NewTimer(m.sendOffer)
	if err := m.load(); err != nil {
		return nil, err
	}
	m.serve()
	return m, nil
}

// Active returns the dataset to use. It is empty on a node that has no network yet.
func (m *Manager) Active() dataset.Dataset { return m.active }

// Pending returns the pending dataset with the delay that is left, or the empty dataset.
func (m *Manager) Pending() dataset.Dataset {
	if m.pending.IsZero() {
		return m.pending
	}
	return m.pending.WithDelay(m.pendingEnds - m.env.Loop.Now())
}

// Replaced returns the active dataset from before the latest Replace, or the empty dataset.
func (m *Manager) Replaced() dataset.Dataset { return m.replaced }

// ActiveTimestamp returns the value for MLE's Active Timestamp TLV, if it is valid.
func (m *Manager) ActiveTimestamp() dataset.Timestamp { return m.active.ActiveTimestamp() }

// PendingTimestamp returns the value for MLE's Pending Timestamp TLV, if it is valid.
func (m *Manager) PendingTimestamp() dataset.Timestamp { return m.pending.PendingTimestamp() }

// ActiveTLVs returns the value for MLE's Active Operational Dataset TLV, which leaves the timestamp out.
func (m *Manager) ActiveTLVs() []byte { return m.active.Without(dataset.ActiveTimestamp).Bytes() }

// PendingTLVs returns the value for MLE's Pending Operational Dataset TLV; it is empty if there is none.
func (m *Manager) PendingTLVs() []byte { return m.Pending().Without(dataset.PendingTimestamp).Bytes() }

// SetRole follows the node's role. A node that detaches or leads goes back to its own dataset, if it
// had put that aside for an older one.
func (m *Manager) SetRole(role Role) {
	if role == m.role {
		return
	}
	m.role = role
	m.offer.stop()
	if role == Member {
		m.scheduleOffer()
		return
	}
	m.finishChange(errRoleChanged)
	m.use(m.own)
}

// LearnActive takes the active dataset that MLE brought. If this node's own is newer, it uses the
// network's for now and offers its own to the leader. The leader learns from nobody.
func (m *Manager) LearnActive(timestamp dataset.Timestamp, tlvs []byte) error {
	learnt, err := dataset.Parse(tlvs)
	if err == nil {
		learnt = completed(learnt.WithActiveTimestamp(timestamp), m.active)
		err = learnt.Check()
	}
	if err == nil && !timestamp.IsValid() {
		err = missing(dataset.ActiveTimestamp)
	}
	switch {
	case err != nil:
		m.count.malformed.Inc()
		return fmt.Errorf("active dataset: %w", err)
	case m.role == Leader:
	case m.own.ActiveTimestamp().After(timestamp):
		m.use(learnt)
		m.scheduleOffer()
	default:
		m.setActive(learnt)
	}
	return nil
}

// LearnPending takes the pending dataset that MLE brought. If this node had a newer one, it offers
// that to the leader.
func (m *Manager) LearnPending(timestamp dataset.Timestamp, tlvs []byte) error {
	learnt, err := dataset.Parse(tlvs)
	if err == nil {
		learnt = learnt.WithPendingTimestamp(timestamp)
		err = checkPending(learnt)
	}
	if err != nil {
		m.count.malformed.Inc()
		return fmt.Errorf("pending dataset: %w", err)
	}
	if m.role == Leader {
		return nil
	}
	if m.PendingTimestamp().After(timestamp) {
		m.offerPending()
	}
	m.setPending(learnt)
	return nil
}

// DropPending is for a Child ID Response without a pending timestamp: that partition plans no change.
func (m *Manager) DropPending() {
	if !m.pending.IsZero() {
		m.setPending(dataset.Dataset{})
	}
}

// Form makes the dataset of a new network. What the seed says overrides the random values and the channel.
func (m *Manager) Form(channel uint8) {
	formed := threadrule.Form(m.config.Seed, channel, m.env.Loop.Rand())
	m.env.Log.Info("formed a new Thread network", "dataset", formed)
	m.setActive(formed)
}

// Replace gives this node alone another active dataset, and drops the pending one. The node is to
// leave its network first.
func (m *Manager) Replace(active dataset.Dataset) error {
	active = asActive(active)
	if err := active.CheckComplete(); err != nil {
		return err
	}
	m.replace(active)
	return nil
}

// Revise is Replace for a node that keeps its place. It reports false, and changes nothing, unless the node
// is attached and the dataset is a later version of its network's that cuts nobody off.
func (m *Manager) Revise(active dataset.Dataset) bool {
	active = asActive(active)
	if m.role == Detached || !m.pending.IsZero() || active.CheckComplete() != nil || m.cutsOff(active) ||
		!active.ActiveTimestamp().After(m.own.ActiveTimestamp()) {
		return false
	}
	m.offer.stop()
	m.replaced, m.own = m.own, active
	m.save()
	if m.role == Leader {
		m.use(active)
		m.publish()
	}
	m.scheduleOffer()
	return true
}

// Erase is Replace with no dataset.
func (m *Manager) Erase() { m.replace(dataset.Dataset{}) }

func (m *Manager) replace(active dataset.Dataset) {
	m.finishChange(errRoleChanged)
	m.DropPending()
	if !active.Equal(m.own) && !m.own.IsZero() {
		m.replaced = m.own
	}
	m.setActive(active)
}

// Stop saves what is left of the delay, and ends all timers and exchanges.
func (m *Manager) Stop() {
	if !m.pending.IsZero() {
		m.save()
	}
	m.delayTimer.Stop()
	m.checkpointTimer.Stop()
	m.offer.stop()
	m.finishChange(errRoleChanged)
}

func (m *Manager) setActive(active dataset.Dataset) {
	m.offer.stop()
	if !active.Equal(m.own) {
		m.own = active
		m.save()
	}
	m.use(active)
}

func (m *Manager) use(active dataset.Dataset) {
	previous := m.active
	m.active = active
	if active.Equal(previous) {
		return
	}
	if !previous.IsZero() && !active.IsZero() {
		m.env.Log.Info("the active dataset changed", "dataset", active.Only(previous.Changes(active)...))
	}
	if m.config.Apply != nil {
		m.config.Apply(previous, active)
	}
}

func (m *Manager) publish() {
	if m.role == Leader && m.config.Publish != nil {
		m.config.Publish()
	}
}

func (m *Manager) commissioner() (sessionID uint16, active bool) {
	if m.config.Commissioner == nil {
		return 0, false
	}
	return m.config.Commissioner()
}

// anycast returns the management port at an anycast locator.
func (m *Manager) anycast(aloc uint16) netip.AddrPort {
	address := m.active.MeshLocalPrefix().Addr().As16()
	binary.BigEndian.PutUint64(address[8:], 0xff_fe00_0000|uint64(aloc))
	return netip.AddrPortFrom(netip.AddrFrom16(address), managementPort)
}

// asActive removes the TLVs that have no place in an active dataset.
var asActive, completed = threadrule.AsActive, threadrule.Completed

func missing(field dataset.Type) error { return fmt.Errorf("%v: missing from the dataset", field) }
