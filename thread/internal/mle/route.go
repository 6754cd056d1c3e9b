package mle

import (
	"encoding/binary"
	"iter"
	"math/bits"

	"github.com/brd-mesh/brd/internal/wire"
)

// Thread's bounds on routing.
const (
	MaxRouterID = 62
	MaxRouters  = 32
	// Unreachable is the cost from which on there is no route.
	Unreachable = 16
)

// IDs is a set of router IDs, with ID 0 in the top bit.
type IDs uint64

// Only returns the set with one ID.
func Only(id uint8) IDs { return 1 << 63 >> id }

// Has reports whether the ID is in the set.
func (s IDs) Has(id uint8) bool { return s&Only(id) != 0 }

// Len counts the IDs.
func (s IDs) Len() int { return bits.OnesCount64(uint64(s)) }

// Valid reports whether a partition can have these routers.
func (s IDs) Valid() bool { return s.Len() <= MaxRouters && !s.Has(MaxRouterID+1) }

// All yields the IDs, the lowest first.
func (s IDs) All() iter.Seq[uint8] {
	return func(yield func(uint8) bool) {
		for rest := s; rest != 0; {
			id := uint8(bits.LeadingZeros64(uint64(rest)))
			if rest &^= Only(id); !yield(id) {
				return
			}
		}
	}
}

// RouteEntry is what a router says of another.
type RouteEntry struct {
	// QualityIn and QualityOut run from 0, for no link, to 3.
	QualityIn, QualityOut uint8
	Cost                  uint8
}

// Route is the Route64 TLV: the routers of a partition, and the sender's distance to each.
type Route struct {
	Sequence uint8
	IDs      IDs
	// Entries is indexed by router ID.
	Entries [MaxRouterID + 1]RouteEntry
}

// ParseRoute decodes the TLV's value.
func ParseRoute(value []byte) (Route, bool) {
	r := wire.NewReader(value)
	route := Route{Sequence: r.U8(), IDs: IDs(r.U64())}
	if !route.IDs.Valid() {
		return Route{}, false
	}
	for id := range route.IDs.All() {
		b := r.U8()
		route.Entries[id] = RouteEntry{QualityOut: b >> 6, QualityIn: b >> 4 & 3, Cost: b & 0x0f}
		if route.Entries[id].Cost == 0 {
			route.Entries[id].Cost = Unreachable
		}
	}
	return route, r.Err() == nil
}

// Bytes returns the TLV's value.
func (r *Route) Bytes() []byte {
	b := binary.BigEndian.AppendUint64([]byte{r.Sequence}, uint64(r.IDs))
	for id := range r.IDs.All() {
		e := r.Entries[id]
		b = append(b, e.QualityOut<<6|e.QualityIn<<4|min(e.Cost, Unreachable)%Unreachable)
	}
	return b
}
