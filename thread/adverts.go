package thread

import (
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// adverts paces a router's MLE Advertisements.
type adverts struct {
	trickle *loop.Trickle
	// longest is 0 while the node does not advertise.
	longest time.Duration
}

func (n *Node) setUpAdverts() {
	n.adverts.trickle = n.env.Loop.NewTrickle(n.advertise)
	n.partitions.silence = n.newTimer(n.leaderFellSilent)
}

// paceAdverts makes a router with few neighbours advertise more often, as they depend on it more.
func (n *Node) paceAdverts() {
	a, longest := &n.adverts, time.Duration(0)
	switch {
	case !n.routing():
	case len(n.routers.all()) < 4:
		longest = 12 * time.Second
	default:
		longest = 32 * time.Second
	}
	if longest == a.longest {
		return
	}
	a.longest = longest
	if a.trickle.Stop(); longest > 0 {
		a.trickle.Start(loop.TrickleConfig{Min: time.Second, Max: longest})
	}
}

func (n *Node) advertiseSoon() { n.adverts.trickle.Reset() }

func (n *Node) advert() tlv.List { return n.describe(mle.TypeSource, mle.TypeLeader, mle.TypeRoute) }

// advertise keeps quiet about a partition that may be no more.
func (n *Node) advertise() {
	if !n.memory.resuming && !n.leaderSilent() {
		n.sendToGroup(ip6.AllNodes, mle.Advertisement, n.advert())
	}
}

func (n *Node) receiveAdvert(m *message) {
	p := m.peer
	fromParent := p.trusted() && p.kind == kindParent
	switch {
	case !n.attached(), fromParent && n.disowned(m):
	case fromParent:
		n.followParent(m)
	case !n.full():
	case !n.samePartition(m.Leader):
		if p != nil && p.kind != kindParent && (p.kind == kindRouter || p.rloc != m.Source) {
			n.drop(p)
		}
		n.hearPartition(m)
	case isRouter(m.Source) && m.Has(mle.TypeRoute):
		n.hearRouter(m)
	case p != nil && p.kind != kindParent && p.rloc != m.Source:
		n.drop(p) // it has become somebody else's child
	}
}

func (n *Node) followParent(m *message) {
	n.followPartition(m)
	if n.full() && m.Has(mle.TypeRoute) && !n.takeRoute(m.peer, &m.Route) {
		return
	}
	n.compareData(m)
	n.considerUpgrade()
}

// followPartition takes a child along when its parent has moved.
func (n *Node) followPartition(m *message) {
	if !n.samePartition(m.Leader) {
		n.endUpgrade()
		n.enterPartition(m.Leader)
		n.rateLink(m.peer)
		n.data.stale = true
		n.netdata.Detach()
	}
}

// hearRouter takes the advertisement of a router of this partition, other than the parent.
func (n *Node) hearRouter(m *message) {
	p, id := m.peer, routerID(m.Source)
	if m.Source == n.rloc || !m.Route.IDs.Has(id) || p != nil && p.kind == kindParent {
		return
	}
	if p.trusted() && !n.takeIDs(m.Route.Sequence, m.Route.IDs) || !n.routes.IDs().Has(id) {
		return
	}
	switch {
	case p.trusted() && p.kind == kindChild && n.routing():
		// Since Thread 1.3, a child that becomes a router keeps its link with its parent.
		n.addRouter(p, id)
	case p.trusted() && p.rloc != m.Source:
		n.drop(p)
		p = nil
	}
	if !n.routing() {
		n.linkAsChild(m)
		return
	}
	own := routerID(n.rloc)
	linked := p.trusted() && n.routers[id].peer == p
	if linked {
		n.takeRoute(p, &m.Route)
		n.compareData(m)
		n.considerDowngrade(id, &m.Route)
	}
	// A router that says it does not hear this one has lost its side of the link.
	if m.Route.IDs.Has(own) && m.margin >= usableMargin && (n.routers[id].peer == nil || linked && p.qualityOut == 0) {
		n.requestLink(id, m.from, n.jitter(linkWait))
	}
}

// takeRoute learns from the parent or a linked router, and reports false if that has detached the node.
func (n *Node) takeRoute(p *peer, route *mle.Route) bool {
	if !n.takeIDs(route.Sequence, route.IDs) {
		return false
	}
	if own := routerID(n.rloc); n.routing() && route.IDs.Has(own) {
		p.qualityOut = route.Entries[own].QualityIn
		n.rateLink(p)
	}
	n.routes.Learn(routerID(p.rloc), route)
	return true
}

// takeIDs takes over a newer set of routers, and reports false if this node has no place in it.
func (n *Node) takeIDs(sequence uint8, ids mle.IDs) bool {
	if known := n.routes.IDs() != 0 && !n.memory.resuming; known && !mle.Newer(sequence, n.routes.Sequence()) {
		return true
	}
	if n.role == roleLeader {
		// The sequence is from before a restart. Routers that are gone will be found unreachable.
		if all := ids | n.routes.IDs(); all.Valid() {
			ids = all
		}
		n.setIDs(sequence+1, ids)
	} else {
		n.setIDs(sequence, ids)
		n.leaderHeard()
	}
	if !ids.Has(routerID(n.rloc)) {
		n.detach("the leader has withdrawn the router ID")
		return false
	}
	n.resumed()
	return true
}

func (n *Node) setIDs(sequence uint8, ids mle.IDs) {
	old := n.routes.IDs()
	n.routes.SetIDs(sequence, ids)
	if ids == old {
		return
	}
	for id := range (old &^ ids).All() {
		n.dropRouterLink(id)
		n.survey.forget(routerRLOC(id))
	}
	n.advertiseSoon()
	if n.role == roleLeader {
		n.rememberSoon()
	}
}

// reachChanged is told of the routers to which a path was found or lost.
func (n *Node) reachChanged(gained, lost mle.IDs) {
	n.advertiseSoon()
	if lost != 0 {
		n.cache.ForgetAt(func(rloc uint16) bool { return lost.Has(routerID(rloc)) })
	}
	if gained != 0 {
		n.cache.Retry()
		n.surveySoon()
	}
}
