package thread

import (
	"cmp"
	"slices"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/mle"
)

// goal is the kind of parent that a search accepts. Until it has one, the node keeps its role.
type goal uint8

const (
	// anyPartition ends, if nobody answers, with the node leading a partition of its own.
	anyPartition goal = iota
	// livingLeader wants a router that has heard of this partition's leader since this node did.
	livingLeader
	betterPartition
	// steppingDown is a router's way to become a child in its partition.
	steppingDown
)

// How long Thread gives routers, and router-eligible devices, to answer.
const (
	routerWait   = 750 * time.Millisecond
	eligibleWait = 1250 * time.Millisecond
	childIDWait  = 1250 * time.Millisecond
	childIDTries = 3
)

// The pause between the searches of a device that finds nobody doubles up to a minute.
const (
	firstSearchPause = 250 * time.Millisecond
	searchDoublings  = 8
)

// search is the attach process: Parent Requests, then a Child ID Request to the best who answered.
type search struct {
	active bool
	goal   goal
	timer  *loop.Timer
	// scans are the scan masks that are yet to be sent.
	scans     []uint8
	challenge challenge
	best      *message
	// chosen is the sender of best, once it has been asked for a child ID.
	chosen *peer
	asked  int
	// failures counts the searches in a row that ended without a parent.
	failures int
}

func (n *Node) setUpSearch() { n.search.timer = n.newTimer(n.advanceSearch) }

func (n *Node) startSearch(g goal) {
	const routers, all = mle.ScanRouters, mle.ScanRouters | mle.ScanEligible
	if n.stopped {
		return
	}
	n.endSearch()
	s := &n.search
	s.active, s.goal, s.challenge, s.scans = true, g, n.newChallenge(), []uint8{routers, all}
	if g == anyPartition && n.eligible() {
		s.scans = []uint8{routers, routers, all, all} // a lost frame must not cost a second partition
	}
	pause := n.jitter(50 * time.Millisecond)
	if !n.attached() && s.failures > 0 {
		pause = firstSearchPause << min(s.failures, searchDoublings)
		pause -= n.jitter(pause / 2)
	}
	s.timer.Reset(pause)
}

func (n *Node) endSearch() {
	s := &n.search
	if p := s.chosen; p != nil && p.kind == kindNone {
		p.Remove()
	}
	s.timer.Stop()
	*s = search{timer: s.timer, failures: s.failures}
}

func (n *Node) advanceSearch() {
	s := &n.search
	switch {
	case !n.canSend():
		g := s.goal
		n.startSearch(g)
		s.timer.Reset(time.Second)
	case s.best != nil && s.asked < childIDTries && (len(s.scans) == 0 || twoWayQuality(s.best) == 3):
		n.requestChildID()
	case s.best == nil && len(s.scans) == 0, s.asked > 0:
		n.searchFailed()
	default:
		scan := s.scans[0]
		s.scans = s.scans[1:]
		n.sendToGroup(linkAllRouters, mle.ParentRequest,
			n.describe(mle.TypeMode, mle.TypeVersion).Append(mle.TypeChallenge, s.challenge).AppendU8(mle.TypeScanMask, scan))
		if s.timer.Reset(routerWait); scan&mle.ScanEligible != 0 {
			s.timer.Reset(eligibleWait)
		}
	}
}

func (n *Node) searchFailed() {
	const patience = 3
	s := &n.search
	g, answered := s.goal, s.best != nil
	n.endSearch()
	if g == anyPartition {
		s.failures++
	}
	switch {
	case g == livingLeader:
		n.startSearch(anyPartition)
	case g != anyPartition:
		n.partitions.unanswered()
	case n.endTrial():
		n.startSearch(anyPartition)
	case n.eligible() && (!answered || s.failures >= patience):
		s.failures = 0
		n.lead()
	default:
		if !n.eligible() && s.failures%patience == 0 {
			n.lookOnOtherChannels()
		}
		n.startSearch(anyPartition)
	}
}

func (n *Node) receiveParentResponse(m *message) {
	s := &n.search
	if !s.active || s.chosen != nil || !n.answersChallenge(m, s.challenge) || !n.suitsGoal(m) {
		return
	}
	if s.best == nil || s.best.from == m.from || n.compareParents(m, s.best) > 0 {
		m.Challenge = slices.Clone(m.Challenge)
		s.best = m
	}
}

func (n *Node) suitsGoal(m *message) bool {
	if !n.attached() {
		return true
	}
	g, c := n.search.goal, m.Connectivity
	switch {
	case !n.samePartition(m.Leader):
		return g == anyPartition || g == betterPartition && rankOf(m.Leader, int(c.Routers)).compare(n.rank()) > 0
	case g == betterPartition || routerID(m.Source) == routerID(n.rloc):
		return false
	case n.role == roleLeader:
		return false // the partition cannot do without this node
	case g == steppingDown:
		return isRouter(m.Source) && !mle.Newer(n.routes.Sequence(), c.Sequence)
	default:
		return n.memory.resuming || mle.Newer(c.Sequence, n.routes.Sequence())
	}
}

func twoWayQuality(m *message) uint8 { return link.QualityOf(min(m.margin, m.LinkMargin)) }

// compareParents is positive if a is the better of two Parent Responses, in Thread's order.
func (n *Node) compareParents(a, b *message) int {
	ca, cb := a.Connectivity, b.Connectivity
	partition := 0
	if n.full() {
		partition = rankOf(a.Leader, int(ca.Routers)).compare(rankOf(b.Leader, int(cb.Routers)))
	}
	return cmp.Or(
		partition,
		cmp.Compare(twoWayQuality(a), twoWayQuality(b)),
		compareBools(isRouter(a.Source), isRouter(b.Source)),
		cmp.Compare(ca.Priority, cb.Priority),
		cmp.Compare(ca.Links[3], cb.Links[3]),
		cmp.Compare(a.Version, b.Version),
		cmp.Compare(ca.BufferBytes, cb.BufferBytes),
		cmp.Compare(ca.BufferPackets, cb.BufferPackets),
		cmp.Compare(ca.Links[2], cb.Links[2]),
		cmp.Compare(ca.Links[1], cb.Links[1]),
		cmp.Compare(min(a.margin, a.LinkMargin), min(b.margin, b.LinkMargin)),
	)
}

func compareBools(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	default:
		return -1
	}
}

// requestChildID must fit in one frame, as the parent cannot take secured fragments yet.
func (n *Node) requestChildID() {
	s := &n.search
	if s.chosen == nil {
		if s.chosen = n.peerWith(s.best.from); s.chosen == nil {
			n.searchFailed()
			return
		}
		if !s.chosen.trusted() {
			s.chosen.takeCounters(s.best)
		}
	}
	s.asked++
	request := n.describe(mle.TypeLinkCounter, mle.TypeMLECounter, mle.TypeMode, mle.TypeTimeout, mle.TypeVersion,
		mle.TypeActiveTimestamp, mle.TypePendingTimestamp).Append(mle.TypeResponse, s.best.Challenge)
	wanted := []uint8{mle.TypeAddress16, mle.TypeNetworkData}
	if n.full() {
		wanted = append(wanted, mle.TypeRoute)
	} else {
		request = request.Append(mle.TypeAddresses, n.registrations(n.meshLocalEID()))
	}
	n.sendTo(s.best.from, mle.ChildIDRequest, request.Append(mle.TypeRequest, wanted))
	if n.sleepy() {
		n.link.SetPolling(s.chosen.Neighbor, fastPoll)
	}
	s.timer.Reset(childIDWait + n.jitter(childIDWait/5))
}

func (n *Node) receiveChildIDResponse(m *message) {
	s := &n.search
	if s.chosen == nil || m.peer != s.chosen {
		return
	}
	if !isRouter(m.Source) || m.Address16&^childIDMask != m.Source || m.Address16 == m.Source {
		n.count.mleMalformed.Inc()
		return
	}
	parent, g, wasRouting := s.chosen, s.goal, n.routing()
	parent.version, parent.qualityOut = s.best.Version, link.QualityOf(s.best.LinkMargin)
	s.failures = 0

	n.vacate(parent)
	n.dropParent()
	n.dropOffers()
	n.enterPartition(m.Leader)
	n.becomeChild(parent, m.Address16)
	if m.Has(mle.TypeRoute) && !n.takeRoute(parent, &m.Route) {
		return
	}
	if !m.Has(mle.TypePendingTimestamp) {
		n.datasets.DropPending()
	}
	n.takeData(m)
	n.trialSucceeded()
	n.tellFormerParent()
	if !n.full() {
		n.updateParentSoon()
	}
	switch {
	case g == steppingDown:
		n.releaseID()
	case wasRouting && n.children.count > 0:
		n.solicitID(reasonPartitionChange)
	default:
		n.considerUpgrade()
	}
}
