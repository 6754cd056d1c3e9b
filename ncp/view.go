package ncp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

// A notice of a change only brings the next look forward, so one that is lost costs time and no more.
const (
	// lookInterval is for what the firmware never announces: datasets, ages and the children's addresses.
	lookInterval = 10 * time.Second
	// lookDelay lets a burst of notices end. lookGap leaves the line to packets between two looks.
	lookDelay = 20 * time.Millisecond
	lookGap   = 500 * time.Millisecond
)

const (
	// The firmware answers nothing more once a reply is too long for its buffer, of 2048 bytes by default.
	// The addresses of maxListedChildren fit in that, and a table is given up after oversizedLimit silences.
	maxListedChildren = 24
	oversizedLimit    = 2
)

// view is the state of the dongle's stack, as one look has read it.
type view struct {
	at              time.Duration
	role            role
	active, pending dataset.Dataset
	ext             mac.ExtAddr
	rloc16          uint16
	leaderID        uint8
	childLimit      uint8
	partition       uint32
	keySequence     uint32
	meshLocalEID    netip.Addr
	addresses       []netip.Addr

	// Those of the network data, and then the local ones, which this node has been given to register.
	prefixes, routes []entry
	services         []threadrule.Service

	neighbors      []neighbor
	routers        []router
	childAddresses map[uint16][]netip.Addr
}

// entry is an on-mesh prefix or an external route.
type entry struct {
	prefix        netip.Prefix
	flags         uint8
	stable, local bool
	rloc16        uint16
}

type neighbor struct {
	ext    mac.ExtAddr
	rloc16 uint16
	age    uint32 // in seconds
	rssi   int8
	mode   uint8
	child  bool
}

type router struct {
	rloc16  uint16
	nextHop uint8 // a router ID
	age     uint8 // in seconds
}

func (n *Node) lookSoon() {
	if n.stale = true; n.radio.Ready && n.then == nil {
		n.rest()
	}
}

// rest follows the last step of any work, and sets the time of the next look.
func (n *Node) rest() {
	since := n.env.Loop.Now() - n.seen.at
	switch {
	case n.stopped:
	case n.stale:
		n.lookTimer.Within(max(lookDelay, lookGap-since))
	default:
		n.lookTimer.Within(lookInterval - since)
	}
}

func (n *Node) look() {
	if n.then != nil {
		return // the work that is under way ends in rest
	}
	n.stale = false
	v := &view{childAddresses: map[uint16][]netip.Addr{}}
	n.run(append([]step{n.aliveStep()}, n.viewSteps(v)...), func() {
		if v.children() == 0 || v.children() > maxListedChildren {
			n.act(v)
			return
		}
		n.run(n.tableSteps(propChildAddresses, v.addChildAddresses), func() { n.act(v) })
	})
}

func (n *Node) act(v *view) {
	v.at = n.env.Loop.Now()
	if v.role.String() != n.seen.role.String() {
		n.env.Log.Info("Thread role changed", "role", v.role.String())
	}
	n.seen = *v
	if !n.datasets.active.IsZero() {
		n.follow(v.active)
	}
	n.checkPending()
	n.env.NoteChange()
	// While the node looks for its network, it knows nothing of the others' prefixes.
	if !v.role.attached() {
		n.rest()
		return
	}
	wanted := n.plan()
	n.run(append(n.publishSteps(wanted), n.addressSteps()...), n.rest)
}

func (n *Node) viewSteps(v *view) []step {
	active := get("its dataset", propActiveDataset, func(value []byte) error {
		v.active, _ = dataset.Parse(value) // one that does not parse is not followed
		return nil
	})
	pending := get("its pending dataset", propPendingDataset, func(value []byte) error {
		v.pending, _ = dataset.Parse(value)
		return nil
	})
	return slices.Concat(
		[]step{
			field("its role", propRole, func(r *wire.Reader) { v.role = role(r.U8()) }),
			active, pending.Optional(),
			field("its link address", spinel.PropExtAddr, func(r *wire.Reader) { r.Copy(v.ext[:]) }),
			field("its RLOC16", propRLOC16, func(r *wire.Reader) { v.rloc16 = r.U16LE() }),
			field("its leader", propLeaderID, func(r *wire.Reader) { v.leaderID = r.U8() }),
			field("its partition", propPartitionID, func(r *wire.Reader) { v.partition = r.U32LE() }),
			field("its key sequence", propKeySequence, func(r *wire.Reader) { v.keySequence = r.U32LE() }),
			field("its mesh-local address", propMeshLocalEID, func(r *wire.Reader) { v.meshLocalEID = r.Addr() }),
			field("its limit of children", propChildLimit, func(r *wire.Reader) { v.childLimit = r.U8() }).Optional(),
			list("its addresses", propAddresses, func(r *wire.Reader) { v.addresses = append(v.addresses, r.Addr()) }),
			list("the on-mesh prefixes", propPrefixes, v.addPrefix),
			list("the routes", propRoutes, v.addRoute),
			list("the services", propServices, v.addService).Optional(),
		},
		n.tableSteps(propNeighbors, v.addNeighbor), n.tableSteps(propRouters, v.addRouter))
}

// tableSteps ask for a table that brd can do without.
func (n *Node) tableSteps(property spinel.Property, add func(*wire.Reader)) []step {
	if n.oversized[property] >= oversizedLimit {
		return nil
	}
	s := list("a table of nodes", property, add)
	read := s.Read
	s.Read = func(value []byte) error {
		n.oversized[property] = 0
		if read(value) != nil {
			n.count.malformed.Inc()
		}
		return nil
	}
	s.Refused = func() {}
	return []step{s}
}

func (n *Node) blameTable(property spinel.Property) {
	if property != propNeighbors && property != propRouters && property != propChildAddresses {
		return
	}
	if n.oversized[property]++; n.oversized[property] == oversizedLimit {
		n.journal.Warn("a table of nodes is too long for the firmware's buffer; brd nodes goes without it until brd restarts")
	}
}

func (v *view) children() (count int) {
	for _, nb := range v.neighbors {
		if nb.child {
			count++
		}
	}
	return count
}
