package sim

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/simnet"
)

// Each of these draws from its own random stream. So one seed gives every protocol the same places,
// start times and requests.
const (
	streamPlaces = iota + 1
	streamStarts
	streamTraffic
	streamFailures
	streamProbes
)

// trial is one case, run with one seed.
type trial struct {
	*experiment
	seed  uint64
	world *simnet.World
	nodes []*node // the root first
	// listeners see each packet that reaches a host.
	listeners []func(at *node, p ip6.Packet)
	// reports add to the sample, when the run is over.
	reports []func()
	sample  sample
	err     error

	holders    map[netip.Addr][]*node
	duplicates map[netip.Addr]bool
	// pathsKnown is false once a node or a link has come or gone.
	pathsKnown bool
}

type node struct {
	*simnet.Node
	index      int
	neighbours []*node
	// switches counts the changes of power, so that a later one overrules a start that is still to come.
	switches int
	hasPath  bool
	// counted is set for a node, other than the root, that has a path when set-up ends.
	counted bool
	// lastAddress outlasts the node's power and its hold on the address.
	lastAddress netip.Addr
	addressedAt time.Duration // negative until the first assigned address
}

// sample is what one trial measured. A metric that had nothing to measure is missing.
type sample struct {
	values map[string]float64
	// The counters, summed over the nodes, when the run and when its set-up ended.
	counters, setupCounters map[string]uint64
}

func (s sample) setRatio(key string, part float64, whole int) {
	if whole > 0 {
		s.values[key] = part / float64(whole)
	}
}

func newTrial(e *experiment, seed uint64) *trial {
	t := &trial{
		experiment: e, seed: seed, world: simnet.New(seed, e.loss), sample: sample{values: map[string]float64{}},
		holders: map[netip.Addr][]*node{}, duplicates: map[netip.Addr]bool{},
	}
	starts := t.random(streamStarts)
	for i := range e.topology.nodes {
		t.bootAfter(t.addNode(i), within(starts, e.startWindow))
	}
	for _, l := range e.topology.links(t.random(streamPlaces)) {
		t.setLink(l, true)
	}
	t.measureSetup()
	t.scheduleFailures()
	if e.traffic != nil {
		e.traffic.schedule(t)
	}
	return t
}

func (t *trial) addNode(index int) *node {
	r := role{index: index, nodes: t.topology.nodes, root: index == 0, routeLimit: t.routeLimit}
	if r.root {
		r.routeLimit = t.rootLimit
	}
	if t.secured {
		r.key = new(simKey)
	}
	n := &node{Node: t.world.Add(t.protocol.start(r)), index: index, addressedAt: -1}
	n.OnAddresses = func() { t.noteAddresses(n) }
	n.OnPacket = func(p ip6.Packet) {
		for _, listen := range t.listeners {
			listen(n, p)
		}
	}
	t.nodes = append(t.nodes, n)
	return n
}

// run tells advanced of each stretch of virtual time that has passed.
func (t *trial) run(ctx context.Context, advanced func(time.Duration)) (sample, error) {
	for clock := t.world.Loop; clock.Now() < t.duration && t.err == nil; {
		if err := ctx.Err(); err != nil {
			return sample{}, err
		}
		step := min(time.Second, t.duration-clock.Now())
		clock.Advance(step)
		advanced(step)
	}
	for _, report := range t.reports {
		report()
	}
	totals, values := t.world.Air.Totals(), t.sample.values
	values[frames], values[acks], values[collisions] = float64(totals.Frames), float64(totals.Acks), float64(totals.Collisions)
	values[duplicateAddresses] = float64(len(t.duplicates))
	t.sample.counters = t.counters()
	return t.sample, t.err
}

func (t *trial) root() *node { return t.nodes[0] }

func (t *trial) now() time.Duration { return t.world.Loop.Now() }

func (t *trial) at(when time.Duration, event func()) { t.world.Loop.After(when-t.now(), event) }

func (t *trial) random(stream uint64) *rand.Rand {
	return rand.New(rand.NewChaCha8([32]byte{
		byte(stream), byte(t.seed), byte(t.seed >> 8), byte(t.seed >> 16), byte(t.seed >> 24),
	}))
}

func within(random *rand.Rand, window time.Duration) time.Duration {
	return time.Duration(random.Int64N(max(int64(window), 1)))
}

// counters sums each counter over the nodes.
func (t *trial) counters() map[string]uint64 {
	sums := map[string]uint64{}
	for _, n := range t.nodes {
		for name, count := range n.Stats.Values() {
			if count > 0 {
				sums[name] += count
			}
		}
	}
	return sums
}

func (t *trial) bootAfter(n *node, delay time.Duration) {
	switches := n.switches
	t.world.Loop.After(delay, func() {
		if n.switches != switches {
			return
		}
		t.pathsKnown = false
		if err := n.Boot(); err != nil {
			t.err = fmt.Errorf("starting node %d: %w", n.index+1, err)
		}
	})
}

func (t *trial) kill(n *node) {
	n.Kill()
	n.switches++
	t.pathsKnown = false
}

func (t *trial) setLink(l link, up bool) {
	a, b := t.nodes[l[0]], t.nodes[l[1]]
	t.pathsKnown = false
	if !up {
		t.world.Air.Unlink(a.Radio, b.Radio)
		a.neighbours = slices.DeleteFunc(a.neighbours, func(n *node) bool { return n == b })
		b.neighbours = slices.DeleteFunc(b.neighbours, func(n *node) bool { return n == a })
	} else if !slices.Contains(a.neighbours, b) {
		t.world.Air.Link(a.Radio, b.Radio)
		a.neighbours, b.neighbours = append(a.neighbours, b), append(b.neighbours, a)
	}
}

// connected reports whether links between running nodes lead from n to the root, whatever the protocol
// makes of them.
func (t *trial) connected(n *node) bool {
	if !t.pathsKnown {
		t.pathsKnown = true
		for _, other := range t.nodes {
			other.hasPath = false
		}
		t.spreadPath(t.root())
	}
	return n.hasPath
}

func (t *trial) spreadPath(n *node) {
	if !n.running() || n.hasPath {
		return
	}
	if n.hasPath = true; t.protocol.relays(n.index) {
		for _, next := range n.neighbours {
			t.spreadPath(next)
		}
	}
}

func (n *node) running() bool { return n.Network != nil }

func (n *node) holds(a netip.Addr) bool { return slices.Contains(n.Addresses, a) }

// address returns the one that a node is known by, which is an assigned one if it has any.
func (t *trial) address(n *node) (netip.Addr, bool) {
	if len(n.Addresses) == 0 {
		return netip.Addr{}, false
	}
	return n.Addresses[max(slices.IndexFunc(n.Addresses, t.protocol.assigned), 0)], true
}

// noteAddresses sees every change, so that no duplicate is too brief to be found.
func (t *trial) noteAddresses(n *node) {
	for _, a := range n.Addresses {
		others := slices.DeleteFunc(t.holders[a], func(other *node) bool { return other == n || !other.holds(a) })
		if len(others) > 0 {
			t.duplicates[a] = true
		}
		t.holders[a] = append(others, n)
	}
	if a, ok := t.address(n); ok {
		n.lastAddress = a
		if n.addressedAt < 0 && t.protocol.assigned(a) {
			n.addressedAt = t.now()
		}
	}
}
