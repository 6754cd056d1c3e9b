package sim

import "github.com/brd-mesh/brd/internal/mesh"

// partitioned is a protocol whose routers form no tree, but partitions that each elect a leader.
type partitioned interface {
	place(mesh.Network) place
}

// place is a node's part in its partition.
type place struct {
	attached, routes, leads bool
	partition               string
}

// census is the nodes that have a path to the root, as they see themselves.
type census struct {
	// routers and leaders are node indexes. A leader is a router too.
	routers, leaders []int
	partitions       int
	detached         int
}

func (t *trial) census(p partitioned) (c census) {
	seen := map[string]bool{}
	for i, n := range t.nodes {
		if !t.connected(n) {
			continue
		}
		at := p.place(n.Network)
		if !at.attached {
			c.detached++
			continue
		}
		seen[at.partition] = true
		if at.routes {
			c.routers = append(c.routers, i)
		}
		if at.leads {
			c.leaders = append(c.leaders, i)
		}
	}
	c.partitions = len(seen)
	return c
}

// measurePartitions counts now, and again when the run is over.
func (t *trial) measurePartitions(p partitioned) {
	c, values := t.census(p), t.sample.values
	values[partitionCount], values[activeRouters], values[detachedNodes] = float64(c.partitions), float64(len(c.routers)), float64(c.detached)
	t.reports = append(t.reports, func() {
		if c := t.census(p); t.root().running() {
			values[finalPartitions], values[finalLeaders] = float64(c.partitions), float64(len(c.leaders))
		}
	})
}
