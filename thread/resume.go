package thread

import (
	"slices"
	"time"

	"github.com/brd-mesh/brd/thread/internal/mle"
)

// hasStoredPlace reports whether there is a place in this network that is yet to be resumed.
func (n *Node) hasStoredPlace() bool {
	s := &n.memory.loaded
	return s.Network == n.networkID() && s.Ext == n.config.Ext && max(routerID(s.RLOC16), s.LeaderID) <= mle.MaxRouterID
}

// resume takes up the stored place, and reports whether there was one.
func (n *Node) resume() bool {
	s, usable := n.memory.loaded, n.hasStoredPlace()
	n.memory.loaded = storedPlace{}
	if !usable {
		return false
	}
	leader := mle.Leader{Partition: s.Partition, Weight: s.Weight, RouterID: s.LeaderID}
	switch {
	case s.Parent != nil && !isRouter(s.RLOC16):
		parent := n.recall(*s.Parent)
		if parent == nil {
			return false
		}
		n.enterPartition(leader)
		n.becomeChild(parent, s.RLOC16)
		n.uplink.timer.Reset(0)
	case isRouter(s.RLOC16) && n.eligible():
		n.resumeRouting(s, leader)
	default:
		return false
	}
	return true
}

// recall returns a peer whose polls and MLE messages are taken with any frame counter, until it has
// answered a challenge.
func (n *Node) recall(s storedPeer) *peer {
	p := n.peerWith(s.Ext)
	if p != nil {
		p.version = s.Version
		p.SetCounter(max(n.keys.Sequence(), 1)-1, 0)
	}
	return p
}

func (n *Node) resumeRouting(s storedPlace, leader mle.Leader) {
	// patience covers two Link Requests to each neighbour.
	const patience = 2500 * time.Millisecond
	id, r := routerID(s.RLOC16), roleRouter
	if id == leader.RouterID {
		r = roleLeader
	}
	alone := r == roleLeader && len(s.RouterIDs) == 0
	if alone && slices.ContainsFunc(s.Children, func(c storedChild) bool { return c.Mode&mle.FullDevice != 0 }) {
		// Such children follow the sequence number, and no router can tell where that stood. In a new
		// partition they take any.
		leader.Partition = n.env.Loop.Rand().Uint32()
	}
	n.enterPartition(leader)
	n.memory.resuming = !alone
	n.registry.reset(n.now())
	ids := mle.Only(id) | mle.Only(leader.RouterID)
	for _, other := range slices.Concat(s.RouterIDs, s.Routers) {
		if otherID := routerID(other.RLOC16); (ids | mle.Only(otherID)).Valid() {
			ids |= mle.Only(otherID)
			n.registry.ids[otherID].owner = other.Ext
		}
	}
	n.routes.SetIDs(uint8(n.env.Loop.Rand().Uint32()), ids)
	n.becomeRouter(r, id)
	n.resumeData(s)
	n.resumeChildren(s.Children)
	if alone {
		n.startSearch(betterPartition)
		n.lookOnOtherChannels()
		return
	}
	for i, other := range s.Routers {
		if otherID := routerID(other.RLOC16); ids.Has(otherID) && otherID != id {
			n.requestLink(otherID, other.Ext, time.Duration(i)*2*childGap)
		}
	}
	n.memory.doubt.Reset(patience)
}

func (n *Node) resumeData(s storedPlace) {
	if n.data.stale = n.role != roleLeader; !n.data.stale {
		n.netdata.Resume(n.rloc, n.leader.Partition)
	}
	if n.netdata.Set(s.DataVersion, s.StableVersion, s.NetworkData, false) != nil && n.role == roleLeader {
		n.netdata.Lead(n.rloc, n.leader.Partition)
	}
}

func (n *Node) resumeChildren(children []storedChild) {
	var delay time.Duration
	for _, c := range children {
		if c.RLOC16&^childIDMask != n.rloc || c.RLOC16 == n.rloc || n.children.at(c.RLOC16) != nil {
			continue
		}
		p := n.recall(c.storedPeer)
		if p == nil {
			continue
		}
		n.addChild(p, c.RLOC16)
		p.mode, p.wishes = c.Mode, c.wishes
		n.setChildAddresses(p, slices.Clone(c.Addresses[:min(len(c.Addresses), maxChildAddresses)]))
		n.grantWishes(p)
		if p.Sleepy() {
			n.challengeChild(p, 0) // it waits for the poll
		} else {
			n.challengeChild(p, delay)
			delay += childGap
		}
	}
}

// resumed ends the doubt, as a linked router has told the partition's routers.
func (n *Node) resumed() {
	if n.memory.resuming {
		n.memory.resuming = false
		n.endSearch()
		n.data.ask.Stop()
		if n.data.stale {
			n.data.ask.Reset(dataSpread) // unless the message with the routers has the data too
		}
		n.advertiseSoon()
		n.spreadDataSoon()
		n.rememberSoon()
	}
}

func (n *Node) doubtPartition() {
	if n.memory.resuming {
		n.startSearch(anyPartition)
	}
}
