// Package pikrit is the source-routed Pikrit protocol, as coordinator, active or passive participant.
// Section numbers are those of the thesis that defines it; docs/pikrit.md records what brd chose where
// that is silent or contradicts itself.
package pikrit

import (
	"errors"
	"time"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// MaxNodes is the number of routing addresses that a coordinator can give out.
const MaxNodes = int(everyHop - firstNodeHop)

// Config sets up a node.
type Config struct {
	// Address is the direct address. Coordinator makes this node that.
	Address gateway.Address
	// Secured says that the MAC has a key.
	Secured bool
	// Partner makes this node a passive participant, coupled with that active one.
	Partner gateway.Address

	// The coordinator knows only the participants that are listed here.
	Nodes, PassiveNodes []gateway.Address

	// Keep, if set, stores a bulk transfer's data and calls done as a later event. The sender hears of
	// success only then.
	Keep func(from gateway.Address, data []byte, done func(error))
}

// Node is one participant on one radio, as a gateway.BulkMesh.
type Node struct {
	env     mesh.Env
	config  Config
	mac     *mac.MAC
	handler gateway.Handler
	count   counters

	self hop
	// home is the way to the coordinator: the reverse of the latest frame from there.
	home      route
	saveLimit *loop.Limiter
	saveTimer *loop.Timer
	beacon    *loop.Timer

	neighbors   neighborTable
	questions   []*question
	sending     []*bulkSender
	receiving   []*bulkReceiver
	coordinator *coordinator // nil at any other node
	buffer      [mac.MaxFrame]byte
}

type counters struct {
	forwarded, malformed, unknownNode, unknownDomain, noRoute, unanswered, repairs *stats.Counter
	bulkRetransmissions, bulkFailed, bulkRefused                                   *stats.Counter
}

// New starts a node on m.
func New(env mesh.Env, m *mac.MAC, config Config) (*Node, error) {
	if config.Address == 0 || len(config.Nodes) > MaxNodes {
		return nil, errors.New("pikrit: the address is 0, or more than 253 nodes are listed")
	}
	counter := func(name string) *stats.Counter { return env.Stats.Counter("pikrit_" + name) }
	n := &Node{
		env: env, config: config, mac: m,
		count: counters{
			forwarded: counter("forwarded"), malformed: counter("rx_malformed"), unknownNode: counter("rx_unknown_node"),
			unknownDomain: counter("rx_unknown_domain"), noRoute: counter("drop_no_route"),
			unanswered: counter("unanswered"), repairs: counter("links_failed"),
			bulkRetransmissions: counter("bulk_retransmissions"), bulkFailed: counter("bulk_failed"),
			bulkRefused: counter("bulk_refused"),
		},
		neighbors: neighborTable{loop: env.Loop, evicted: counter("neighbors_evicted")},
		saveLimit: env.Loop.NewLimiter(time.Hour, 10),
	}
	n.saveTimer = env.Loop.NewTimer(n.savePlace)
	n.beacon = env.Loop.NewTimer(n.sendBeacon)
	m.SetHandler(linkEvents{n})
	if config.Address != Coordinator {
		return n, n.loadPlace()
	}
	var err error
	n.self = coordinatorHop
	n.coordinator, err = newCoordinator(n)
	return n, err
}

// Scheme returns Scheme.
func (n *Node) Scheme() gateway.Scheme { return Scheme }

// Self returns the node's direct address.
func (n *Node) Self() gateway.Address { return n.config.Address }

// SetHandler names who gets the events. It must be called before the loop goes on.
func (n *Node) SetHandler(h gateway.Handler) { n.handler = h }

// Stop saves what is unsaved.
func (n *Node) Stop() {
	if n.saveTimer.Running() {
		n.savePlace()
	}
}

func (n *Node) passive() bool { return n.config.Partner != 0 }

// State is "detached" until the coordinator has found an active participant.
func (n *Node) State() string {
	if n.self == unset && !n.passive() {
		return "detached"
	}
	return "up"
}

// Nodes lists, at the coordinator, the participants that it has heard; elsewhere, the neighbours.
func (n *Node) Nodes() []gateway.Node {
	if n.coordinator != nil {
		return n.coordinator.nodes()
	}
	return n.neighbors.nodes(n.config.Address)
}

// linkEvents keeps the MAC's callbacks out of Node's exported methods.
type linkEvents struct{ n *Node }

func (e linkEvents) Received(f *mac.Frame, info mac.RxInfo) {
	if from, ok := f.Src.Ext(); ok {
		e.n.receive(f.Payload, from, info)
	}
}

func (linkEvents) Transmitted(mac.Addr, int, bool) {}

// Undelivered leaves the next frame to a broadcast, in case the neighbour has a new link address.
func (e linkEvents) Undelivered(dst mac.Addr, _ []byte) { e.n.neighbors.forget(dst) }

func (e linkEvents) RadioChanged(up bool) {
	if up {
		e.n.beacon.Reset(e.n.env.Loop.Between(0, 100*time.Millisecond))
	}
}
