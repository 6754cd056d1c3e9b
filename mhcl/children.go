package mhcl

import (
	"math"
	"slices"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

const (
	// refreshEvery is the longest that a child stays silent.
	refreshEvery = 20 * time.Second
	// childTimeout lets a child miss one refresh, but not two.
	childTimeout = 5 * refreshEvery / 2
	maxChildren  = 1024
)

// child is a neighbour that has registered with this node.
type child struct {
	addr     mac.ExtAddr
	sequence uint8
	status   uint8
	// behind has the ranges that are reached through it, each with its entry's order.
	behind map[Range]uint64
	expiry *loop.Timer

	want   int
	ticket uint32
	// offer is the answer to the latest ticket that got one.
	offer *offer
	// report waits until this node can reach the root.
	report *report
}

func (c *child) waiting() bool { return c.want > 0 && (c.offer == nil || c.offer.ticket != c.ticket) }

func (n *Node) child(addr mac.ExtAddr) *child {
	if i := slices.IndexFunc(n.children, func(c *child) bool { return c.addr == addr }); i >= 0 {
		return n.children[i]
	}
	return nil
}

func (n *Node) receiveRequest(from mac.ExtAddr, m request) {
	c := n.child(from)
	if m.flags&requestLeave != 0 {
		if c != nil {
			n.dropChild(c)
		}
		return
	}
	if n.up != nil && (!n.up.knowsEpoch || n.up.takesPart && from == n.up.parent) {
		return
	}
	answer := func(status uint8) {
		n.router.SendToNeighbor(from, requestAck{status: status, sequence: m.sequence, epoch: n.epoch}.encode())
	}
	fresh := m.flags&requestFresh != 0
	switch {
	case m.epoch != n.epoch, !fresh && (c == nil || m.sequence-c.sequence > 1):
		answer(statusStartOver)
		return
	case !fresh && m.sequence == c.sequence:
		answer(c.status)
		return
	case c == nil && len(n.children) == maxChildren:
		n.count.tableFull.Inc()
		answer(statusFull)
		return
	case c == nil:
		c = &child{addr: from, behind: map[Range]uint64{}}
		c.expiry = n.env.Loop.NewTimer(func() { n.dropChild(c) })
		n.children = append(n.children, c)
	}
	c.expiry.Reset(childTimeout)
	c.sequence, c.status = m.sequence, n.updateEntries(c, m)
	answer(c.status)
	if fresh || len(m.added)+len(m.removed) > 0 {
		n.tableChanged()
	}
	if c.want != int(m.want) || c.ticket != m.ticket {
		n.updateWant(c, m)
	}
}

func (n *Node) updateEntries(c *child, m request) (status uint8) {
	n.entries -= len(c.behind)
	if m.flags&requestFresh != 0 {
		clear(c.behind)
	}
	for _, r := range m.removed {
		delete(c.behind, r)
	}
	n.entries += len(c.behind)
	for _, r := range m.added {
		if _, known := c.behind[r]; known {
			continue
		}
		if n.router.Room() <= 0 {
			n.count.tableFull.Inc()
			return statusFull
		}
		n.added++
		n.entries++
		c.behind[r] = n.added
	}
	return statusOK
}

func (n *Node) updateWant(c *child, m request) {
	wasWaiting := c.waiting()
	c.want, c.ticket = int(m.want), m.ticket
	if !wasWaiting && !c.waiting() {
		return
	}
	// A child that has a range already and asks for more has waited for its own children.
	if len(c.behind) == 0 {
		intervals := n.timing.Parent
		if n.strategy == Aggregate {
			intervals = n.timing.Root
		}
		n.demand.change(intervals)
	}
	n.allocate()
}

func (n *Node) removeChild(c *child) {
	c.expiry.Stop()
	c.offer.cancel()
	n.entries -= len(c.behind)
	n.children = slices.DeleteFunc(n.children, func(other *child) bool { return other == c })
}

func (n *Node) dropChild(c *child) {
	n.removeChild(c)
	n.tableChanged()
	n.allocate()
}

// tableChanged rebuilds the table, and has the parent learn what concerns it.
func (n *Node) tableChanged() {
	entries := make([]entry, 0, n.entries+len(n.held))
	for _, r := range n.Ranges() {
		entries = append(entries, entry{Range: r, added: math.MaxUint64})
	}
	for _, c := range n.children {
		for r, added := range c.behind {
			entries = append(entries, entry{r, c, added})
		}
	}
	n.table = n.table.build(entries)
	if n.up != nil {
		n.up.rangesChanged()
	}
}

// behind returns the ranges that the parent must route to this node: its own, and those of descendants
// that it did not give out itself. A range within one of its own that somebody else gave out is listed
// too, as that somebody may be elsewhere, with a range between the two.
func (n *Node) behind() map[Range]bool {
	ranges := map[Range]bool{}
	for _, c := range n.children {
		for r := range c.behind {
			ranges[r] = true
		}
	}
	if n.leased() {
		for _, g := range n.given {
			delete(ranges, g.Range)
		}
		for _, r := range n.held {
			ranges[r] = true
		}
	}
	return ranges
}

// relayReport takes the report of a child that has no address to be answered at.
func (n *Node) relayReport(from mac.ExtAddr, m report) {
	c := n.child(from)
	switch {
	case c == nil || m.node != from:
	case n.registry != nil:
		n.registry.receive(m, func(answer Message) { n.router.SendToNeighbor(from, answer) })
	default:
		c.report = &m
		n.passReport(c)
	}
}

func (n *Node) passReport(c *child) {
	if c.report != nil && n.router.SendToRoot(c.report.encode()) {
		c.report = nil
	}
}
