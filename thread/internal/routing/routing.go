// Package routing is the distance vector of one Thread device: the cheapest next hop to each router.
package routing

import "github.com/brd-mesh/brd/thread/internal/mle"

// NoID is the router ID of a device that is no router.
const NoID = mle.MaxRouterID + 1

// linkCosts is indexed by link quality.
var linkCosts = [4]uint8{mle.Unreachable, 4, 2, 1}

// neighbor is a router in radio range, with all the distances it last told. Keeping them, and not just
// the best, lets traffic move the moment a link fails.
type neighbor struct {
	in, out   uint8
	distances [NoID]uint8
}

type path struct{ next, cost uint8 }

// Table holds the routers of a partition, and the paths to them.
type Table struct {
	self      uint8
	sequence  uint8
	ids       mle.IDs
	linked    mle.IDs
	neighbors [NoID]*neighbor
	paths     [NoID]path
	changed   func(gained, lost mle.IDs)
	reachable mle.IDs
}

// New returns an empty table, which calls changed when routers have come within reach or left it.
func New(changed func(gained, lost mle.IDs)) *Table { return &Table{self: NoID, changed: changed} }

// Clear forgets the partition, without a call of changed.
func (t *Table) Clear() { *t = *New(t.changed) }

// SetSelf names this device's router ID.
func (t *Table) SetSelf(id uint8) {
	t.self = id
	t.update(NoID)
}

// Sequence returns the version of IDs.
func (t *Table) Sequence() uint8 { return t.sequence }

// IDs returns the router IDs that are in use.
func (t *Table) IDs() mle.IDs { return t.ids }

// SetIDs takes over what the leader has decided.
func (t *Table) SetIDs(sequence uint8, ids mle.IDs) {
	t.sequence = sequence
	if ids == t.ids {
		return
	}
	for id := range t.linked.All() {
		for gone := range (t.ids &^ ids).All() {
			t.neighbors[id].distances[gone] = mle.Unreachable
		}
	}
	t.ids = ids
	t.update(NoID)
}

// SetLink adds a neighbouring router, or changes the quality of the link from it and to it.
func (t *Table) SetLink(id, in, out uint8) {
	n := t.neighbors[id]
	if n == nil {
		n = &neighbor{}
		for i := range n.distances {
			n.distances[i] = mle.Unreachable
		}
		n.distances[id] = 0
		t.neighbors[id] = n
		t.linked |= mle.Only(id)
	}
	if n.in != in || n.out != out {
		n.in, n.out = in, out
		t.update(id)
	}
}

// RemoveLink forgets a neighbouring router.
func (t *Table) RemoveLink(id uint8) {
	t.neighbors[id] = nil
	t.linked &^= mle.Only(id)
	t.update(NoID)
}

// Quality returns the quality of the link with a router in its worse direction, or 0.
func (t *Table) Quality(id uint8) uint8 {
	if n := t.neighbors[id]; n != nil {
		return min(n.in, n.out)
	}
	return 0
}

// Learn takes the distances that a neighbouring router has told.
func (t *Table) Learn(from uint8, route *mle.Route) {
	n := t.neighbors[from]
	if n == nil {
		return
	}
	before := n.distances
	for id := range n.distances {
		n.distances[id] = mle.Unreachable
	}
	for id := range route.IDs.All() {
		n.distances[id] = route.Entries[id].Cost
	}
	if n.distances[from] = 0; n.distances != before {
		t.update(from)
	}
}

// Distrust forgets a neighbour's distance to a router, because it has sent a packet for that one back.
func (t *Table) Distrust(from, to uint8) {
	if n := t.neighbors[from]; n != nil && from != to {
		n.distances[to] = mle.Unreachable
		t.update(NoID)
	}
}

// Cost returns the cost of the path to a router, or mle.Unreachable.
func (t *Table) Cost(id uint8) uint8 {
	switch {
	case id == t.self && id != NoID:
		return 0
	case t.reachable.Has(id):
		return t.paths[id].cost
	default:
		return mle.Unreachable
	}
}

// NextHop returns the neighbour that leads to another router.
func (t *Table) NextHop(id uint8) (next uint8, ok bool) {
	if !t.reachable.Has(id) {
		return 0, false
	}
	return t.paths[id].next, true
}

// Route returns the table as it is advertised.
func (t *Table) Route() *mle.Route {
	r := &mle.Route{Sequence: t.sequence, IDs: t.ids}
	for id := range t.ids.All() {
		r.Entries[id].Cost = max(t.Cost(id), 1) // 0 on the wire means that there is no route
		if n := t.neighbors[id]; n != nil {
			r.Entries[id].QualityIn, r.Entries[id].QualityOut = n.in, n.out
		}
	}
	return r
}

// update chooses the paths anew, after news from the neighbour fresh.
func (t *Table) update(fresh uint8) {
	var reachable mle.IDs
	for id := range (t.ids &^ mle.Only(t.self)).All() {
		best := t.best(id)
		if old := t.paths[id]; t.reachable.Has(id) && best.cost > old.cost {
			t.dropEchoes(id, old, fresh)
			best = t.best(id)
		}
		if t.paths[id] = best; best.cost < mle.Unreachable {
			reachable |= mle.Only(id)
		}
	}
	if before := t.reachable; before != reachable {
		t.reachable = reachable
		t.changed(reachable&^before, before&^reachable)
	}
}

// dropEchoes forgets the distances that may rest on a path of this device that has just got worse. A
// neighbour that was no farther from the router cannot have been using it.
func (t *Table) dropEchoes(to uint8, old path, fresh uint8) {
	for id := range t.linked.All() {
		if n := t.neighbors[id]; id != fresh && id != old.next && n.distances[to] > old.cost {
			n.distances[to] = mle.Unreachable
		}
	}
}

// best prefers, at equal cost, the direct link and then the path in use.
func (t *Table) best(to uint8) path {
	best := path{next: NoID, cost: mle.Unreachable}
	for id := range (t.linked & t.ids).All() {
		cost := linkCosts[t.Quality(id)] + t.neighbors[id].distances[to]
		if cost < best.cost || cost == best.cost && best.next != to && (id == to || id == t.paths[to].next) {
			best = path{next: id, cost: cost}
		}
	}
	return best
}

// Told returns a neighbour's own distance to a router.
func (t *Table) Told(by, to uint8) uint8 {
	if n := t.neighbors[by]; n != nil {
		return n.distances[to]
	}
	return mle.Unreachable
}
