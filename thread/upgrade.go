package thread

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/routing"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// Thread keeps the number of routers between these two, unless it needs more to stay connected.
const (
	fewRouters  = 16
	manyRouters = 23
	// roleSpread keeps all candidates from changing their role at once.
	roleSpread = 120 * time.Second
	// fewBorderRouters is how many border routers may route in any case.
	fewBorderRouters = 2
)

// Why a device asks for a router ID.
const (
	reasonFewRouters      = 2
	reasonChildWaits      = 3
	reasonPartitionChange = 4
	reasonBorderRouter    = 5
)

// upgrade is the way from child to router and back.
type upgrade struct {
	timer   *loop.Timer
	request *coap.Exchange
	// formerID is the router ID that the node has or last had, or routing.NoID.
	formerID uint8
	refused  bool
	// busy says that the host has had traffic since the timer was set, and waits how often that has
	// put the request off.
	busy  bool
	waits int
}

func (n *Node) setUpUpgrade() {
	n.upgrade = upgrade{timer: n.newTimer(n.changeRole), formerID: routing.NoID}
}

func (n *Node) endUpgrade() {
	u := &n.upgrade
	u.timer.Stop()
	u.request.Cancel()
	u.request, u.refused = nil, false
}

// changeRoleSoon lets a border router go first: all traffic with the LAN passes through it.
func (n *Node) changeRoleSoon() {
	spread := roleSpread
	if n.config.BorderRouter && !n.upgrade.refused {
		spread = time.Second
	}
	if u := &n.upgrade; !u.timer.Running() && u.request == nil {
		u.busy, u.waits = false, 0
		u.timer.Reset(time.Second + n.jitter(spread))
	}
}

// changeRole waits a while for a lull, as the packets on their way to the old RLOC16 get lost.
func (n *Node) changeRole() {
	const lull, maxWaits = time.Second, 10
	u := &n.upgrade
	switch reason, wanted := n.upgradeReason(); {
	case wanted && u.busy && u.waits < maxWaits:
		u.busy, u.waits = false, u.waits+1
		u.timer.Reset(lull)
	case wanted:
		n.solicitID(reason)
	case n.routing() && !n.eligible():
		n.detach("the security policy does not let this node route")
	case n.role == roleRouter && n.isSpare() && !n.search.active:
		n.startSearch(steppingDown)
	}
}

func (n *Node) considerUpgrade() {
	if _, wanted := n.upgradeReason(); wanted {
		n.changeRoleSoon()
	}
}

func (n *Node) upgradeReason() (reason uint8, wanted bool) {
	switch routers := n.routes.IDs().Len(); {
	case n.role != roleChild || !n.eligible() || routers == 0 || n.uplink.parent.Margin() < usableMargin:
		return 0, false
	case routers < fewRouters:
		return reasonFewRouters, true
	default:
		return reasonBorderRouter, n.config.BorderRouter && routers < mle.MaxRouters && n.routingBorderRouters() < fewBorderRouters
	}
}

func (n *Node) routingBorderRouters() (count int) {
	for _, rloc := range n.netdata.Data().BorderRouters() {
		if isRouter(rloc) {
			count++
		}
	}
	return count
}

func (n *Node) solicitID(reason uint8) {
	u := &n.upgrade
	if u.request != nil {
		return
	}
	u.timer.Stop()
	request := tlv.List(nil).Append(tlvExtAddr, n.config.Ext[:]).AppendU8(tlvStatus, reason)
	if u.formerID != routing.NoID {
		request = request.AppendU16(tlvRLOC16, routerRLOC(u.formerID))
	}
	u.request = n.tmf.Post(coap.Message{
		To: managementPortOf(n.locator(routerRLOC(n.leader.RouterID))), Path: pathSolicit, Payload: request,
	}, n.takeID)
}

func (n *Node) takeID(response coap.Response, err error) {
	n.upgrade.request = nil
	tlvs := tlv.List(response.Payload)
	status, hasStatus := tlvs.U8(tlvStatus)
	rloc, hasRLOC := tlvs.U16(tlvRLOC16)
	mask, hasMask := tlvs.Fixed(tlvRouterMask, 9)
	var ids mle.IDs
	if hasMask {
		ids = mle.IDs(binary.BigEndian.Uint64(mask[1:]))
	}
	id, parent := routerID(rloc), n.uplink.parent
	if err != nil || !hasStatus || status != statusSuccess || !hasRLOC || !isRouter(rloc) || rloc == parent.rloc ||
		!ids.Valid() || !ids.Has(id) || !ids.Has(n.leader.RouterID) {
		n.upgrade.refused = true
		n.dropChildren(func(*peer) bool { return true })
		return
	}
	n.becomeRouterBeside(parent, id, mask[0], ids)
}

// becomeRouterBeside keeps the link with the parent, and the distances learnt from it. The other
// routers link up when they hear the advertisement.
func (n *Node) becomeRouterBeside(parent *peer, id, sequence uint8, ids mle.IDs) {
	distances := n.routes.Route()
	for other := range distances.IDs.All() {
		distances.Entries[other].Cost = n.routes.Told(routerID(parent.rloc), other)
	}
	n.dropRouterLinks()
	n.vacate(parent)
	n.becomeRouter(roleRouter, id)
	n.setIDs(sequence, ids)
	n.leaderHeard()
	n.addRouter(parent, routerID(parent.rloc))
	n.routes.Learn(routerID(parent.rloc), distances)
	n.netdata.Follow(n.rloc, n.leader.Partition)

	// The parent knows this node by its old address until it hears this, so it gets it acknowledged.
	n.sendTo(parent.Ext(), mle.Advertisement, n.advert())
	n.advertise()
	if parent.version < mle.Version13 {
		n.requestLink(routerID(parent.rloc), parent.Ext(), 0)
	}
	n.admitWaitingChildren()
	n.spreadDataSoon()
}

// isSpare reports whether the partition has too many routers, and can best do without this one.
func (n *Node) isSpare() bool {
	const goodNeighbors, childrenPerExcess = 7, 3
	excess := n.routes.IDs().Len() - manyRouters
	return excess > 0 && !n.config.BorderRouter && n.children.count < excess*childrenPerExcess &&
		n.goodLinks().Len() >= goodNeighbors && !slices.ContainsFunc(n.children.all(), func(p *peer) bool { return p.dependent })
}

func (n *Node) goodLinks() (good mle.IDs) {
	for id := range n.routes.IDs().All() {
		if n.routes.Quality(id) >= 2 {
			good |= mle.Only(id)
		}
	}
	return good
}

// considerDowngrade looks for a neighbour that is linked with all this router's good ones, and as well.
func (n *Node) considerDowngrade(neighbor uint8, its *mle.Route) {
	if n.role != roleRouter || !n.isSpare() {
		return
	}
	for id := range (n.goodLinks() &^ mle.Only(neighbor)).All() {
		if e := its.Entries[id]; min(e.QualityIn, e.QualityOut) < n.routes.Quality(id) {
			return
		}
	}
	n.changeRoleSoon()
}

// releaseID is for a router that has become a child.
func (n *Node) releaseID() {
	n.dropChildren(func(*peer) bool { return true })
	n.tmf.Post(coap.Message{
		To: managementPortOf(n.locator(routerRLOC(n.leader.RouterID))), Path: pathRelease,
		Payload: tlv.List(nil).AppendU16(tlvRLOC16, routerRLOC(n.upgrade.formerID)).Append(tlvExtAddr, n.config.Ext[:]),
	}, nil)
	n.upgrade.formerID = routing.NoID
}
