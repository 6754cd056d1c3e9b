package rpl

import (
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mhcl"
)

// maxNeighbors bounds the table; the one that has been silent for longest makes room.
const maxNeighbors = 1024

// forgetTime keeps the devices that have left from piling up. It is many times any stack's DIO interval.
const forgetTime = 24 * time.Hour

// neighbor is a node in radio range.
type neighbor struct {
	addr         mac.ExtAddr
	added, heard time.Duration
	rssi         int8

	// extended says that it runs brd, or anything else that sets flagExtended.
	extended bool
	// contiki is a guess from its messages that it runs Contiki-NG.
	contiki bool
	// From its last DIO.
	dodag     dodag
	rank      rank
	dtsn      sequence
	strategy  mhcl.Strategy
	multicast Multicast

	attempts float64 // moving average per frame
	samples  int

	// A candidate becomes the parent only soon after it has answered a probe.
	trustedUntil time.Duration
	// refusedUntil is how long it counts as a poor parent for having had no room.
	refusedUntil time.Duration
	// silence runs out, and forgotten is set, when a child has stopped probing this node.
	silence   *loop.Timer
	forgotten bool
	// acksDAOs is learnt, because Contiki-NG's RPL Classic never does.
	acksDAOs    bool
	ignoresDAOs bool
}

// runsRIOT is a guess: RIOT names OF0 whatever the root does, and has only the storing mode.
func (nb *neighbor) runsRIOT() bool {
	return !nb.extended && nb.dodag.storing() && nb.dodag.config.ocp == ocpOF0
}

// etx returns the link's cost in etxUnit. Until a frame has been sent it is a guess from the signal.
func (nb *neighbor) etx() int {
	if nb.samples == 0 {
		const strong, weak = -70, -90 // dBm
		weakness := min(max(strong-int(nb.rssi), 0), strong-weak)
		return 3*etxUnit/2 + 2*etxUnit*weakness/(strong-weak)
	}
	return int(nb.attempts * etxUnit)
}

// measure takes in the fate of one frame.
func (nb *neighbor) measure(attempts int, acked bool) {
	// The average is slow, so that a burst of collisions does not move the node to another parent.
	const guessWeight, memory = 3, 24
	if !acked {
		attempts *= 2
	}
	if nb.samples == 0 {
		nb.attempts = float64(nb.etx()) / etxUnit
	}
	nb.samples = min(nb.samples+1, memory-guessWeight)
	nb.attempts += (float64(attempts) - nb.attempts) / float64(nb.samples+guessWeight)
}

// neighborTable keeps a list beside its map, so that a simulation visits neighbours in a fixed order.
type neighborTable struct {
	list    []*neighbor
	byAddr  map[mac.ExtAddr]*neighbor
	evicted *stats.Counter
}

func (t *neighborTable) find(a mac.Addr) *neighbor {
	if ext, ok := a.Ext(); ok {
		return t.byAddr[ext]
	}
	return nil
}

// add returns the entry for addr, and makes it if need be, never at the cost of keep.
func (t *neighborTable) add(addr mac.ExtAddr, keep *neighbor, now time.Duration) *neighbor {
	if nb := t.byAddr[addr]; nb != nil {
		return nb
	}
	stalest := -1
	for i, nb := range t.list {
		if nb != keep && (stalest < 0 || nb.heard < t.list[stalest].heard) {
			stalest = i
		}
	}
	switch {
	case stalest >= 0 && now-max(t.list[stalest].added, t.list[stalest].heard) > forgetTime:
		t.remove(stalest)
	case len(t.list) == maxNeighbors:
		t.remove(stalest)
		t.evicted.Inc()
	}
	nb := &neighbor{addr: addr, added: now, rank: infiniteRank}
	t.list, t.byAddr[addr] = append(t.list, nb), nb
	return nb
}

func (t *neighborTable) remove(i int) {
	if timer := t.list[i].silence; timer != nil {
		timer.Stop()
	}
	delete(t.byAddr, t.list[i].addr)
	t.list = slices.Delete(t.list, i, i+1)
}
