package thread

import (
	"encoding/binary"
	"fmt"

	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/meshcop"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/routing"
)

type role uint8

const (
	roleDetached role = iota
	roleChild
	roleRouter
	roleLeader
)

func (r role) String() string { return [...]string{"detached", "child", "router", "leader"}[r] }

// An RLOC16 is a router ID of six bits, a zero bit, and a child ID of nine.
const (
	noRLOC      = uint16(mac.NoShortAddr)
	childIDMask = 0x1ff
)

func routerID(rloc uint16) uint8    { return uint8(rloc >> 10) }
func routerRLOC(id uint8) uint16    { return uint16(id) << 10 }
func isRouter(rloc uint16) bool     { return rloc&0x3ff == 0 }
func formatRLOC(rloc uint16) string { return fmt.Sprintf("0x%04x", rloc) }

// leaderWeight is every device's default. With more, a lone brd would draw a whole network to itself.
const leaderWeight = 64

func (n *Node) attached() bool { return n.role != roleDetached }
func (n *Node) routing() bool  { return n.role >= roleRouter }

// full reports whether this is a full Thread device, which follows the routing and resolves addresses.
func (n *Node) full() bool   { return n.config.Mode <= fullEndDevice }
func (n *Node) sleepy() bool { return n.config.Mode == SleepyEndDevice }

const routerMode = mle.RxOn | mle.FullDevice | mle.FullData

func (n *Node) mode() mle.Mode {
	return [...]mle.Mode{routerMode, routerMode, mle.RxOn | mle.FullData, 0}[n.config.Mode]
}

// eligible reports whether the node's mode and the network's security policy let it route.
func (n *Node) eligible() bool {
	const thresholdOffset = 3
	policy := n.datasets.Active().Policy()
	return n.config.Mode == RouterEligible &&
		(policy.Routers || policy.RoutingVersionThreshold+thresholdOffset <= threadVersion)
}

// setRole tells every part of the node's new place. The partition has been entered before.
func (n *Node) setRole(r role, rloc uint16) {
	if r != n.role {
		n.count.roleChanges.Inc()
		n.env.Log.Info("Thread role changed", "role", r.String(), "rloc16", formatRLOC(rloc))
	}
	n.role, n.rloc = r, rloc
	n.endSearch()
	n.endUpgrade()
	n.uplink.reset()
	n.configureRadio()
	n.updateSeed()
	n.flood.SetRelaying(n.routing())
	if n.routing() {
		n.routes.SetSelf(routerID(rloc))
	} else {
		n.routes.SetSelf(routing.NoID)
	}
	n.datasets.SetRole([...]meshcop.Role{meshcop.Detached, meshcop.Member, meshcop.Member, meshcop.Leader}[r])
	n.paceAdverts()
	n.paceAnnouncements()
	n.paceRegistry()
	n.updateGroupsSoon()
	n.updateCommissioningSoon()
	n.rememberSoon()
}

func (n *Node) updateSeed() {
	if n.attached() {
		n.flood.SetSeed(n.locator(n.rloc), binary.BigEndian.AppendUint16(nil, n.rloc))
	}
}

// enterPartition forgets the routers, and what was learnt through them, of the partition before.
func (n *Node) enterPartition(l mle.Leader) {
	if l.Partition != n.leader.Partition {
		n.count.partitionChanges.Inc()
		n.notePartitionLeft()
		n.cache.ForgetAt(func(uint16) bool { return true })
		n.survey.clear()
	}
	n.leader = l
	n.memory.resuming = false
	n.partitions.forget(l.Partition)
	n.partitions.silence.Stop()
	n.dropRouterLinks()
	n.routes.Clear()
	n.cache.Retry()
	n.rememberSoon()
}

// leave gives up the node's place and everybody whom it knew there.
func (n *Node) leave() {
	n.endSearch()
	n.dropChildren(func(*peer) bool { return true })
	n.dropOffers()
	n.dropParent()
	n.enterPartition(n.leader)
	n.data.reset()
	n.netdata.Detach()
	n.setRole(roleDetached, noRLOC)
	n.tmf.Abort()
}

// detach makes the node look for its network anew.
func (n *Node) detach(why string) {
	n.env.Log.Info("leaving the Thread partition", "cause", why)
	n.leave()
	n.startSearch(anyPartition)
}

// lead begins a partition. With its former router ID the node keeps its children.
func (n *Node) lead() {
	random := n.env.Loop.Rand()
	id := n.upgrade.formerID
	if id == routing.NoID {
		// Not 0: every node of OpenThread's simulation acknowledges frames for 0x0000, which hides their loss.
		id = uint8(1 + random.IntN(mle.MaxRouterID))
	}
	n.endSearch()
	n.dropParent()
	n.enterPartition(mle.Leader{Partition: random.Uint32(), Weight: leaderWeight, RouterID: id})
	n.data.reset()
	n.registry.reset(n.now())
	n.routes.SetIDs(uint8(random.Uint32()), mle.Only(id))
	n.becomeRouter(roleLeader, id)
	n.netdata.Lead(n.rloc, n.leader.Partition)
	n.lookOnOtherChannels()
}

func (n *Node) becomeRouter(r role, id uint8) {
	n.upgrade.formerID = id
	n.dropChildren(func(p *peer) bool { return routerID(p.rloc) != id })
	n.setRole(r, routerRLOC(id))
}

func (n *Node) samePartition(l mle.Leader) bool {
	return l.Partition == n.leader.Partition && l.RouterID == n.leader.RouterID
}

func (n *Node) leaderData() mle.Leader {
	l, d := n.leader, n.netdata.Data()
	l.Version, l.StableVersion = d.Version, d.StableVersion
	return l
}
