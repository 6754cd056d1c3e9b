package mac

import (
	"time"

	"github.com/brd-mesh/brd/internal/stats"
)

// forgetTime keeps the devices that have left from piling up.
const forgetTime = 24 * time.Hour

// table holds a value for each of the maxNeighbours addresses that were last in use.
type table[V any] struct {
	index   map[Addr]int
	entries []tableEntry[V]
	evicted *stats.Counter
	// lasting keeps a silent address for as long as there is room.
	lasting bool
}

type tableEntry[V any] struct {
	addr  Addr
	used  time.Duration
	value V
}

func newTable[V any](evicted *stats.Counter) table[V] {
	return table[V]{index: map[Addr]int{}, evicted: evicted}
}

// use returns the value for addr, which is zero at first. The pointer is valid until the next use.
func (t *table[V]) use(addr Addr, now time.Duration) *V {
	i, found := t.index[addr]
	if !found {
		i = t.vacancy(now)
		t.index[addr], t.entries[i] = i, tableEntry[V]{addr: addr}
	}
	t.entries[i].used = now
	return &t.entries[i].value
}

func (t *table[V]) vacancy(now time.Duration) int {
	oldest := 0
	for i := range t.entries {
		if t.entries[i].used < t.entries[oldest].used {
			oldest = i
		}
	}
	switch {
	case len(t.entries) > 0 && !t.lasting && now-t.entries[oldest].used > forgetTime:
	case len(t.entries) < maxNeighbours:
		t.entries = append(t.entries, tableEntry[V]{})
		return len(t.entries) - 1
	default:
		t.evicted.Inc()
	}
	delete(t.index, t.entries[oldest].addr)
	return oldest
}
