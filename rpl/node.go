// Package rpl is the IPv6 routing protocol for low-power and lossy networks (RFC 6550, 6553 and
// 6554), as the root of a DODAG or as one of its routers, with the forwarding that goes with it.
package rpl

import (
	"cmp"
	"errors"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mhcl"
	"github.com/brd-mesh/brd/sixlowpan"
)

// Mode is where the downward routes are kept.
type Mode uint8

// The modes.
const (
	// Storing keeps in each router the routes to its descendants.
	Storing Mode = iota
	// NonStoring keeps all routes in the root, which writes the path into each packet.
	NonStoring
)

func (m Mode) String() string { return [...]string{"storing", "non-storing"}[m] }

// Objective is how nodes choose their parents.
type Objective uint8

// The objective functions.
const (
	// MRHOF minimises the expected transmissions to the root (RFC 6719).
	MRHOF Objective = iota
	// OF0 minimises hops (RFC 6552).
	OF0
)

func (o Objective) String() string { return [...]string{"mrhof", "of0"}[o] }

// Config sets up a node.
type Config struct {
	Root bool

	// Only a root is told these; the other nodes learn them from the air.
	Prefix    netip.Prefix
	Mode      Mode
	Objective Objective
	MHCL      mhcl.Strategy
	Instance  uint8

	// Multicast counts on a node only below a parent of another stack.
	Multicast Multicast
	// Groups are let in by a root without a report, for nodes that use MPL and send none.
	Groups []netip.Addr
	// MHCLTiming holds this node's stabilisation timers.
	MHCLTiming mhcl.Timing
	// RouteLimit bounds the downward routes; 0 means 4096.
	RouteLimit int
	// StockContext is the 6LoWPAN context 0 that other stacks were built with; zero means fd00::/64.
	StockContext netip.Prefix
}

// 6LoWPAN contexts. Contiki-NG uses context 0 for a built-in prefix, whatever the DODAG's is.
const (
	stockContext  = 0
	prefixContext = 1
)

var defaultStockContext = netip.MustParsePrefix("fd00::/64")

// Node is one RPL router on one radio.
type Node struct {
	env    mesh.Env
	config Config
	mac    *mac.MAC
	link   *sixlowpan.Link
	count  counters

	linkLocal netip.Addr
	// addresses are the global ones. They outlast a spell without a parent, and so do connections.
	addresses []netip.Addr
	// usesHardwareAddress stays once it is set, as somebody may have written that address down.
	usesHardwareAddress bool

	dodag   dodag // zero until the node first joins
	rank    rank
	dtsn    sequence
	trickle *loop.Trickle

	neighbors neighborTable
	routes    routeTable
	root      *rootState  // nil unless it is the root
	up        *uplink     // nil at the root
	adverts   *advertiser // nil at the root

	partition *mhcl.Node // nil at a root without MHCL
	// strategy is Off unless every router from here to the root takes part in MHCL.
	strategy mhcl.Strategy

	groups *groups

	errorLimit *loop.Limiter
	scratch    scratch
}

// New starts a node on m.
func New(env mesh.Env, m *mac.MAC, config Config) (*Node, error) {
	if config.Root && (config.Prefix.Bits() != 64 || !config.Prefix.Addr().Is6()) {
		return nil, errors.New("an RPL root needs an IPv6 /64 prefix")
	}
	config.RouteLimit = cmp.Or(config.RouteLimit, defaultRouteLimit)
	n := &Node{
		env: env, config: config, mac: m, count: newCounters(env.Stats),
		linkLocal:  sixlowpan.LinkLocal(m.Ext()),
		rank:       infiniteRank,
		routes:     routeTable{byTarget: map[netip.Prefix]*route{}},
		errorLimit: env.Loop.NewLimiter(100*time.Millisecond, 10), // RFC 4443, section 2.4 (f)
	}
	n.neighbors = neighborTable{byAddr: map[mac.ExtAddr]*neighbor{}, evicted: n.count.neighborsEvicted}
	n.trickle = env.Loop.NewTrickle(func() { n.sendDIO(nil) })
	n.link = sixlowpan.NewLink(env, m, linkEvents{n})
	n.link.SetContext(stockContext, cmp.Or(config.StockContext, defaultStockContext))

	if err := n.startPartition(); err != nil {
		return nil, err
	}
	n.startGroups()
	start := n.startMember
	if config.Root {
		start = n.startRoot
	}
	if err := start(); err != nil {
		return nil, err
	}
	n.announceAddresses()
	return n, nil
}

// Stop ends the node. A root says nothing, so that its restart goes unnoticed; any other node sends its
// children away and withdraws its addresses.
func (n *Node) Stop() {
	n.groups.stop()
	if n.root != nil {
		n.saveRoutes()
	} else if parent := n.up.parent; parent != nil {
		n.withdrawFrom(parent, n.routes.sorted())
		n.up.leave()
		n.sendDIO(nil)
	}
	if n.partition != nil {
		n.partition.Stop()
	}
	n.trickle.Stop()
}

// parent returns the preferred parent, if there is one.
func (n *Node) parent() *neighbor {
	if n.up == nil {
		return nil
	}
	return n.up.parent
}

func (n *Node) attached() bool { return n.root != nil || n.up.parent != nil }

// setDODAG takes over what the root has decided.
func (n *Node) setDODAG(d dodag) {
	old := n.dodag
	n.dodag = d
	if d.dodagID != old.dodagID || d.mop != old.mop {
		n.removeRoutes(func(*route) bool { return true })
	}
	if d != old {
		n.link.SetContext(prefixContext, d.prefix)
		n.trickle.Start(d.config.trickle())
		n.updateAddresses()
	}
}

// linkEvents keeps the link's callbacks out of Node's exported methods.
type linkEvents struct{ n *Node }

func (e linkEvents) Heard(from mac.Addr, info mac.RxInfo) {
	if ext, ok := from.Ext(); ok {
		nb := e.n.neighbors.add(ext, e.n.parent(), e.n.env.Loop.Now())
		nb.heard, nb.rssi = e.n.env.Loop.Now(), info.RSSI
	}
}

func (e linkEvents) Received(packet []byte, from mac.Addr) {
	e.n.receive(packet, e.n.neighbors.find(from))
}

func (e linkEvents) Transmitted(dst mac.Addr, attempts int, acked bool) {
	if nb := e.n.neighbors.find(dst); nb != nil && attempts > 0 {
		nb.measure(attempts, acked)
		if acked {
			nb.heard = e.n.env.Loop.Now()
		}
	}
}

func (e linkEvents) Undelivered(dst mac.Addr, packet []byte) {
	e.n.undelivered(packet, e.n.neighbors.find(dst))
}

func (e linkEvents) RadioChanged(up bool) {
	if !up {
		return
	}
	e.n.trickle.Reset() // neighbours may have given this node up
	if e.n.up != nil {
		e.n.up.radioReady()
	} else if e.n.root.listening {
		e.n.listen()
	}
}
