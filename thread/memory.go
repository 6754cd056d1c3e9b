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
