package mhcl

import (
	"slices"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// No address has two users because these three are in this order: a node uses a range for leaseTime after
// the root has last heard of it, or of the range that it came from; a range is given out again only
// doubtTime after it was last given out, and only if the root has heard of no holder for forgetTime.
const (
	leaseTime  = 24 * time.Hour
	doubtTime  = leaseTime + time.Hour
	forgetTime = 7 * 24 * time.Hour

	reportEvery = 15 * time.Minute
)

// reporter renews a node's lease with the root.
type reporter struct {
	*Node
	// pending is the report that is being sent, and began is when it was first.
	pending *report
	began   time.Duration
	tries   int
	timer   *loop.Timer
}

func newReporter(n *Node) *reporter {
	r := &reporter{Node: n}
	r.timer = n.env.Loop.NewTimer(r.send)
	return r
}

// spread is the time over which the nodes this far out send their reports. All pass the root's few links,
// and the number of nodes grows about with the square of the depth.
func (r *reporter) spread() time.Duration {
	depth := time.Duration(r.router.Depth())
	return min(time.Second+depth*depth*80*time.Millisecond, 2*time.Minute)
}

// renew sends a new report soon.
func (r *reporter) renew() {
	r.pending = nil
	r.timer.Reset(r.env.Loop.Between(200*time.Millisecond, r.spread()))
}

// registered hurries the report that a restarted node needs before it may use its address.
func (r *reporter) registered() {
	if !r.leased() {
		r.tries = 0
		r.timer.Reset(0)
	}
}

func (r *reporter) send() {
	if len(r.held) == 0 || r.up.parent == (mac.ExtAddr{}) {
		return
	}
	var flags uint8
	if r.leased() {
		flags = reportLeased
	}
	if r.pending == nil || r.pending.flags != flags || r.env.Loop.Now()-r.began > reportEvery {
		r.pending = &report{
			node: r.self, parent: r.up.parent, serial: r.randomID(), epoch: r.epoch, flags: flags,
			held: slices.Clone(r.held), doubted: r.doubted(),
		}
		r.began, r.tries = r.env.Loop.Now(), 0
	}
	if m := r.pending.encode(); !r.router.SendToRoot(m) && r.up.registered() {
		r.router.SendToNeighbor(r.up.parent, m)
	}
	first, slowest := 2*r.spread(), 5*time.Minute
	if !r.leased() {
		first, slowest = 2*time.Second, refreshEvery
	}
	r.timer.Reset(backoff(r.env.Loop, first, slowest, r.tries))
	r.tries++
}

func (r *reporter) receiveConfirm(m confirm) {
	sent := r.pending
	if sent == nil || m.node != r.self || m.serial != sent.serial || m.epoch == 0 {
		return
	}
	r.pending = nil
	r.timer.Reset(r.env.Loop.Between(reportEvery*2/3, reportEvery))
	if m.epoch != r.epoch {
		r.enterEpoch(m.epoch)
		r.up.startOver()
		return
	}
	if len(r.held) == 0 {
		return
	}
	if len(m.revoked) > 0 {
		r.revoke(m.revoked)
	}
	for _, doubted := range sent.doubted {
		r.reclaim(doubted, m.alive)
		r.renew() // for the next one
	}
	r.setLease(r.began + m.lease)
	r.holdingChanged()
}

// revoke gives up ranges, and all of them if the node's address is in one.
func (n *Node) revoke(ranges []Range) {
	if slices.Contains(ranges, n.held[0]) {
		n.env.Log.Warn("the root no longer knows this node's address; asking for a new one", "range", n.held[0])
		ranges = slices.Clone(n.held)
	}
	n.count.revoked.Add(len(ranges))
	n.held = slices.DeleteFunc(n.held, func(r Range) bool { return slices.Contains(ranges, r) })
	n.given = slices.DeleteFunc(n.given, func(g givenRange) bool {
		return !slices.ContainsFunc(n.held, func(r Range) bool { return r.covers(g.Range) })
	})
	for _, c := range n.children {
		if c.offer != nil && !c.offer.over {
			c.offer.cancel()
			c.offer = nil
		}
	}
	n.save(nil)
}

// doubted returns one range that the node gave out and has not seen for doubtTime, if there is one.
func (n *Node) doubted() []Range {
	now := n.env.Loop.Now()
	for i, g := range n.given {
		if now-g.checked < doubtTime {
			continue
		}
		if !slices.ContainsFunc(n.children, func(c *child) bool { return c.behind[g.Range] != 0 }) {
			return []Range{g.Range}
		}
		n.given[i].checked = now
	}
	return nil
}

// reclaim takes back a doubted range but for the parts that are alive, which now count as given out by
// this node.
func (n *Node) reclaim(doubted Range, alive []Range) {
	i := slices.IndexFunc(n.given, func(g givenRange) bool { return g.Range == doubted })
	if i < 0 || n.env.Loop.Now()-n.given[i].checked < doubtTime {
		return
	}
	n.given = slices.Delete(n.given, i, i+1)
	for _, r := range alive {
		n.give(r)
	}
	if !slices.Contains(alive, doubted) {
		n.count.reclaimed.Inc()
		n.save(nil)
	}
}
