// Package ncp drives a network co-processor, a dongle with OpenThread's NCP firmware, as a mesh.Network.
// The dongle runs Thread. brd owns the dataset, chooses what to publish, and carries IPv6 to the host.
package ncp

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/firmware"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/spinel"
)

// stepTimeout covers the packets that are ahead on a line of 115200 baud, and a write to the flash.
const stepTimeout = time.Second

type step = firmware.Step

var get, set = firmware.Get, firmware.Set

// Config sets up a node.
type Config struct {
	Radio spinel.URL
	// Secret makes the host's addresses, so that they outlast the dongle.
	Secret [8]byte
	// TxPower is in dBm; nil leaves the radio's default.
	TxPower *int8
	// BorderRouter makes the node route between the mesh and its host's other networks.
	BorderRouter bool
	// Prefix is the /64 that a border router offers while the network has no better one.
	Prefix netip.Prefix
	// Seed is the active dataset to begin with if none is stored. Without either, a border router forms
	// a network of its own, and any other node waits as "unconfigured".
	Seed dataset.Dataset
	// RadioChanged, if set, is told when the dongle has become ready, or is no longer.
	RadioChanged func(up bool)
}

// Node is a Thread node that runs in a dongle. Except for Run, its methods are called under the loop's lock.
type Node struct {
	env     mesh.Env
	config  Config
	client  firmware.Client
	journal firmware.Journal
	count   counters
	radio   mesh.RadioStatus
	stopped bool

	connection
	// oversized counts, for each table, the times in a row that asking for it made the firmware fall silent.
	oversized map[spinel.Property]int
	lookTimer *loop.Timer

	datasets datasets
	scan     energyScan
	lan      mesh.LAN
	nat64    netip.Prefix
	// seen is the latest view, and place what came of the latest one in which the node was attached.
	seen   view
	place  place
	joined []mesh.Pair
	dns    dnsServer
	gate   *mesh.Gate
}

// connection is what ends with each fault of the dongle.
type connection struct {
	connected    bool
	capabilities map[uint32]bool

	// steps are still to be sent, one at a time, and then follows them. asking is the one on its way.
	steps  []step
	then   func()
	asking *step
	// stale says that something has changed since the view that is being read was begun.
	stale bool

	published published
	// retries take refused entries out of published, at retryAt.
	retries []func()
	retryAt time.Duration

	outbox outbox
}

type counters struct {
	faults, swapped, refused, overflows         *stats.Counter
	queueFull, txRefused, txLost, detached      *stats.Counter
	malformed, filtered, multicast, routesShort *stats.Counter
}

var _ interface {
	mesh.Network
	mesh.LANFollower
	mesh.GroupMember
	mesh.DNSCarrier
	mesh.NAT64Announcer
} = (*Node)(nil)

// New returns a node that is down until Run has found the dongle.
func New(env mesh.Env, config Config) (*Node, error) {
	counter := env.Stats.Counter
	n := &Node{
		env: env, config: config, journal: firmware.Journal{Loop: env.Loop, Log: env.Log},
		radio:     mesh.RadioStatus{Fault: "looking for the radio"},
		oversized: map[spinel.Property]int{}, lan: mesh.LAN{Up: true}, gate: mesh.NewGate(env),
		count: counters{
			faults: counter("ncp_faults"), swapped: counter("ncp_radio_swapped"), refused: counter("ncp_entries_refused"),
			overflows: counter("ncp_firmware_overflows"), queueFull: counter("ncp_tx_queue_full"), txRefused: counter("ncp_tx_refused"),
			txLost: counter("ncp_tx_unconfirmed"), detached: counter("ncp_tx_detached"), malformed: counter("ncp_malformed"),
			filtered: counter("ncp_filtered"), multicast: counter("thread_multicast_ignored"), routesShort: counter("thread_lan_routes_omitted"),
		},
	}
	n.client = spinel.NewClient(env.Loop, config.Radio, events{n}, env.Stats)
	n.lookTimer, n.scan.timer = env.Loop.NewTimer(n.look), env.Loop.NewTimer(n.endScan)
	n.datasets.timeout = env.Loop.NewTimer(n.changeOverdue)
	return n, n.loadDatasets()
}

// Run keeps the dongle working until ctx ends. It returns with Thread off and the port closed.
func (n *Node) Run(ctx context.Context) { n.client.Run(ctx) }

// Radio tells whether the dongle is ready, or why not, and what is known of it.
func (n *Node) Radio() mesh.RadioStatus { return n.radio }

// Stop withdraws what the node has published. The leader hears of it if Run goes on a little longer.
func (n *Node) Stop() {
	n.stopped = true
	n.lookTimer.Stop()
	n.scan.timer.Stop()
	n.finishChange(errLostPlace)
	if n.radio.Ready {
		n.run(n.publishSteps(published{groups: n.published.groups}), func() {})
	}
}

// run replaces the steps that are still to be sent.
func (n *Node) run(steps []step, then func()) {
	n.steps, n.then = steps, then
	n.advance()
}

func (n *Node) advance() {
	switch then := n.then; {
	case n.asking != nil:
	case len(n.steps) > 0:
		n.asking, n.steps = &n.steps[0], n.steps[1:]
		n.asking.Perform(n.client, stepTimeout, func() {
			n.asking = nil
			n.advance()
		})
	case then != nil:
		n.then = nil
		then()
	}
}

func (n *Node) setReady(ready bool) {
	if ready == n.radio.Ready {
		return
	}
	if n.radio.Ready = ready; ready {
		n.radio.Fault = ""
		n.journal.Ready(n.radio)
	}
	if n.config.RadioChanged != nil {
		n.config.RadioChanged(ready)
	}
}

// events keeps the methods of spinel.Handler out of Node's API.
type events struct{ *Node }

func (n events) Connected(c spinel.Connection) {
	n.radio.Device, n.radio.Line, n.connected = c.Device, c.Line, true
	if !n.stopped {
		n.run(n.startSteps(), n.install)
	}
}

func (n events) Disconnected(cause error) {
	if !n.stopped && !errors.Is(cause, errErased) {
		if n.radio.Ready {
			n.count.faults.Inc()
		}
		n.journal.Fault(cause)
	}
	if errors.Is(cause, firmware.ErrHung) && n.asking != nil {
		n.blameTable(n.asking.Request.Property)
	}
	n.count.txLost.Add(len(n.outbox.waiting) + n.outbox.unconfirmed)
	n.radio.Fault, n.connection, n.seen = cause.Error(), connection{}, view{}
	n.lookTimer.Stop()
	n.scan.timer.Stop()
	n.finishChange(errLostPlace)
	n.setReady(false)
	n.env.NoteChange()
}

func (n events) Notified(f spinel.Frame) {
	switch f.Property {
	case propPackets:
		n.receive(f.Value)
	case propAskLeader:
		n.leaderAnswered(f.Value)
	case spinel.PropEnergyScanResult, spinel.PropScanState:
		n.scanReported(f)
	case spinel.PropLastStatus:
		n.count.overflows.Inc()
	case propInterfaceUp, propStackUp, propRole, propKeySequence, propPartitionID, propPrefixes, propRoutes, propAddresses,
		propNeighbors, propChildren, spinel.PropChannel, spinel.PropPANID:
		n.lookSoon()
	}
}

func (n events) Check() {
	if n.radio.Ready && n.then == nil && !n.stopped {
		n.run([]step{n.aliveStep()}, n.rest)
	}
}

func (n events) Stopping(done func()) {
	n.stopped = true
	steps := offSteps()
	for i := range steps {
		steps[i].Refused = func() {} // it may be firmware of the wrong kind
	}
	n.run(append(n.steps[:len(n.steps):len(n.steps)], steps...), done)
}
