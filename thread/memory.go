package thread

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/mle"
)

const (
	identityRecord = "thread-identity"
	placeRecord    = "thread-place"
)

// storedIdentity is what the node's addresses are made from. It outlasts a change of network.
type storedIdentity struct {
	MeshLocalIID uint64 `json:"mesh_local_iid"`
	Secret       uint64 `json:"address_secret"`
}

// storedPlace is the node's place in its network. It has nothing that changes while the mesh is at rest.
type storedPlace struct {
	// Network is the extended PAN ID.
	Network string      `json:"network"`
	Ext     mac.ExtAddr `json:"ext"`
	Role    string      `json:"role"`
	RLOC16  uint16      `json:"rloc16"`

	Partition     uint32 `json:"partition_id"`
	Weight        uint8  `json:"leader_weight"`
	LeaderID      uint8  `json:"leader_id"`
	DataVersion   uint8  `json:"data_version"`
	StableVersion uint8  `json:"stable_data_version"`
	NetworkData   []byte `json:"network_data"`

	Parent *storedPeer `json:"parent,omitempty"`
	// Routers are those in radio range, and RouterIDs those that a leader has given out.
	Routers   []storedPeer  `json:"routers,omitempty"`
	RouterIDs []storedPeer  `json:"router_ids,omitempty"`
	Children  []storedChild `json:"children,omitempty"`
}

type storedPeer struct {
	Ext     mac.ExtAddr `json:"ext"`
	RLOC16  uint16      `json:"rloc16"`
	Version uint16      `json:"version,omitempty"`
}

type storedChild struct {
	storedPeer
	wishes
	Mode      mle.Mode     `json:"mode"`
	Addresses []netip.Addr `json:"addresses,omitempty"`
}

// memory lets the node go on after a restart as if there had been none.
type memory struct {
	identity storedIdentity
	// loaded is the place to resume, and saved the one last written.
	loaded, saved storedPlace
	timer         *loop.Timer
	writes        *loop.Limiter

	// resuming says that the node has taken up its stored role, but no other router has confirmed that
	// the partition still exists. It serves its children, and keeps quiet otherwise.
	resuming bool
	doubt    *loop.Timer
}

func (n *Node) loadMemory() error {
	m := &n.memory
	found, err := n.env.Store.Load(identityRecord, &m.identity)
	if err != nil {
		return fmt.Errorf("thread: loading the node's identity: %w", err)
	}
	if _, err := n.env.Store.Load(placeRecord, &m.loaded); err != nil {
		return fmt.Errorf("thread: loading the node's place in its network: %w", err)
	}
	m.saved = m.loaded
	if !found {
		m.identity = storedIdentity{MeshLocalIID: n.env.Loop.Rand().Uint64(), Secret: n.env.Loop.Rand().Uint64()}
		n.env.Store.Save(identityRecord, m.identity, nil)
	}
	return nil
}

func (n *Node) setUpMemory() {
	m := &n.memory
	m.timer, m.doubt = n.newTimer(n.remember), n.newTimer(n.doubtPartition)
	m.writes = n.env.Loop.NewLimiter(10*time.Second, 10)
}

// rememberSoon gathers the changes of a moment, or of a busy while, into one write.
func (n *Node) rememberSoon() {
	n.env.NoteChange()
	if !n.memory.timer.Running() {
		n.memory.timer.Reset(max(200*time.Millisecond, n.memory.writes.Wait()))
	}
}

// rememberNow skips the gathering, but not the limit on writes.
func (n *Node) rememberNow() { n.memory.timer.Within(n.memory.writes.Wait()) }

func (n *Node) remember() {
	m := &n.memory
	if !n.started || n.stopped || m.resuming || n.announcer.trial != nil {
		return
	}
	if place := n.place(); !reflect.DeepEqual(place, m.saved) {
		m.writes.Allow()
		m.saved = place
		n.env.Store.Save(placeRecord, place, nil)
	}
}

func (n *Node) networkID() string {
	id := n.datasets.Active().ExtPANID()
	return hex.EncodeToString(id[:])
}

func (p *peer) stored() storedPeer {
	return storedPeer{Ext: p.Ext(), RLOC16: p.rloc, Version: p.version}
}

func (n *Node) place() storedPlace {
	s := storedPlace{Network: n.networkID(), Ext: n.config.Ext, Role: n.role.String(), RLOC16: n.rloc}
	if !n.attached() {
		return s
	}
	l := n.leaderData()
	s.Partition, s.Weight, s.LeaderID = l.Partition, l.Weight, l.RouterID
	if !n.routing() {
		s.Parent = new(n.uplink.parent.stored())
		return s
	}
	s.DataVersion, s.StableVersion, s.NetworkData = l.Version, l.StableVersion, n.netdata.Data().Bytes(false)
	for _, p := range n.routers.all() {
		s.Routers = append(s.Routers, p.stored())
	}
	for id := range n.routes.IDs().All() {
		if n.role == roleLeader && id != l.RouterID {
			s.RouterIDs = append(s.RouterIDs, storedPeer{Ext: n.registry.ids[id].owner, RLOC16: routerRLOC(id)})
		}
	}
	for _, p := range n.children.all() {
		s.Children = append(s.Children, storedChild{p.stored(), p.wishes, p.mode, slices.Clone(p.addresses)})
	}
	return s
}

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
