package rpl

import (
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mhcl"
)

const (
	// A dead parent is noticed within keepAlive and the probes that follow, even on an idle link.
	keepAlive = 20 * time.Second
	// A parent gets more probes where there is no other: its dongle may only be restarting.
	candidateProbes, parentProbes, lastParentProbes = 3, 5, 14
	trustTime                                       = 3 * time.Second
	// holdDown gives the poison time to reach the descendants, before any of them may become the parent.
	holdDown = 1500 * time.Millisecond
	// In a crowd that is cut off, somebody always misses the poison. The nodes would choose each other for
	// ever, too loudly for the way out to be heard. So after hastyRepairs in a row, they hold down for long.
	hastyRepairs, longHoldDown = 4, 45 * time.Second
	// gatherTime collects the answers to a DIS, so that the first is not the only choice.
	gatherTime = 400 * time.Millisecond
	// migrateTime lets the parent reach a new version, before the node follows another neighbour there.
	migrateTime = 2 * time.Second
	// settleTime is long enough for every descendant to have learnt of a higher rank.
	settleTime = 2 * time.Minute
	// noPathDelay lets the new routes arrive before the old ones are withdrawn.
	noPathDelay                  = 5 * time.Second
	firstSolicit, slowestSolicit = time.Second, time.Minute
)

// uplink chooses and watches the preferred parent, and repairs locally when it fails (RFC 6550,
// section 8.2).
type uplink struct {
	*Node
	parent *neighbor
	// former is the present or latest parent, which is preferred after a repair or a restart.
	former mac.ExtAddr
	// lowest is the lowest rank that a descendant may still have in mind; infinite once none can be left.
	lowest rank
	raised time.Duration // when the rank last went up
	// repairs counts those in a row, each within settleTime of the one before; the latest began at poisoned.
	repairs  int
	poisoned time.Duration

	parentProbe, candidateProbe            *probe
	watch, hold, choice, solicit, fallback *loop.Timer
	solicitEvery                           time.Duration
}

func newUplink(n *Node, former mac.ExtAddr, lowest rank) *uplink {
	u, l := &uplink{Node: n, former: former, lowest: lowest}, n.env.Loop
	u.parentProbe = newProbe(n, func(sent int) bool {
		return sent >= lastParentProbes || sent >= parentProbes && !u.isAudible(u.parent) && u.bestCandidate() != nil
	}, u.distrust)
	u.candidateProbe = newProbe(n, func(sent int) bool { return sent >= candidateProbes }, u.distrust)
	u.watch = l.NewTimer(u.checkParent)
	u.fallback = l.NewTimer(u.useHardwareAddress)
	u.choice = l.NewTimer(u.choose)
	u.hold = l.NewTimer(func() {
		u.lowest = infiniteRank
		u.search()
	})
	u.solicit = l.NewTimer(func() {
		u.sendDIS(nil)
		u.choice.Reset(gatherTime)
		u.solicitEvery = min(2*u.solicitEvery, slowestSolicit)
		u.solicit.Reset(l.Between(u.solicitEvery/2, u.solicitEvery))
	})
	return u
}

func (u *uplink) radioReady() {
	if u.parent != nil {
		u.checkParent()
		return
	}
	u.search()
	if u.lowest != infiniteRank {
		u.hold.Reset(holdDown)
	}
}

func (u *uplink) search() {
	u.solicitEvery = firstSolicit
	u.solicit.Reset(u.env.Loop.Between(0, 200*time.Millisecond))
}

func (u *uplink) checkParent() {
	if u.parent != nil {
		u.parentProbe.start(u.parent)
	}
}

// distrust rules a neighbour out until its next DIO.
func (u *uplink) distrust(nb *neighbor) {
	nb.rank = infiniteRank
	u.choose()
}

func (u *uplink) heardDIO(from *neighbor, multicast, wantsDAOs bool) {
	if !multicast {
		from.trustedUntil = u.env.Loop.Now() + trustTime
		if !from.dodag.joinable() && from.rank != infiniteRank {
			u.count.unsupportedDODAG.Inc()
			from.rank = infiniteRank
		}
	}
	answered := !multicast && from == u.candidateProbe.target
	if answered {
		u.candidateProbe.stop()
	}
	switch {
	case from == u.parent:
		u.heardParent(multicast, wantsDAOs)
	case answered:
		u.choose()
	case u.parent == nil:
		u.choice.Within(gatherTime)
	case u.isAhead(from):
		u.choice.Within(migrateTime)
	case u.isCandidate(from) && u.isWorthTheMove(from):
		u.choice.Within(gatherTime)
	}
}

func (u *uplink) heardParent(multicast, wantsDAOs bool) {
	parent := u.parent
	if !multicast {
		u.parentProbe.stop()
		u.watchParent()
	}
	switch {
	case parent.rank == infiniteRank:
	case u.isAhead(parent) && parent.dodag.joinable():
		u.adopt(parent)
	case parent.dodag.sameVersion(&u.dodag) && parent.dodag.joinable():
		u.setDODAG(parent.dodag)
		u.followStrategy()
		u.groups.followParent()
		if wantsDAOs {
			u.groups.host.Refresh()
			u.partition.ParentRestarted()
			u.advertiseAgain()
			if !u.dodag.storing() || u.routes.len() > 0 {
				u.raiseDTSN()
			}
		}
	}
	u.choose()
}

func (u *uplink) watchParent() {
	u.watch.Reset(u.env.Loop.Between(keepAlive*3/4, keepAlive))
}

// choose brings the parent and the rank in line with what is known of the neighbours.
func (u *uplink) choose() {
	if u.parent != nil && !u.updateRank() {
		u.env.Log.Info("lost the parent", "parent", u.parent.addr)
		u.setParent(nil)
	}
	best := u.bestCandidate()
	switch {
	case best == nil:
		if u.parent == nil && u.rank != infiniteRank {
			u.poison()
		}
	case u.parent != nil && !u.isWorthTheMove(best):
	case u.env.Loop.Now() < best.trustedUntil && best.dodag.joinable():
		u.adopt(best)
	default:
		u.candidateProbe.start(best)
	}
}

// updateRank follows the parent, and reports false if that can no longer be the parent.
func (u *uplink) updateRank() bool {
	config, now := &u.dodag.config, u.env.Loop.Now()
	next := config.rankVia(u.parent.rank, u.parent.etx())
	if !u.parent.dodag.sameVersion(&u.dodag) || !u.isWithinReach(next) {
		return false
	}
	if config.level(next) != config.level(u.rank) {
		u.trickle.Reset()
	}
	if config.level(next) > config.level(u.rank) {
		u.raised = now
	}
	if next < u.lowest || now-u.raised > settleTime {
		u.lowest = next
	}
	u.rank = next
	return true
}

// poison starts a local repair: the node advertises an infinite rank, and then joins anew.
func (u *uplink) poison() {
	u.count.localRepairs.Inc()
	u.rank = infiniteRank
	u.trickle.Start(u.dodag.config.trickle())
	now := u.env.Loop.Now()
	if now-u.poisoned > settleTime {
		u.repairs = 0
	}
	u.repairs, u.poisoned = u.repairs+1, now
	if u.repairs > hastyRepairs {
		u.hold.Reset(longHoldDown)
	} else {
		u.hold.Reset(holdDown)
	}
}

func (u *uplink) adopt(nb *neighbor) {
	if old := u.parent; old != nil && old != nb && u.dodag.storing() {
		routes := u.routes.sorted()
		u.env.Loop.After(noPathDelay, func() {
			if u.parent != old && u.dodag.storing() {
				u.withdrawFrom(old, routes)
			}
		})
	}
	if nb.addr != u.former {
		u.count.parentChanges.Inc()
	}
	if !nb.dodag.sameVersion(&u.dodag) {
		u.lowest = infiniteRank
	}
	restarted := !u.dodag.joinable() // and has forgotten its routes
	wasAway := u.parent == nil       // and may have missed a new DTSN
	u.hold.Stop()
	u.solicit.Stop()
	u.former = nb.addr
	u.setDODAG(nb.dodag)
	u.setParent(nb)
	u.updateRank()
	u.followStrategy()
	u.env.Log.Info("joined", "parent", nb.addr, "rank", u.rank, "dodag", u.dodag.root)
	u.watchParent()
	u.trickle.Reset()

	u.removeRoutes(func(r *route) bool { return r.via == nb.addr })
	if u.dodag.storing() && (restarted || u.routes.len() > 0) || !u.dodag.storing() && wasAway {
		u.raiseDTSN()
	}
	u.advertiseAgain()
	u.groups.host.Refresh()
	u.saveMember()
}

func (u *uplink) setParent(nb *neighbor) {
	u.parent = nb
	u.parentProbe.stop()
	u.watch.Stop()
	u.adverts.reset()
	u.groups.followParent()
	if nb == nil {
		u.partition.SetParent(mac.ExtAddr{}, mhcl.Off)
	}
}

// parentRefused looks for another parent, as this one has no room for the routes to this node.
func (u *uplink) parentRefused() {
	if u.parent != nil {
		u.parent.refusedUntil = u.env.Loop.Now() + refusalTime
		u.choice.Within(0)
	}
}

// leave gives up the parent for good.
func (u *uplink) leave() {
	u.setParent(nil)
	u.rank, u.lowest = infiniteRank, 0
}
