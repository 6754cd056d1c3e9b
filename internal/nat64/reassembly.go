package nat64

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// brd's own limits. A datagram of maxReassembled bytes takes a mesh some 50 frames.
const (
	maxReassemblies = 16
	maxReassembled  = 4096
	reassemblyTime  = 15 * time.Second
	fragmentUnit    = 8
)

// reassembler joins fragments before they are translated (RFC 6146, section 3.4): only the first has the
// ports, and the checksums of ICMP and of IPv4's UDP may need them all.
type reassembler struct {
	loop    *loop.Loop
	partial []*reassembly // the oldest first

	refused, abandoned *stats.Counter
}

type reassemblyKey struct {
	src, dst netip.Addr
	proto    uint8
	id       uint32
}

type reassembly struct {
	key  reassemblyKey
	ends time.Duration
	// size is zero until the last fragment has come.
	size, received, reach int
	held                  [maxReassembled / fragmentUnit]bool
	payload               [maxReassembled]byte
}

// add takes a fragment. If that was the last one missing, it turns d into the whole and reports true.
func (r *reassembler) add(d *datagram) bool {
	end := d.offset + d.length
	if end > maxReassembled || d.length == 0 || d.more && d.length%fragmentUnit != 0 {
		r.refused.Inc()
		return false
	}
	a := r.reassemblyOf(reassemblyKey{d.src, d.dst, d.proto, d.id})
	units := a.held[d.offset/fragmentUnit : (end+fragmentUnit-1)/fragmentUnit]
	if !slices.Contains(units, false) {
		r.refused.Inc() // a repetition
		return false
	}
	// Fragments that contradict each other spoil the whole (RFC 5722).
	if slices.Contains(units, true) || a.size > 0 && end > a.size || !d.more && end < a.reach {
		r.refused.Inc()
		r.remove(a)
		return false
	}
	for i := range units {
		units[i] = true
	}
	a.received, a.reach = a.received+copy(a.payload[d.offset:], d.payload), max(a.reach, end)
	if !d.more {
		a.size = end
	}
	if a.received != a.size {
		return false
	}
	r.remove(a)
	d.payload, d.length, d.offset, d.more, d.unsplittable = a.payload[:a.size], a.size, 0, false, false
	return true
}

func (r *reassembler) reassemblyOf(key reassemblyKey) *reassembly {
	for len(r.partial) > 0 && r.partial[0].ends <= r.loop.Now() {
		r.abandonOldest()
	}
	if i := slices.IndexFunc(r.partial, func(a *reassembly) bool { return a.key == key }); i >= 0 {
		return r.partial[i]
	}
	if len(r.partial) == maxReassemblies {
		r.abandonOldest()
	}
	a := &reassembly{key: key, ends: r.loop.Now() + reassemblyTime}
	r.partial = append(r.partial, a)
	return a
}

func (r *reassembler) abandonOldest() {
	r.abandoned.Inc()
	r.remove(r.partial[0])
}

func (r *reassembler) remove(a *reassembly) {
	r.partial = slices.DeleteFunc(r.partial, func(other *reassembly) bool { return other == a })
}
