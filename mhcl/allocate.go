package mhcl

import (
	"slices"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

const (
	// maxHeld bounds the extra ranges of one node, so that its report fits one packet.
	maxHeld = maxListed
	// maxGiven bounds what a node remembers having given out.
	maxGiven = 4096
)

// givenRange is out of the node's hands until the root says that nobody holds any of it.
type givenRange struct {
	Range
	// checked is when it was last given out, or known to be held.
	checked time.Duration
}

func (n *Node) give(r Range) { n.given = append(n.given, givenRange{r, n.env.Loop.Now()}) }

func (n *Node) givenRanges() []Range {
	ranges := make([]Range, len(n.given))
	for i, g := range n.given {
		ranges[i] = g.Range
	}
	return ranges
}

// waitingChildren returns those that wait for a range, and how many addresses each wants.
func (n *Node) waitingChildren() (children []*child, wants []int) {
	for _, c := range n.children {
		if c.waiting() {
			children, wants = append(children, c), append(wants, c.want)
		}
	}
	return children, wants
}

// allocate serves the waiting children as far as it can, and asks the parent for the rest.
func (n *Node) allocate() {
	wasStarved := n.starved
	n.starved = false
	if children, wants := n.waitingChildren(); len(children) > 0 && n.leased() {
		if n.demand.stable() || wasStarved {
			n.serve(children, wants)
		}
	}
	if n.starved && !wasStarved {
		if n.up != nil {
			n.count.askedUpward.Inc()
		} else {
			n.count.exhausted.Inc()
			n.env.Log.Warn("no MHCL addresses are left; new nodes will use their hardware addresses")
		}
	}
	if n.up != nil {
		n.up.wantChanged()
	}
}

func (n *Node) serve(children []*child, wants []int) {
	var shares []Range
	if len(n.given) == 0 {
		shares = partition(n.strategy, n.held[0], wants)
	}
	var offers []*offer
	for i, c := range children {
		var share Range
		ok := shares != nil
		if ok {
			share = shares[i]
		} else if len(n.given) < maxGiven {
			share, ok = fromReserve(gaps(n.held, n.givenRanges()), c.want, n.up == nil)
		}
		if !ok {
			n.starved = true
			continue
		}
		n.give(share)
		n.count.grants.Inc()
		c.offer.cancel()
		c.offer = n.newOffer(c, share)
		offers = append(offers, c.offer)
	}
	if len(offers) > 0 {
		// A range that a power cut made this node forget could be given out twice.
		n.save(func() {
			for _, o := range offers {
				o.send()
			}
		})
	}
}

// want returns how many addresses the node asks its parent for.
func (n *Node) want() int {
	total := 1 // the first address of a range is the holder's
	switch {
	case len(n.held) == 0 && n.strategy == Greedy:
		return total
	case len(n.held) > 0 && (!n.starved || len(n.held) == maxHeld || len(n.given) >= maxGiven):
		return 0
	}
	_, wants := n.waitingChildren()
	for _, want := range wants {
		total += want
	}
	return min(total, whole.size())
}

// offer is a grant, sent again and again until the child acknowledges it or is gone.
type offer struct {
	grant
	node  *Node
	to    mac.ExtAddr
	tries int
	timer *loop.Timer
	over  bool
}

func (n *Node) newOffer(c *child, share Range) *offer {
	o := &offer{grant: grant{ticket: c.ticket, epoch: n.epoch, Range: share}, node: n, to: c.addr}
	o.timer = n.env.Loop.NewTimer(o.send)
	return o
}

func (o *offer) send() {
	n := o.node
	i := slices.IndexFunc(n.given, func(g givenRange) bool { return g.Range == o.Range })
	if o.over || i < 0 {
		return
	}
	if n.leased() {
		now := n.env.Loop.Now()
		n.given[i].checked = now
		o.lease = min(n.leaseEnd-now, leaseTime)
		n.router.SendToNeighbor(o.to, o.encode())
	}
	o.timer.Reset(backoff(n.env.Loop, 4*n.timing.Interval, refreshEvery, o.tries))
	o.tries++
}

// cancel may be called on nil.
func (o *offer) cancel() {
	if o != nil {
		o.over = true
		o.timer.Stop()
	}
}

func (n *Node) receiveGrantAck(from mac.ExtAddr, m grantAck) {
	if c := n.child(from); c != nil && c.offer != nil && c.offer.ticket == m.ticket {
		c.offer.cancel()
	}
}
