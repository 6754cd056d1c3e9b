package mhcl

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

const (
	// maxChanges keeps a request within one frame.
	maxChanges = 16
	// gatherChanges lets one request carry the changes that arrive together.
	gatherChanges = 20 * time.Millisecond
	// leaveDelay lets the new route arrive before the old one is withdrawn.
	leaveDelay               = 5 * time.Second
	firstRetry, slowestRetry = 300 * time.Millisecond, 4 * time.Second
)

// upward is a node's dealings with its parent. One request is under way at a time.
type upward struct {
	*Node
	parent mac.ExtAddr
	// takesPart says that the parent and all above it know MHCL.
	takesPart bool
	// knowsEpoch says that a parent has named the epoch since this node started.
	knowsEpoch bool
	ticket     uint32

	// What the parent has acknowledged; told is nil until it has.
	told     map[Range]bool
	toldWant int
	// incomplete says that the parent had no room for some of it.
	incomplete bool

	sequence uint8
	inFlight *request
	tries    int
	// next sends what has changed, or the request under way again; refresh makes next send in any case.
	next, refresh *loop.Timer
	refreshDue    bool

	choice, counting *stabilizer
}

func newUpward(n *Node) *upward {
	l := n.env.Loop
	u := &upward{Node: n, ticket: n.randomID()}
	u.next = l.NewTimer(u.send)
	u.refresh = l.NewTimer(func() {
		u.refreshDue = true
		if u.incomplete {
			u.told = nil
		}
		u.sendSoon(0)
	})
	u.choice = newStabilizer(l, n.timing.Interval, nil, func() { u.sendSoon(0) })
	u.counting = newStabilizer(l, n.timing.Interval, func() { u.sendSoon(0) }, nil)
	return u
}

// SetParent tells a node other than the root of its parent, and of the strategy that reaches it through
// that parent: Off if a router on the way does not take part. The zero address stands for no parent.
func (n *Node) SetParent(parent mac.ExtAddr, strategy Strategy) {
	u := n.up
	if parent == u.parent && u.takesPart == (strategy != Off) && cmp.Or(strategy, n.strategy) == n.strategy {
		return
	}
	if old := u.parent; u.takesPart && old != parent {
		n.env.Loop.After(leaveDelay, func() {
			if u.parent != old {
				n.router.SendToNeighbor(old, request{flags: requestLeave}.encode())
			}
		})
	}
	u.parent, u.takesPart, n.strategy = parent, strategy != Off, cmp.Or(strategy, n.strategy)
	if c := n.child(parent); c != nil {
		n.dropChild(c)
	}
	if u.takesPart && len(n.held) == 0 {
		u.choice.change(n.timing.Child)
	}
	u.startOver()
	n.reporter.renew()
}

// ParentRestarted has the node register again now, and not at its next refresh.
func (n *Node) ParentRestarted() {
	n.up.refresh.Within(n.env.Loop.Between(0, firstRetry))
}

func (u *upward) startOver() {
	u.told, u.inFlight = nil, nil
	u.next.Reset(0)
}

func (u *upward) registered() bool { return u.takesPart && u.told != nil }

func (u *upward) rangesChanged() { u.sendSoon(gatherChanges) }

func (u *upward) wantChanged() {
	switch {
	case u.want() == u.toldWant:
	case len(u.held) == 0:
		u.counting.change(u.timing.Leaf)
	default:
		u.sendSoon(gatherChanges)
	}
}

func (u *upward) sendSoon(delay time.Duration) {
	if u.inFlight == nil {
		u.next.Within(delay)
	}
}

func (u *upward) send() {
	if !u.takesPart || !u.choice.stable() {
		return
	}
	if u.inFlight == nil {
		m := u.changes()
		if m.flags == 0 && len(m.added)+len(m.removed) == 0 && int(m.want) == u.toldWant && !u.refreshDue {
			return
		}
		u.sequence++
		m.sequence = u.sequence
		u.inFlight, u.tries, u.refreshDue = &m, 0, false
	}
	u.router.SendToNeighbor(u.parent, u.inFlight.encode())
	u.next.Reset(backoff(u.env.Loop, firstRetry, slowestRetry, u.tries))
	u.tries++
}

// changes returns the request that takes the parent's view one step towards the truth.
func (u *upward) changes() request {
	m := request{epoch: u.epoch, want: uint16(u.want()), ticket: u.ticket}
	if u.told == nil {
		m.flags = requestFresh
	}
	behind := u.behind()
	m.added = missing(behind, u.told)
	// The node's own come first, in case the parent has room for only some.
	slices.SortStableFunc(m.added, func(a, b Range) int {
		return min(slices.Index(u.held, b), 0) - min(slices.Index(u.held, a), 0)
	})
	m.added = m.added[:min(len(m.added), maxChanges)]
	m.removed = missing(u.told, behind)
	m.removed = m.removed[:min(len(m.removed), maxChanges-len(m.added))]
	return m
}

// missing lists, in order, the ranges of one set that another lacks.
func missing(set, from map[Range]bool) []Range {
	ranges := slices.DeleteFunc(slices.Collect(maps.Keys(set)), func(r Range) bool { return from[r] })
	slices.SortFunc(ranges, Range.compare)
	return ranges
}

func (u *upward) receiveAck(m requestAck) {
	if m.epoch == 0 {
		return
	}
	u.knowsEpoch = true
	if m.epoch != u.epoch {
		u.enterEpoch(m.epoch)
		u.startOver()
		return
	}
	sent := u.inFlight
	if sent == nil || m.sequence != sent.sequence {
		return
	}
	if m.status == statusStartOver {
		if sent.flags&requestFresh == 0 {
			u.startOver()
		}
		return
	}
	first := sent.flags&requestFresh != 0
	if first {
		u.told, u.incomplete = map[Range]bool{}, false
	}
	for _, r := range sent.removed {
		delete(u.told, r)
	}
	for _, r := range sent.added {
		u.told[r] = true
	}
	u.inFlight, u.toldWant = nil, int(sent.want)
	u.refreshDue = u.refreshDue || sent.ticket != u.ticket
	u.next.Reset(0)
	u.refresh.Reset(u.env.Loop.Between(refreshEvery*3/4, refreshEvery))
	if first {
		u.reporter.registered()
	}
	if m.status == statusFull {
		u.incomplete = true
		u.router.ParentIsFull()
	}
}

func (u *upward) receiveGrant(m grant) {
	// An earlier ticket is acknowledged too: its first acknowledgement was lost.
	u.router.SendToNeighbor(u.parent, grantAck{m.ticket}.encode())
	// A range that comes while the others are not leased could not be told apart from them in a report.
	usable := len(u.held) == 0 || u.leased() && len(u.held) < maxHeld
	if m.ticket != u.ticket {
		return
	}
	u.ticket, u.refreshDue = u.randomID(), true
	if m.epoch != u.epoch || !usable {
		u.sendSoon(0)
		return
	}
	end := u.env.Loop.Now() + m.lease
	if len(u.held) > 0 {
		end = min(end, u.leaseEnd)
	} else if u.strategy == Aggregate {
		u.demand.timer.Stop() // the root has waited for all (the paper's Algorithm 3)
	}
	u.held = append(u.held, m.Range)
	u.setLease(end)
	u.save(nil)
	u.holdingChanged()
	u.reporter.renew()
}
