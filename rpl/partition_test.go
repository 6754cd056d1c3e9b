package rpl

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mhcl"
)

func eachStrategy(t *testing.T, test func(t *testing.T, root Config)) {
	for _, name := range []string{"aggregate", "greedy"} {
		t.Run(name, func(t *testing.T) { test(t, variants[name]) })
	}
}

func (m *testMesh) wantPartitionAddresses() {
	m.t.Helper()
	for i, n := range m.Nodes[1:] {
		if _, ok := shortOf(testPrefix, m.address(i+1)); !ok || len(n.Addresses) != 1 {
			m.t.Fatalf("node %d has %v", i+1, n.Addresses)
		}
	}
}

func (m *testMesh) grid(side int) {
	for i := range side * side {
		if i%side > 0 {
			m.link(i-1, i)
		}
		if i >= side {
			m.link(i-side, i)
		}
	}
}

func TestOneEntryPerChild(t *testing.T) {
	eachStrategy(t, func(t *testing.T, root Config) {
		m := newMesh(t, 1, air.Config{}, root, 8)
		m.link(0, 1, 2, 3)
		m.link(1, 4, 5)
		m.link(1, 6)
		m.link(0, 7)
		m.settle().wantPartitionAddresses()
		m.wantAnswers(1, 2, 3, 4, 5, 6, 7)
		for i, want := range []int{2, 3, 1, 0, 1, 0, 0, 0} {
			if got := m.node(i).tableSize(); got != want {
				t.Errorf("node %d has %d entries, want %d", i, got, want)
			}
		}
		big, small := m.node(1).partition.Ranges()[0], m.node(7).partition.Ranges()[0]
		want := map[mhcl.Strategy]uint16{mhcl.Aggregate: 6, mhcl.Greedy: 1}[root.MHCL]
		if got := (big.Last - big.First + 1) / (small.Last - small.First + 1); got != want {
			t.Errorf("the ranges are %v and %v", big, small)
		}
	})
}

func TestGreedyAsksUpwardOnALargeGrid(t *testing.T) {
	m := newMesh(t, 1, air.Config{}, variants["greedy"], 169)
	m.grid(13)
	m.settle().run(time.Minute)
	m.wantPartitionAddresses()
	asked := 0
	for i := 1; i < 169; i++ {
		asked += m.count(i, "mhcl_asked_upward")
		m.wantAnswers(i)
	}
	if asked == 0 {
		t.Error("no range ran out, so this tests nothing")
	}
}

func TestLateJoinersOneByOne(t *testing.T) {
	eachStrategy(t, func(t *testing.T, root Config) {
		m := settledLine(t, root, 2)
		for parent := range slices.Values([]int{0, 2, 3, 4, 5, 6, 7, 1, 0}) {
			late := m.add(protocol(Config{}))
			m.link(parent, late)
			m.settle().wantAnswers(late)
		}
		m.wantPartitionAddresses()
	})
}

func TestMovedSubtreeCostsOneEntry(t *testing.T) {
	eachStrategy(t, func(t *testing.T, root Config) {
		m := newMesh(t, 1, air.Config{}, root, 7)
		m.link(0, 1, 2, 3, 4)
		m.link(0, 5, 6)
		before := m.settle().addresses()
		m.cut(1, 2)
		m.link(6, 2)
		m.run(2 * time.Minute)
		m.wantAnswers(2, 3, 4)
		if !slices.Equal(before, m.addresses()) || !m.ping(1, m.address(4), 8) {
			t.Errorf("addresses were %v, are %v; or the old parent cannot reach them", before, m.addresses())
		}
		for i, want := range []int{3, 0, 1, 1, 0, 2, 1} {
			if got := m.node(i).tableSize(); got != want {
				t.Errorf("node %d has %d entries, want %d", i, got, want)
			}
		}
	})
}

func TestAddressesSurviveAPowerCutEverywhere(t *testing.T) {
	eachStrategy(t, func(t *testing.T, root Config) {
		m := settledLine(t, root, 6)
		before := m.addresses()
		m.boot(0, 1, 2, 3, 4, 5)
		m.run(20 * time.Second)
		m.wantAnswers(1, 2, 3, 4, 5)
		if !slices.Equal(before, m.addresses()) {
			t.Errorf("addresses were %v, are %v", before, m.addresses())
		}
	})
}

func TestRootThatLostItsStateNumbersAnew(t *testing.T) {
	m := settledLine(t, variants["aggregate"], 5)
	m.Nodes[0].Disk = mesh.Disk{}
	m.boot(0)
	m.run(40 * time.Second)
	m.wantPartitionAddresses()
	m.wantAnswers(1, 2, 3, 4)
	if m.count(4, "mhcl_ranges_revoked") == 0 {
		t.Error("the far node kept its range")
	}
}

func TestRangesOfTheLongGoneAreReclaimed(t *testing.T) {
	const day = 24 * time.Hour
	m := newMesh(t, 1, air.Config{Ideal: true}, variants["greedy"], 5)
	m.link(0, 1, 2, 3)
	m.link(1, 4)
	before := m.settle().addresses()
	m.Nodes[2].Kill()
	m.Nodes[4].Kill()
	m.link(1, 3)

	m.run(3 * day)
	m.boot(4)
	m.run(time.Minute)
	if m.address(4) != before[4] || m.count(1, "mhcl_ranges_reclaimed") != 0 {
		t.Fatalf("after three days, node 4 has %v", m.address(4))
	}
	m.run(6 * day)
	if m.count(1, "mhcl_ranges_reclaimed") != 1 || m.node(0).Status().Nodes != 3 {
		t.Fatalf("%d ranges reclaimed, nodes %v", m.count(1, "mhcl_ranges_reclaimed"), m.node(0).Nodes())
	}
	// The orphan keeps its part of the reclaimed range, and the node that returns cannot take it back.
	m.boot(2)
	m.run(time.Minute)
	m.wantAnswers(2, 3, 4)
	if m.address(3) != before[3] || m.count(2, "mhcl_ranges_revoked") != 1 {
		t.Errorf("addresses were %v, are %v", before, m.addresses())
	}
}

func TestLeaseEndsWithoutTheRoot(t *testing.T) {
	m := newMesh(t, 1, air.Config{Ideal: true}, variants["aggregate"], 3)
	m.link(0, 1, 2)
	before := m.settle().addresses()
	m.Nodes[0].Kill()
	m.run(23 * time.Hour)
	kept := m.address(2)
	m.run(2 * time.Hour)
	if kept != before[2] || len(m.Nodes[2].Addresses) > 0 {
		t.Fatalf("kept %v, then has %v", kept, m.Nodes[2].Addresses)
	}
	if after := m.settle().addresses(); !slices.Equal(before, after) {
		t.Errorf("addresses were %v, are %v", before, after)
	}
}

// chaos is a mesh that random events strike. It fails as soon as two hosts have one address.
type chaos struct {
	*testMesh
	links map[[2]int]bool
}

func (c *chaos) setLink(a, b int, up bool) {
	if a == b {
		return
	}
	c.links[[2]int{a, b}], c.links[[2]int{b, a}] = up, up
	if up {
		c.link(a, b)
	} else {
		c.cut(a, b)
	}
}

func (c *chaos) wantUniqueAddresses() {
	holders := map[netip.Addr]int{}
	for i, n := range c.Nodes {
		for _, a := range n.Addresses {
			if other, taken := holders[a]; taken {
				c.t.Fatalf("at %v, nodes %d and %d have %v", c.Loop.Now(), other, i, a)
			}
			holders[a] = i
		}
	}
}

func (c *chaos) connected() []int {
	found := []int{0}
	for next := 0; next < len(found); next++ {
		for i, n := range c.Nodes {
			if c.links[[2]int{found[next], i}] && n.Network != nil && !slices.Contains(found, i) {
				found = append(found, i)
			}
		}
	}
	return found
}

func TestChaosLeavesNoDuplicateAndNoLoop(t *testing.T) {
	const size = 14
	rapid.Check(t, func(t *rapid.T) {
		variant := rapid.SampledFrom([]string{"aggregate", "greedy", "storing", "non-storing"}).Draw(t, "variant")
		medium := air.Config{RxLoss: rapid.SampledFrom([]float64{0, 0.1, 0.2}).Draw(t, "loss")}
		c := &chaos{newMesh(t, rapid.Uint64().Draw(t, "seed"), medium, variants[variant], size), map[[2]int]bool{}}
		// The events come from the seed too: rapid's own draws favour the same few nodes.
		random := c.Loop.Rand()
		for i, n := range c.Nodes {
			n.OnAddresses = c.wantUniqueAddresses
			c.setLink(i, random.IntN(i+1), true)
			c.setLink(i, random.IntN(size), true)
			if i == 0 || random.IntN(3) > 0 {
				c.boot(i)
			}
		}
		for range rapid.IntRange(0, 60).Draw(t, "events") {
			c.run(c.Loop.Between(0, time.Second<<random.IntN(6)))
			switch i := random.IntN(size); random.IntN(5) {
			case 0:
				c.Nodes[i].Kill()
			case 1, 2:
				c.boot(i)
			case 3:
				c.setLink(i, random.IntN(size), true)
			case 4:
				if n := c.Nodes[i]; n.Network != nil && c.parentOf(i) >= 0 {
					c.setLink(i, c.parentOf(i), false)
					c.setLink(i, random.IntN(size), true)
				}
			}
		}
		if c.Nodes[0].Network == nil {
			c.boot(0)
		}
		c.run(3 * time.Minute)
		c.wantSoundTree()
	})
}

func (c *chaos) wantSoundTree() {
	connected := c.connected()
	for i, n := range c.Nodes {
		if n.Network != nil && !slices.Contains(connected, i) && c.parentOf(i) >= 0 {
			c.t.Fatalf("node %d has no path, but a parent", i)
		}
	}
	for _, i := range connected[1:] {
		trail := fmt.Sprint(i)
		for hop, hops := i, 0; hop != 0; hops++ {
			hop = c.parentOf(hop)
			if trail += fmt.Sprint(" ", hop); hop < 0 || hops > len(c.Nodes) {
				c.t.Fatalf("the parents do not lead to the root: %s", trail)
			}
		}
		for _, peer := range []int{0, connected[c.Loop.Rand().IntN(len(connected))]} {
			// The air still loses frames, and now and then all the attempts at one.
			if peer != i && !c.ping(peer, c.address(i), 8) && !c.ping(peer, c.address(i), 8) {
				c.t.Fatalf("node %d cannot reach node %d at %v\n%s", peer, i, c.Loop.Now(), c)
			}
		}
	}
}
