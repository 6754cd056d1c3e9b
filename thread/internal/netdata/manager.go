package netdata

import (
	"bytes"
	"log/slog"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// Config connects a Manager to its node.
type Config struct {
	Loop  *loop.Loop
	Stats *stats.Set
	Log   *slog.Logger
	// TMF is the node's management endpoint. The manager serves "a/sd" on it.
	TMF *coap.Endpoint
	// Locator returns the mesh-local address of an RLOC16 or ALOC16.
	Locator func(rloc16 uint16) netip.Addr
	// HasRouter reports whether a router ID is allocated. It is asked only of a leader.
	HasRouter func(id uint8) bool
	// HasChild reports whether a child is attached, or is being restored. It is asked only of a router.
	HasChild func(rloc16 uint16) bool
}

type role uint8

const (
	detached role = iota
	following
	resuming // the leader, without the data that it had before a restart
	leading
)

// Manager holds a node's network data. The node tells it of each change of role with Detach, Follow,
// Lead or Resume.
type Manager struct {
	config   Config
	data     *Data
	watchers []func(stable bool)

	role      role
	rloc16    uint16
	partition uint32

	// The leader's side.
	retirement  [idMask + 1]time.Duration // when each unused context ID becomes free
	retireTimer *loop.Timer
	compress    []netip.Prefix

	local registration
	count counters
}

type counters struct {
	malformed, refused, full, registrations *stats.Counter
}

// New returns the manager of a detached node, with empty data.
func New(config Config) *Manager {
	m := &Manager{config: config, data: &Data{}, count: counters{
		malformed:     config.Stats.Counter("thread_netdata_malformed"),
		refused:       config.Stats.Counter("thread_netdata_refused"),
		full:          config.Stats.Counter("thread_netdata_full"),
		registrations: config.Stats.Counter("thread_netdata_registrations"),
	}}
	m.retireTimer = config.Loop.NewTimer(m.refresh)
	m.local = registration{timer: config.Loop.NewTimer(m.synchronize), as: noRLOC16}
	config.TMF.Handle(serverDataPath, m.serveRegistration)
	return m
}

// Data returns the current version, which is never nil.
func (m *Manager) Data() *Data { return m.data }

// Self returns the node's RLOC16, if it is attached and has the partition's data.
func (m *Manager) Self() (rloc16 uint16, attached bool) {
	return m.rloc16, m.role == following || m.role == leading
}

// Watch adds a function to call after each change of the data or its versions, within the call that
// made it. Its argument tells whether the stable version or subset changed too. Of the manager's
// methods it may call only Data, Self, Publish and Compress.
func (m *Manager) Watch(changed func(stable bool)) { m.watchers = append(m.watchers, changed) }

// Set takes the value of a Network Data TLV from a neighbour, with the versions of its Leader Data TLV.
// Whether these are newer is for the caller to judge. A node that keeps only the stable subset says
// so. A leader ignores the call, except for the first one after Resume.
func (m *Manager) Set(version, stableVersion uint8, value []byte, stableOnly bool) error {
	d, err := Parse(value)
	if err == nil && stableOnly {
		d, err = Parse(d.stable)
	}
	if err != nil {
		m.count.malformed.Inc()
		return err
	}
	d.Version, d.StableVersion = version, stableVersion
	switch m.role {
	case leading:
	case resuming:
		m.restore(d)
	default:
		m.install(d)
	}
	return nil
}

func (m *Manager) install(d *Data) {
	old := m.data
	stable := d.StableVersion != old.StableVersion || !bytes.Equal(d.stable, old.stable)
	if !stable && d.Version == old.Version && bytes.Equal(d.full, old.full) {
		return
	}
	m.data = d
	m.checkSoon()
	for _, changed := range m.watchers {
		changed(stable)
	}
}

// Detach says that the node has left its partition. The data stays until it is replaced.
func (m *Manager) Detach() { m.become(detached, m.rloc16, m.partition) }

// Follow says that the node is a child or a router, or has another RLOC16 or partition than before.
func (m *Manager) Follow(rloc16 uint16, partition uint32) { m.become(following, rloc16, partition) }

// Lead says that the node has begun a partition. The data starts anew, with the node's own entries.
func (m *Manager) Lead(rloc16 uint16, partition uint32) {
	m.become(leading, rloc16, partition)
	versions := m.config.Loop.Rand().Uint32()
	d := &Data{}
	m.register(d, m.local.entries().offeredBy(rloc16))
	m.commit(d, &Data{Version: uint8(versions), StableVersion: uint8(versions >> 8)})
}

// Resume says that the node leads its partition again after a restart. Registrations go unanswered
// until Set brings back the data, from a neighbour or from the node's own store.
func (m *Manager) Resume(rloc16 uint16, partition uint32) { m.become(resuming, rloc16, partition) }

// Resuming reports whether the leader still waits for its data, and so must not hand any out.
func (m *Manager) Resuming() bool { return m.role == resuming }

func (m *Manager) become(r role, rloc16 uint16, partition uint32) {
	if partition != m.partition {
		m.local.as = noRLOC16
	}
	m.role, m.rloc16, m.partition = r, rloc16, partition
	m.retireTimer.Stop()
	clear(m.retirement[:])
	m.registerAnew()
}
