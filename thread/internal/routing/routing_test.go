package routing

import (
	"math/rand/v2"
	"testing"

	"github.com/brd-mesh/brd/thread/internal/mle"
)

// network is routers that advertise to each other without loss.
type network struct {
	tables  []*Table
	quality [mle.MaxRouters][mle.MaxRouters]uint8
}

func newNetwork(size int) *network {
	n := &network{}
	for id := range size {
		t := New(func(_, _ mle.IDs) {})
		t.SetSelf(uint8(id))
		t.SetIDs(0, ^mle.IDs(0)<<(64-size))
		n.tables = append(n.tables, t)
	}
	return n
}

func (n *network) link(a, b int, quality uint8) {
	for _, pair := range [][2]int{{a, b}, {b, a}} {
		if n.quality[pair[0]][pair[1]] = quality; quality == 0 {
			n.tables[pair[0]].RemoveLink(uint8(pair[1]))
		} else {
			n.tables[pair[0]].SetLink(uint8(pair[1]), quality, 3)
		}
	}
}

func (n *network) settle() {
	for range mle.Unreachable + 1 {
		for from, t := range n.tables {
			route, _ := mle.ParseRoute(t.Route().Bytes())
			for _, other := range n.tables {
				other.Learn(uint8(from), &route)
			}
		}
	}
}

// cheapest is Floyd and Warshall's algorithm.
func (n *network) cheapest() (cost [mle.MaxRouters][mle.MaxRouters]uint8) {
	for a := range n.tables {
		for b := range n.tables {
			if a != b {
				cost[a][b] = linkCosts[n.quality[a][b]]
			}
		}
	}
	for via := range n.tables {
		for a := range n.tables {
			for b := range n.tables {
				cost[a][b] = min(cost[a][b], cost[a][via]+cost[via][b])
			}
		}
	}
	return cost
}

func TestPathsAreTheCheapestAfterEveryChange(t *testing.T) {
	for seed := range uint64(10) {
		random := rand.New(rand.NewPCG(seed, 0))
		size := 2 + random.IntN(mle.MaxRouters-1)
		n := newNetwork(size)
		for range 6 {
			for range size {
				a := random.IntN(size)
				if b := (a + 1 + random.IntN(3)) % size; a != b {
					n.link(a, b, uint8(random.IntN(4)))
				}
			}
			n.settle()
			want := n.cheapest()
			for a, table := range n.tables {
				for b := range uint8(size) {
					next, found := table.NextHop(b)
					if table.Cost(b) != want[a][b] || found && linkCosts[n.quality[a][next]]+want[next][b] != want[a][b] {
						t.Fatalf("seed %d: from %d to %d by %d costs %d, want %d", seed, a, b, next, table.Cost(b), want[a][b])
					}
				}
			}
		}
	}
}

func TestLostLinkIsReplacedAtOnceButNotByAnEcho(t *testing.T) {
	// 0 reaches 3 through 1 or 2. Router 4 reaches it only through 0.
	n := newNetwork(5)
	for _, pair := range [][2]int{{0, 1}, {0, 2}, {1, 3}, {2, 3}, {0, 4}} {
		n.link(pair[0], pair[1], 3)
	}
	n.settle()
	n.link(0, 1, 0)
	if next, found := n.tables[0].NextHop(3); !found || next != 2 {
		t.Errorf("next hop %d, %v", next, found)
	}
	n.link(0, 2, 0)
	if next, found := n.tables[0].NextHop(3); found {
		t.Errorf("a loop through %d", next)
	}
}
