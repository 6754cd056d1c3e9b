package rpl

import (
	"cmp"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mhcl"
	"github.com/brd-mesh/brd/sixlowpan"
)

// Status describes the node and its DODAG.
func (n *Node) Status() mesh.Status {
	s := mesh.Status{
		State: "detached", LinkAddress: n.mac.Ext().String(), Prefix: n.dodag.prefix,
		Addresses: slices.Clone(n.addresses), Nodes: len(n.Nodes()) - 1, Groups: n.groups.status(),
	}
	if !n.attached() {
		return s
	}
	d, mode, objective := &n.dodag, NonStoring, OF0
	if d.storing() {
		mode = Storing
	}
	if d.config.ocp == ocpMRHOF {
		objective = MRHOF
	}
	s.State, s.RPL = "root", &mesh.RPLStatus{
		Mode: mode.String(), Objective: objective.String(), MHCL: n.strategy.String(), Instance: d.instance, DODAGID: d.root,
		Version: uint8(d.version), Rank: uint16(n.rank), Routes: n.tableSize(), RouteLimit: n.config.RouteLimit,
		Multicast: n.groups.mode.String(),
	}
	if parent := n.parent(); parent != nil {
		s.State, s.RPL.Parent = "joined", parent.addr.String()
	}
	return s
}

// Nodes lists this node, its parent and all that it has a route to: at the root, the whole mesh.
func (n *Node) Nodes() []mesh.Node {
	list := nodeList{n: n, byID: map[string]*mesh.Node{}, dated: map[*mesh.Node]bool{}, holders: map[netip.Addr]mac.ExtAddr{}}
	self := list.neighbor(n.mac.Ext())
	self.Self, self.Addresses = true, append(self.Addresses, n.addresses...)
	if parent := n.parent(); parent != nil {
		above := list.neighbor(parent.addr)
		self.Parent, above.Hops = above.ID, 1
		above.Addresses = append(above.Addresses, sixlowpan.LinkLocal(parent.addr))
	}
	if n.partition != nil {
		self.Ranges = rangeTexts(n.partition.Ranges())
		for _, m := range n.partition.Members() {
			list.addMember(m)
		}
	}
	for _, r := range n.routes.sorted() {
		list.addRoute(r)
	}
	return list.finish(self)
}

type nodeList struct {
	n     *Node
	byID  map[string]*mesh.Node
	dated map[*mesh.Node]bool
	// holders tells whose each MHCL address is.
	holders map[netip.Addr]mac.ExtAddr
}

func (l *nodeList) node(id string) *mesh.Node {
	if l.byID[id] == nil {
		l.byID[id] = &mesh.Node{ID: id, Addresses: []netip.Addr{}}
	}
	return l.byID[id]
}

// neighbor returns the entry for a link address, with the link if it is in range.
func (l *nodeList) neighbor(addr mac.ExtAddr) *mesh.Node {
	node := l.node(addr.String())
	if nb := l.n.neighbors.byAddr[addr]; nb != nil {
		node.Link = &mesh.LinkQuality{RSSI: nb.rssi, ETX: math.Round(float64(nb.etx())/etxUnit*100) / 100}
		l.seen(node, nb.heard)
	}
	return node
}

func (l *nodeList) age(at time.Duration) int { return int((l.n.env.Loop.Now() - at) / time.Second) }

// linkAddress returns the link address that an address was formed from, if it was.
func (l *nodeList) linkAddress(a netip.Addr) (mac.ExtAddr, bool) {
	if l.n.owns(a) {
		return l.n.mac.Ext(), true
	}
	if holder, ok := l.holders[a]; ok {
		return holder, true
	}
	_, isShort := shortOf(l.n.dodag.prefix, a)
	return sixlowpan.ExtAddrOf(a), !isShort
}

func rangeTexts(ranges []mhcl.Range) (texts []string) {
	for _, r := range ranges {
		texts = append(texts, r.String())
	}
	return texts
}

func (l *nodeList) addMember(m mhcl.Member) {
	node, address := l.neighbor(m.Node), shortAddress(l.n.dodag.prefix, m.Ranges[0].First)
	l.holders[address] = m.Node
	node.Addresses, node.Ranges, node.Parent = append(node.Addresses, address), rangeTexts(m.Ranges), m.Parent.String()
	l.seen(node, m.Reported)
	if via, ok := l.n.nextHopDown(address); ok {
		node.Via = via.String()
	}
}

// seen takes in news of a node, unless there is later news.
func (l *nodeList) seen(node *mesh.Node, at time.Duration) {
	if age := l.age(at); !l.dated[node] || age < node.LastSeenSeconds {
		node.LastSeenSeconds, l.dated[node] = age, true
	}
}

func (l *nodeList) addRoute(r *route) {
	var node *mesh.Node
	if addr, ok := l.linkAddress(r.target.Addr()); !r.target.IsSingleIP() {
		node = l.node(r.target.String())
	} else if ok {
		node = l.neighbor(addr)
	} else {
		node = l.node(r.target.Addr().String())
	}
	if !slices.Contains(node.Addresses, r.target.Addr()) {
		node.Addresses = append(node.Addresses, r.target.Addr())
	}
	l.seen(node, r.updated)
	if r.parent.IsValid() && node.Parent == "" {
		if parent, ok := l.linkAddress(r.parent); ok {
			node.Parent = parent.String()
		}
	}
	if l.n.dodag.storing() {
		node.Via = r.via.String()
	}
}

// finish follows each node's parents up to self for its distance, and sorts by that.
func (l *nodeList) finish(self *mesh.Node) []mesh.Node {
	nodes := make([]mesh.Node, 0, len(l.byID))
	for _, node := range slices.Collect(maps.Values(l.byID)) {
		for hop, hops := node, 1; hop != nil && hop != self && hops <= 2*maxHops; hop, hops = l.byID[hop.Parent], hops+1 {
			if hop.Parent == self.ID {
				node.Hops, node.Via = hops, cmp.Or(node.Via, hop.ID)
			}
		}
		nodes = append(nodes, *node)
	}
	order := func(node mesh.Node) int {
		if node.Self {
			return 0
		}
		return cmp.Or(node.Hops, math.MaxInt)
	}
	slices.SortFunc(nodes, func(a, b mesh.Node) int {
		return cmp.Or(cmp.Compare(order(a), order(b)), cmp.Compare(a.ID, b.ID))
	})
	return nodes
}
