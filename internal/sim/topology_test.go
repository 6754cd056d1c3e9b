package sim

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// shape returns the most neighbours of any node, and the hops to the farthest one that has a path.
func shape(nodes int, links []link) (degree, height int) {
	neighbours := make([][]int, nodes)
	for _, l := range links {
		neighbours[l[0]], neighbours[l[1]] = append(neighbours[l[0]], l[1]), append(neighbours[l[1]], l[0])
	}
	hops := map[int]int{0: 0}
	for queue := []int{0}; len(queue) > 0; queue = queue[1:] {
		degree, height = max(degree, len(neighbours[queue[0]])), hops[queue[0]]
		for _, next := range neighbours[queue[0]] {
			if _, seen := hops[next]; !seen {
				hops[next], queue = height+1, append(queue, next)
			}
		}
	}
	return degree, height
}

func TestShapes(t *testing.T) {
	for text, want := range map[string][3]int{ // links, degree, height
		"{topology: grid, nodes: 169}":                        {312, 4, 24},
		"{topology: grid, nodes: 121}":                        {220, 4, 20},
		"{topology: grid, nodes: 169, range: 50}":             {600, 8, 12},
		"{topology: grid, nodes: 25, root: center}":           {40, 4, 4},
		"{topology: grid, nodes: 7}":                          {8, 3, 3},
		"{topology: line, nodes: 9}":                          {8, 2, 8},
		"{topology: line, nodes: 9, root: center}":            {8, 2, 4},
		"{topology: line, nodes: 9, range: 70 m}":             {15, 4, 4},
		"{topology: line, nodes: 9, spacing: .1, range: .1}":  {8, 2, 8},
		"{topology: uniform, nodes: 9}":                       {36, 8, 1},
		"{topology: links, links: [[1, 2], [2, 3], [2, 10]]}": {3, 3, 2},
	} {
		topology := mustParse(t, text).cases[0].topology
		links := topology.links(rand.New(rand.NewPCG(1, 1)))
		degree, height := shape(topology.nodes, links)
		if got := [3]int{len(links), degree, height}; got != want {
			t.Errorf("%s: links, degree and height are %v, want %v", text, got, want)
		}
	}
}

func TestUniformLinksFollowDistance(t *testing.T) {
	topology := mustParse(t, "{topology: uniform, nodes: 49}").cases[0].topology
	const side = 5 * 35
	rapid.Check(t, func(t *rapid.T) {
		seed := rapid.Uint64().Draw(t, "seed")
		places, links := topology.places(rand.New(rand.NewPCG(seed, 0))), topology.links(rand.New(rand.NewPCG(seed, 0)))
		var farthest point
		for i, a := range places {
			farthest = point{max(farthest.x, a.x), max(farthest.y, a.y)}
			for j, b := range places[:i] {
				if distance := math.Hypot(a.x-b.x, a.y-b.y); slices.Contains(links, link{j, i}) != (distance <= 50) {
					t.Fatalf("nodes %d and %d are %.1f m apart, which their link contradicts", j, i, distance)
				}
			}
		}
		if max(farthest.x, farthest.y) > side || min(farthest.x, farthest.y) < side/2 {
			t.Fatalf("the nodes reach to %v in a square of %d m", farthest, side)
		}
	})
}
