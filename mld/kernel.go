package mld

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const (
	kernelResponseDelay = 100 * time.Millisecond
	// kernelPatience is far longer, as the answer may queue behind other packets.
	kernelPatience = 5 * time.Second
)

// kernelQuerier is the source of queries to the kernel, which ignores those from its own address.
var kernelQuerier = netip.MustParseAddr("fe80::1")

// Kernel follows what the sockets of this host have joined, by the reports that its kernel sends on one
// interface. That link loses nothing, so no timer runs while nothing changes.
type Kernel struct {
	changed func([]Pair)
	// confirmed is false for a pair that has not been reported since the last query.
	confirmed       map[Pair]bool
	sweep           *loop.Timer
	malformed, full *stats.Counter
}

// NewKernel returns a Kernel that calls changed with the sorted pairs, except those of one link.
func NewKernel(l *loop.Loop, counters *stats.Set, changed func([]Pair)) *Kernel {
	k := &Kernel{
		changed: changed, confirmed: map[Pair]bool{},
		malformed: counters.Counter("mld_rx_malformed"), full: counters.Counter("mld_table_full"),
	}
	k.sweep = l.NewTimer(func() {
		if k.drop(func(_ Pair, confirmed bool) bool { return !confirmed }) {
			k.changed(k.pairs())
		}
	})
	return k
}

// Query returns a general query for the kernel. The pairs that it does not report in answer are dropped.
func (k *Kernel) Query() ip6.Packet {
	for pair := range k.confirmed {
		k.confirmed[pair] = false
	}
	if len(k.confirmed) > 0 {
		k.sweep.Reset(kernelPatience)
	}
	return buildQuery(kernelQuerier, ip6.AllNodes, Pair{}, kernelResponseDelay, timing{}.withDefaults())
}

// Receive takes a packet from the kernel for which Is holds.
func (k *Kernel) Receive(p ip6.Packet) {
	m, err := Parse(p)
	if err != nil {
		k.malformed.Inc()
		return
	}
	changed := false
	for _, r := range m.records {
		// A forwarding kernel joins the site's routers by itself, and brd is not such a router for the LAN.
		if !ip6.IsRoutedGroup(r.group) || r.group == siteRouters {
			continue
		}
		changed = k.drop(func(pair Pair, _ bool) bool { return pair.Group == r.group && r.leaves(pair.Source) }) || changed
		for _, source := range r.joins() {
			changed = k.confirm(Pair{Group: r.group, Source: source}) || changed
		}
	}
	if changed {
		k.changed(k.pairs())
	}
}

var siteRouters = netip.MustParseAddr("ff05::2")

func (k *Kernel) confirm(pair Pair) (isNew bool) {
	_, known := k.confirmed[pair]
	if !known && len(k.confirmed) == maxPairs {
		k.full.Inc()
		return false
	}
	k.confirmed[pair] = true
	return !known
}

func (k *Kernel) drop(matches func(Pair, bool) bool) bool {
	before := len(k.confirmed)
	maps.DeleteFunc(k.confirmed, matches)
	return len(k.confirmed) < before
}

// pairs returns what the sockets have joined, sorted.
func (k *Kernel) pairs() []Pair { return slices.SortedFunc(maps.Keys(k.confirmed), Pair.Compare) }
