package thread

import (
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	dataWait  = 1500 * time.Millisecond
	dataTries = 3
	// dataSpread keeps the neighbours that heard one multicast from all sending at once.
	dataSpread = 500 * time.Millisecond
	// childGap spaces the messages that go to every child.
	childGap = 15 * time.Millisecond
	// contextIDs is how many 6LoWPAN contexts there are.
	contextIDs = 16
)

// dataSync moves the network data and the datasets from neighbour to neighbour.
type dataSync struct {
	// stale says that the data is from another partition or from before a restart. Any other replaces it,
	// whatever its version, and none is handed out.
	stale bool

	ask    *loop.Timer
	source mac.ExtAddr
	tries  int

	spread *loop.Timer
}

func (n *Node) setUpDataSync() {
	n.data = dataSync{ask: n.newTimer(n.sendDataRequest), spread: n.newTimer(n.spreadData)}
}

func (d *dataSync) reset() {
	d.stale = false
	d.ask.Stop()
}

func versionFor(mode mle.Mode, l mle.Leader) uint8 {
	if mode&mle.FullData == 0 {
		return l.StableVersion
	}
	return l.Version
}

func (n *Node) wantsData(l mle.Leader) bool {
	return n.data.stale || mle.Newer(versionFor(n.mode(), l), versionFor(n.mode(), n.leaderData()))
}

// compareData asks a neighbour for its data if that is newer.
func (n *Node) compareData(m *message) {
	switch {
	case !n.wantsData(m.Leader):
	case n.role != roleLeader:
		n.askForData(m.from, n.jitter(2*dataSpread))
	default:
		n.netdata.Bump() // the leader has lost versions in a restart, and its data is the true one
	}
}

func (n *Node) askForData(source mac.ExtAddr, delay time.Duration) {
	n.data.source, n.data.tries = source, dataTries
	n.data.ask.Within(delay)
}

func (n *Node) dataRequest(wanted ...uint8) tlv.List {
	return n.describe(mle.TypeActiveTimestamp, mle.TypePendingTimestamp).Append(mle.TypeRequest, wanted)
}

func (n *Node) sendDataRequest() {
	wanted := []uint8{mle.TypeNetworkData}
	if n.full() && (n.data.stale || n.memory.resuming) {
		wanted = append(wanted, mle.TypeRoute)
	}
	n.sendTo(n.data.source, mle.DataRequest, n.dataRequest(wanted...))
	if n.data.tries--; n.data.tries > 0 {
		n.data.ask.Reset(dataWait + n.jitter(dataSpread))
	}
}

func (n *Node) receiveDataRequest(m *message) {
	if m.peer.trusted() && n.attached() && !n.data.stale && !n.memory.resuming {
		n.sendTo(m.from, mle.DataResponse, n.dataFor(m.peer, m))
	}
}

// dataFor returns the network data for a peer, or for all if that is nil. If it answers a request, it
// has the datasets that the peer lacks.
func (n *Node) dataFor(p *peer, request *message) tlv.List {
	l := n.describe(mle.TypeSource, mle.TypeLeader, mle.TypeActiveTimestamp, mle.TypePendingTimestamp).
		Append(mle.TypeNetworkData, n.netdata.Data().Bytes(p != nil && p.mode&mle.FullData == 0))
	if request == nil {
		return l
	}
	if request.ActiveTimestamp != n.datasets.ActiveTimestamp() || slices.Contains(request.Request, mle.TypeActiveDataset) {
		l = append(l, n.describe(mle.TypeActiveDataset)...)
	}
	if request.PendingTimestamp != n.datasets.PendingTimestamp() || slices.Contains(request.Request, mle.TypePendingDataset) {
		l = append(l, n.describe(mle.TypePendingDataset)...)
	}
	if slices.Contains(request.Request, mle.TypeRoute) {
		l = append(l, n.describe(mle.TypeRoute)...)
	}
	return l
}

func (n *Node) receiveDataResponse(m *message) {
	p := m.peer
	if !p.trusted() || p.kind == kindChild {
		return
	}
	if p.kind == kindParent {
		n.followPartition(m)
	}
	if n.samePartition(m.Leader) && (!n.full() || !m.Has(mle.TypeRoute) || n.takeRoute(p, &m.Route)) {
		n.takeData(m)
	}
}

// takeData reads a message of the parent or of a router in this partition, and asks for what it lacks.
func (n *Node) takeData(m *message) {
	if m.peer.kind == kindParent {
		n.followPartition(m)
	}
	if n.role == roleLeader || !n.wantsData(m.Leader) {
		return
	}
	newActive := m.ActiveTimestamp.IsValid() && m.ActiveTimestamp != n.datasets.ActiveTimestamp()
	newPending := m.PendingTimestamp.IsValid() && m.PendingTimestamp != n.datasets.PendingTimestamp()
	if !m.Has(mle.TypeNetworkData) || newActive && !m.Has(mle.TypeActiveDataset) || newPending && !m.Has(mle.TypePendingDataset) {
		delay := childGap
		if m.multicast {
			delay = n.jitter(2 * dataSpread)
		}
		n.askForData(m.from, delay)
		return
	}
	if n.netdata.Set(m.Leader.Version, m.Leader.StableVersion, m.NetworkData, n.mode()&mle.FullData == 0) != nil {
		return
	}
	if n.data.stale {
		n.netdata.Follow(n.rloc, n.leader.Partition)
		n.spreadDataSoon()
	}
	n.data.reset()
	// A dataset that is refused has been counted, and asking again would bring the same.
	if newActive {
		_ = n.datasets.LearnActive(m.ActiveTimestamp, m.ActiveDataset)
	}
	if newPending {
		_ = n.datasets.LearnPending(m.PendingTimestamp, m.PendingDataset)
	}
}

func (n *Node) dataChanged(stable bool) {
	d := n.netdata.Data()
	compressible := d.Compressible(true) // sleepy children know no others
	for id := uint8(1); id < contextIDs; id++ {
		n.link.SetContext(id, d.Context(id), compressible&(1<<id) != 0)
	}
	n.updateAddresses()
	n.spreadDataSoon()
	n.rememberSoon()
	if stable {
		n.surveySoon()
	}
}

func (n *Node) spreadDataSoon() {
	switch n.role {
	case roleLeader:
		n.data.spread.Within(0)
	case roleRouter:
		n.data.spread.Within(n.jitter(dataSpread))
	}
}

func (n *Node) spreadData() {
	if !n.routing() || n.data.stale || n.memory.resuming {
		return
	}
	n.sendToGroup(ip6.AllNodes, mle.DataResponse, n.dataFor(nil, nil))
	for _, p := range n.children.all() {
		if p.Sleepy() && p.verified {
			p.nudge(n.now(), 0)
		}
	}
}
