package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/brd-mesh/brd/internal/yamlfile"
)

// The MHCL paper's distances, in metres (section 5.1).
const (
	paperSpacing = 35
	paperRange   = 50
	// gridRange gives four neighbours, as the height of the paper's trees shows that it had. Its stated
	// range would reach the diagonal ones too, at 49.5 m.
	gridRange = 40
)

// topology says where the nodes are. Node 0 is the root; files and reports count from 1.
type topology struct {
	kind, root string
	// nodes counts the leaves too, which come last.
	nodes, leaves        int
	spacing, reach, side float64
	listed               []link
}

type link [2]int

type point struct{ x, y float64 }

func readTopology(s stack, budget *listBudget) topology {
	t := readPlacedNodes(s, budget)
	t.leaves = s.get("leaves").Int(0, 0, maxNodes-t.nodes)
	if t.leaves > t.nodes*maxNeighbours/2 {
		s.get("leaves").Errorf("gives a node more than the limit of %d leaves", maxNeighbours/2)
	}
	t.nodes += t.leaves
	return t
}

// withoutLeaves returns the topology of the nodes that have places, or listed links.
func (t topology) withoutLeaves() topology {
	t.nodes, t.leaves = t.nodes-t.leaves, 0
	return t
}

func readPlacedNodes(s stack, budget *listBudget) topology {
	t := topology{kind: s.get("topology").Required().Word("", "grid", "uniform", "line", "links")}
	if t.kind == "links" {
		return readListedTopology(s, budget)
	}
	t.nodes = s.get("nodes").Int(maxNodes, 2, maxNodes)
	if t.kind == "" {
		return t
	}
	s.get("nodes").Required()
	s.refuse("links", "topology", "needs topology: links")
	t.spacing = readMetres(s.get("spacing"), paperSpacing)
	if t.kind == "uniform" {
		t.root = readRootPlace(s.get("root"), "random")
		t.reach = readMetres(s.get("range"), paperRange)
		t.side = readMetres(s.get("side"), t.paperSide())
	} else {
		s.refuse("side", "topology", "needs topology: uniform")
		t.root = readRootPlace(s.get("root"), "corner")
		t.reach = readMetres(s.get("range"), gridRange)
	}
	if n := t.typicalNeighbours(); n > maxNeighbours {
		s.blame("range", "side", "spacing").Errorf("gives a node about %.0f neighbours, and the limit is %d", n, maxNeighbours)
	}
	return t
}

func readRootPlace(v yamlfile.Value, fallback string) string {
	return v.Word(fallback, "corner", "center", "random")
}

func readListedTopology(s stack, budget *listBudget) topology {
	for _, key := range []string{"root", "spacing", "range", "side"} {
		s.refuse(key, "topology", "does not apply to topology: links")
	}
	t := topology{kind: "links", nodes: s.get("nodes").Int(0, 2, maxNodes)}
	highest, neighbours := t.nodes, map[int]int{}
	if highest == 0 {
		highest = maxNodes
	}
	for _, v := range budget.list(s.get("links").Required()) {
		l := readLink(v, highest)
		t.listed = append(t.listed, l)
		for _, end := range l {
			t.nodes = max(t.nodes, end+1)
			if neighbours[end]++; neighbours[end] == maxNeighbours+1 {
				v.Errorf("gives node %d more than the limit of %d neighbours", end+1, maxNeighbours)
			}
		}
	}
	if t.nodes == 0 && *budget >= 0 {
		s.get("links").NonEmptyList()
	}
	t.nodes = max(t.nodes, 2)
	return t
}

func readLink(v yamlfile.Value, nodes int) link {
	ends := v.List()
	if len(ends) != 2 {
		v.Errorf("a link is two node numbers, such as [1, 2]")
		return link{0, 1}
	}
	l := link{ends[0].Int(0, 1, nodes) - 1, ends[1].Int(0, 1, nodes) - 1}
	if l[0] < 0 || l[1] < 0 {
		return link{0, 1}
	}
	if l[0] == l[1] {
		v.Errorf("a link needs two different nodes")
	}
	return l
}

// paperSide is the paper's formula, which starts at nine nodes.
func (t topology) paperSide() float64 { return max(math.Sqrt(float64(t.nodes))-2, 1) * t.spacing }

func (t topology) typicalNeighbours() float64 {
	n := math.Pi * t.reach * t.reach / (t.spacing * t.spacing)
	switch t.kind {
	case "line":
		n = 2 * t.reach / t.spacing
	case "uniform":
		n = math.Pi * t.reach * t.reach / (t.side * t.side) * float64(t.nodes)
	}
	return min(n, float64(t.nodes-1))
}

// links returns the pairs of nodes that hear each other.
func (t topology) links(random *rand.Rand) []link {
	placed := t.withoutLeaves()
	links := slices.Clone(placed.placedLinks(random))
	// The leaves are dealt out in turn. Each hears its node, and that node's other leaves.
	for leaf := placed.nodes; leaf < t.nodes; leaf++ {
		for other := leaf % placed.nodes; other < leaf; other += placed.nodes {
			links = append(links, link{other, leaf})
		}
	}
	return links
}

func (t topology) placedLinks(random *rand.Rand) []link {
	if t.kind == "links" {
		return t.listed
	}
	var links []link
	places := t.places(random)
	limit := t.reach * t.reach * (1 + 1e-9) // a node exactly at the range is within it
	for i, a := range places {
		for j, b := range places[:i] {
			if dx, dy := a.x-b.x, a.y-b.y; dx*dx+dy*dy <= limit {
				links = append(links, link{j, i})
			}
		}
	}
	return links
}

func (t topology) places(random *rand.Rand) []point {
	places := make([]point, t.nodes)
	if t.kind == "uniform" {
		for i := range places {
			places[i] = point{random.Float64() * t.side, random.Float64() * t.side}
		}
		switch t.root {
		case "corner":
			places[0] = point{}
		case "center":
			places[0] = point{t.side / 2, t.side / 2}
		}
		return places
	}
	columns := t.nodes
	if t.kind == "grid" {
		columns = int(math.Ceil(math.Sqrt(float64(t.nodes))))
	}
	for i := range places {
		places[i] = point{float64(i%columns) * t.spacing, float64(i/columns) * t.spacing}
	}
	root := 0
	switch t.root {
	case "center":
		root = (t.nodes-1)/columns/2*columns + (columns-1)/2
	case "random":
		root = random.IntN(t.nodes)
	}
	places[0], places[root] = places[root], places[0]
	return places
}

// details names the settings that differ from the defaults.
func (t topology) details() (details []string) {
	if t.leaves > 0 {
		return append(t.withoutLeaves().details(), fmt.Sprintf("%d leaves", t.leaves))
	}
	if t.kind == "links" {
		return []string{fmt.Sprintf("%d links", len(t.listed))}
	}
	root, reach := "corner", float64(gridRange)
	if t.kind == "uniform" {
		root, reach = "random", paperRange
		if t.side != t.paperSide() {
			details = append(details, "side "+formatNumber(t.side)+" m")
		}
	}
	if t.root != root {
		details = append(details, "root "+t.root)
	}
	if t.spacing != paperSpacing {
		details = append(details, "spacing "+formatNumber(t.spacing)+" m")
	}
	if t.reach != reach {
		details = append(details, "range "+formatNumber(t.reach)+" m")
	}
	return details
}
