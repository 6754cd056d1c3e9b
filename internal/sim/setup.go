package sim

import (
	"slices"
	"time"
)

// rootPoll is how precisely the arrival of the root's last route is timed.
const rootPoll = 50 * time.Millisecond

// measureSetup looks at the mesh when the set-up period ends.
func (t *trial) measureSetup() {
	var lastRoute time.Duration
	if t.protocol.setupEndsAtRoot() {
		t.watchRootTable(func() { lastRoute = t.now() })
	}
	t.at(t.setup, func() {
		end, counted := t.measureAddresses()
		var rootRoutes int
		if p, elects := t.protocol.(partitioned); elects {
			t.measurePartitions(p)
		} else if !isWithoutIP(t.protocol) {
			rootRoutes = t.measureTree()
		}
		if t.protocol.setupEndsAtRoot() {
			end = lastRoute
			// Tables that fill up end the set-up early, but do not complete it.
			if rootRoutes < counted && min(t.rootLimit, t.routeLimit) < counted {
				end = 0
			}
		}
		if end > 0 {
			t.sample.values[setupTime] = end.Seconds()
		}
		t.measureControl()
	})
}

// watchRootTable calls grew whenever the root has more routes than ever before.
func (t *trial) watchRootTable(grew func()) {
	var most int
	var seen uint64
	received := t.root().Stats.Counter("mac_rx_frames")
	var poll func()
	poll = func() {
		// A look at the table is costly, and only a frame can add to it.
		if t.root().running() && received.Value() != seen {
			seen = received.Value()
			if _, routes := t.protocol.inspect(t.root().Network); routes > most {
				most = routes
				grew()
			}
		}
		if most < len(t.nodes)-1 && t.now() < t.setup {
			t.world.Loop.After(rootPoll, poll)
		}
	}
	poll()
}

// measureAddresses decides which nodes count, and returns when the last of them got its address.
func (t *trial) measureAddresses() (last time.Duration, counted int) {
	var assigned, fallback float64
	for _, n := range t.nodes[1:] {
		if n.counted = t.connected(n); !n.counted {
			continue
		}
		counted++
		if slices.ContainsFunc(n.Addresses, t.protocol.assigned) {
			assigned++
			last = max(last, n.addressedAt)
		} else if len(n.Addresses) > 0 {
			fallback++
		}
	}
	t.sample.values[disconnected] = float64(len(t.nodes) - 1 - counted)
	t.sample.setRatio(connected, float64(counted), len(t.nodes)-1)
	t.sample.setRatio(addressed, assigned, counted)
	t.sample.setRatio(fallbackAddressed, fallback, counted)
	return last, counted
}

// tree is the mesh as its nodes see it, by node index.
type tree struct {
	parent   []int // -1 for none
	routes   []int
	isRouter []bool
}

func (t *trial) tree() tree {
	size := len(t.nodes)
	byAddress := make(map[string]int, size)
	for i, n := range t.nodes {
		byAddress[n.Ext.String()] = i
	}
	tr := tree{parent: slices.Repeat([]int{-1}, size), routes: make([]int, size), isRouter: make([]bool, size)}
	for i, n := range t.nodes {
		if !n.running() {
			continue
		}
		var parent string
		parent, tr.routes[i] = t.protocol.inspect(n.Network)
		if p, found := byAddress[parent]; found && t.nodes[p].running() {
			tr.parent[i], tr.isRouter[p] = p, p != 0
		}
	}
	return tr
}

// depth is 0 for a node whose parents do not lead to the root.
func (tr tree) depth(index int) int {
	for hops := 0; index >= 0 && hops < len(tr.parent); index, hops = tr.parent[index], hops+1 {
		if index == 0 {
			return hops
		}
	}
	return 0
}

func (t *trial) measureTree() (rootRoutes int) {
	tr := t.tree()
	var routers, sum, most, height int
	for i := 1; i < len(t.nodes); i++ {
		height, most = max(height, tr.depth(i)), max(most, tr.routes[i])
		if tr.isRouter[i] {
			routers, sum = routers+1, sum+tr.routes[i]
		}
	}
	values := t.sample.values
	values[treeHeight], values[routerCount] = float64(height), float64(routers)
	values[tableMax], values[rootTable] = float64(most), float64(tr.routes[0])
	t.sample.setRatio(tableMean, float64(sum), routers)
	return tr.routes[0]
}

func (t *trial) measureControl() {
	t.sample.setupCounters = t.counters()
	counts, values := t.sample.setupCounters, t.sample.values
	for name, family := range t.protocol.controlCounters() {
		count := float64(counts[name])
		values[name] = count
		values[controlTotal] += count
		if family != "" {
			values[family] += count
		}
	}
}
