// Package mhcl gives each node of a tree a range of 16-bit addresses out of its parent's, so that a
// router needs one downward route per child instead of one per descendant (Peres and Goussevskaia, "MHCL:
// IPv6 Multihop Host Configuration for Low-Power Wireless Networks"). Beyond the paper, a node keeps its
// range when it moves or restarts, and the root leases out and reclaims ranges; see docs/mhcl.md.
//
// The package does not build the tree. A routing protocol does, and carries the messages.
package mhcl

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// Router is the routing protocol that a node works with.
type Router interface {
	SendToNeighbor(to mac.ExtAddr, m Message)
	// SendToRoot reports false if the node has no address at which an answer would reach it.
	SendToRoot(m Message) bool
	// SendFromRoot answers a message that came to the root.
	SendFromRoot(to netip.Addr, m Message)
	// AddressChanged says that Node.Address gives another result.
	AddressChanged()
	// ParentIsFull says that the parent has no room for what lies behind this node.
	ParentIsFull()
	// Depth returns about how many hops away the root is.
	Depth() int
	// Room returns how many more downward routes the node may have.
	Room() int
}

// Config sets up a node.
type Config struct {
	Self mac.ExtAddr
	// Root is the strategy if this node is the root, and Off at any other.
	Root   Strategy
	Timing Timing
}

// Node is MHCL on one router.
type Node struct {
	env      mesh.Env
	router   Router
	self     mac.ExtAddr
	timing   Timing
	strategy Strategy
	count    counters

	// epoch names the root's numbering. A root that has lost its state starts a new one.
	epoch uint32
	// held begins with the range that has the node's address.
	held  []Range
	given []givenRange
	// The held ranges may be used only until leaseEnd, which a restart sets back to zero.
	leaseEnd   time.Duration
	leaseTimer *loop.Timer

	children []*child
	entries  int
	added    uint64
	table    table
	// demand runs while the children and what they want are still changing.
	demand *stabilizer
	// starved says that children wait for more than the held ranges have left.
	starved bool

	up       *upward   // nil at the root
	reporter *reporter // nil at the root
	registry *registry // only at the root
}

// New starts a node, with the ranges that it has stored.
func New(env mesh.Env, router Router, config Config) (*Node, error) {
	n := &Node{env: env, router: newCountingRouter(router, env.Stats), self: config.Self, timing: config.Timing.withDefaults(), strategy: config.Root}
	n.count = newCounters(env.Stats)
	n.leaseTimer = env.Loop.NewTimer(n.holdingChanged)
	n.demand = newStabilizer(env.Loop, n.timing.Interval, nil, n.allocate)
	if err := n.load(); err != nil {
		return nil, err
	}
	if config.Root == Off {
		n.up, n.reporter = newUpward(n), newReporter(n)
		return n, nil
	}
	if !slices.Equal(n.held, []Range{whole}) {
		n.epoch, n.held, n.given = n.randomID(), []Range{whole}, nil
		n.save(nil)
	}
	n.leaseEnd = math.MaxInt64
	var err error
	n.registry, err = newRegistry(n)
	return n, err
}

// Stop saves what is unsaved.
func (n *Node) Stop() {
	if n.registry != nil && n.registry.saveTimer.Running() {
		n.registry.save()
	}
}

func (n *Node) randomID() uint32 { return 1 + n.env.Loop.Rand().Uint32N(math.MaxUint32) }

func (n *Node) leased() bool { return len(n.held) > 0 && n.env.Loop.Now() < n.leaseEnd }

// Address returns the node's address, if it has one that it may use now.
func (n *Node) Address() (uint16, bool) {
	if !n.leased() {
		return 0, false
	}
	return n.held[0].First, true
}

// Ranges returns the ranges that the node holds and may use now.
func (n *Node) Ranges() []Range {
	if !n.leased() {
		return nil
	}
	return slices.Clone(n.held)
}

// NextHop returns the child behind which an address lies.
func (n *Node) NextHop(address uint16) (mac.ExtAddr, bool) {
	if c := n.table.lookup(address); c != nil {
		return c.addr, true
	}
	return mac.ExtAddr{}, false
}

// Entries returns the size of the range table.
func (n *Node) Entries() int { return n.entries }

// ReceiveFromNeighbor handles a message that came from a link-local address.
func (n *Node) ReceiveFromNeighbor(from mac.ExtAddr, m Message) {
	fromParent := n.up != nil && n.up.takesPart && from == n.up.parent
	switch {
	case m.Code == codeRequest:
		handle(n, m, parseRequest, func(r request) { n.receiveRequest(from, r) })
	case m.Code == codeGrantAck:
		handle(n, m, parseGrantAck, func(ack grantAck) { n.receiveGrantAck(from, ack) })
	case m.Code == codeReport:
		handle(n, m, parseReport, func(r report) { n.relayReport(from, r) })
	case m.Code == codeRequestAck && fromParent:
		handle(n, m, parseRequestAck, n.up.receiveAck)
	case m.Code == codeGrant && fromParent:
		handle(n, m, parseGrant, n.up.receiveGrant)
	case m.Code == codeConfirm && fromParent:
		handle(n, m, parseConfirm, n.reporter.receiveConfirm)
	}
}

// ReceiveRouted handles a message from a global address: any at the root, else only the root's.
func (n *Node) ReceiveRouted(src netip.Addr, m Message) {
	switch {
	case m.Code == codeReport && n.registry != nil:
		handle(n, m, parseReport, func(r report) {
			n.registry.receive(r, func(answer Message) { n.router.SendFromRoot(src, answer) })
		})
	case m.Code == codeConfirm && n.reporter != nil:
		handle(n, m, parseConfirm, func(c confirm) {
			if c.node == n.self {
				n.reporter.receiveConfirm(c)
			} else if n.child(c.node) != nil {
				n.router.SendToNeighbor(c.node, m)
			}
		})
	}
}

func handle[T any](n *Node, m Message, parse func([]byte) (T, error), receive func(T)) {
	if parsed, err := parse(m.Body); err != nil {
		n.count.malformed.Inc()
	} else {
		receive(parsed)
	}
}

func (n *Node) setLease(end time.Duration) {
	n.leaseEnd = end
	n.leaseTimer.Reset(end - n.env.Loop.Now())
}

// holdingChanged follows up a change of the held ranges or of the right to use them.
func (n *Node) holdingChanged() {
	n.router.AddressChanged()
	n.tableChanged()
	n.allocate()
	for _, c := range n.children {
		n.passReport(c)
	}
}

// enterEpoch drops everything from the numbering before, and has the children do so too.
func (n *Node) enterEpoch(epoch uint32) {
	if len(n.held) > 0 {
		n.env.Log.Warn("the root has numbered the mesh anew; giving up the old address")
		n.count.revoked.Add(len(n.held))
	}
	n.epoch, n.held, n.given = epoch, nil, nil
	for _, c := range slices.Clone(n.children) {
		n.router.SendToNeighbor(c.addr, requestAck{status: statusStartOver, sequence: c.sequence, epoch: epoch}.encode())
		n.removeChild(c)
	}
	n.save(nil)
	n.holdingChanged()
}
