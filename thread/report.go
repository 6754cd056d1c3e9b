package thread

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/mle"
)

// Status describes the node. It sends nothing.
func (n *Node) Status() mesh.Status {
	s := mesh.Status{State: n.state(), LinkAddress: n.config.Ext.String(), Addresses: slices.Clone(n.own.routable)}
	if len(s.Addresses) > 0 {
		s.Prefix = netip.PrefixFrom(s.Addresses[0], 64).Masked()
	}
	if !n.attached() {
		return s
	}
	others := map[string]bool{}
	for _, rloc := range n.members() {
		others[n.idOf(rloc)] = true // a device that has moved is at two places for a while
	}
	s.Nodes = len(others) - 1
	s.Thread = &mesh.ThreadStatus{
		RLOC16: formatRLOC(n.rloc), PartitionID: formatPartition(n.leader), LeaderRLOC16: formatRLOC(routerRLOC(n.leader.RouterID)),
		Routers: n.routes.IDs().Len(), Children: n.children.count, ChildLimit: maxChildren,
		KeySequence: n.keys.Sequence(), MeshLocalAddress: n.meshLocalEID(),
	}
	n.addGroupStatus(&s)
	if p := n.uplink.parent; p != nil {
		s.Thread.Parent = p.Ext().String()
	}
	for _, o := range n.partitions.heard {
		if age := n.now() - o.heard; age < partitionMemory {
			s.Thread.OtherPartitions = append(s.Thread.OtherPartitions, mesh.ThreadPartition{
				PartitionID: formatPartition(o.leader), Weight: o.leader.Weight, Routers: o.routers,
				LinkMargin: o.margin, LastSeenSeconds: int(seconds(age)), Verdict: o.verdict,
			})
		}
	}
	return s
}

func formatPartition(l mle.Leader) string { return fmt.Sprintf("0x%08x", l.Partition) }

// members returns the RLOC16 of every device known to be within reach, in ascending order.
func (n *Node) members() []uint16 {
	all := append(slices.Collect(maps.Keys(n.survey.devices)), n.rloc)
	for id := range n.routes.IDs().All() {
		all = append(all, routerRLOC(id))
	}
	all = slices.DeleteFunc(all, func(rloc uint16) bool { return n.pathCost(rloc) >= mle.Unreachable })
	for _, p := range n.peers() {
		all = append(all, p.rloc)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// Nodes lists the devices of the partition as they were last known, and has the routers asked anew.
func (n *Node) Nodes() []mesh.Node {
	if n.attached() {
		n.surveyNow()
	}
	return n.KnownNodes()
}

// KnownNodes is Nodes, but sends nothing.
func (n *Node) KnownNodes() []mesh.Node {
	self := mesh.Node{ID: n.config.Ext.String(), Self: true, Addresses: n.shown(n.allAddresses())}
	if !n.attached() {
		self.Addresses = n.own.host.Addresses
		return []mesh.Node{self}
	}
	self.Role, self.RLOC16 = n.roleOf(n.rloc, n.mode()), formatRLOC(n.rloc)
	nodes, tree := []mesh.Node{self}, n.routerTree()
	// A device that has moved is listed where it was heard last.
	places := map[string]int{self.ID: 0}
	for _, rloc := range n.members() {
		node := n.describeMember(rloc, tree)
		if i, listed := places[node.ID]; !listed {
			places[node.ID] = len(nodes)
			nodes = append(nodes, node)
		} else if i > 0 && node.LastSeenSeconds < nodes[i].LastSeenSeconds {
			nodes[i] = node
		}
	}
	return nodes
}

// branch is a router's place on the shortest ways from this node, as far as the links are known.
type branch struct {
	above   uint16
	hops    int
	quality uint8
}

func (n *Node) routerTree() map[uint16]branch {
	tree, queue := map[uint16]branch{n.rloc: {above: noRLOC}}, []uint16{n.rloc}
	for ; len(queue) > 0; queue = queue[1:] {
		at := queue[0]
		for id := range n.routes.IDs().All() {
			var quality uint8
			if d := n.survey.devices[at]; at == n.rloc {
				quality = n.routes.Quality(id)
			} else if d != nil {
				quality = d.links[id]
			}
			if _, seen := tree[routerRLOC(id)]; quality > 0 && !seen {
				tree[routerRLOC(id)] = branch{above: at, hops: tree[at].hops + 1, quality: quality}
				queue = append(queue, routerRLOC(id))
			}
		}
	}
	return tree
}

func (n *Node) peerAt(rloc uint16) *peer {
	if p := peerOf(n.link.Neighbor(mac.ShortAddr(rloc).Addr())); p != nil && p.kind != kindNone {
		return p
	}
	return nil
}

func (n *Node) idOf(rloc uint16) string {
	switch p, d := n.peerAt(rloc), n.survey.devices[rloc]; {
	case rloc == n.rloc:
		return n.config.Ext.String()
	case p != nil:
		return p.Ext().String()
	case d != nil && d.ext != mac.ExtAddr{}:
		return d.ext.String()
	default:
		return n.locator(rloc).String()
	}
}

func (n *Node) describeMember(rloc uint16, tree map[uint16]branch) mesh.Node {
	node := mesh.Node{ID: n.idOf(rloc), RLOC16: formatRLOC(rloc)}
	known := surveyed{heard: n.partitions.newsAt}
	if n.role == roleLeader {
		known.heard = n.registry.ids[routerID(rloc)].reachedAt
	}
	if d := n.survey.devices[rloc]; d != nil {
		known = *d
	}
	router := routerRLOC(routerID(rloc))
	switch b, placed := tree[router]; {
	case !isRouter(rloc):
		if node.Parent, node.ParentLinkQuality = n.idOf(router), known.uplink; placed {
			node.Hops = b.hops + 1
		}
	case placed && rloc != n.rloc:
		node.Parent, node.Hops, node.ParentLinkQuality = n.idOf(b.above), b.hops, b.quality
	}
	if next := n.nextHop(rloc); next != nil {
		node.Via = next.Ext().String()
	}
	if p := n.peerAt(rloc); p != nil {
		s := p.Stats()
		node.Link = &mesh.LinkQuality{RSSI: p.RSSI(), ETX: 1 + float64(s.FailedFrames)/float64(max(s.Frames, 1))}
		node.Queued, node.Dropped = s.Queued, s.Dropped
		if known.heard, known.mode = p.heard(), p.mode; p.kind == kindChild && p.minimal() {
			known.addresses = p.addresses
		}
	}
	if node.Addresses = n.shown(known.addresses); len(node.Addresses) == 0 {
		node.Addresses = []netip.Addr{n.locator(rloc)}
	}
	node.Role, node.LastSeenSeconds = n.roleOf(rloc, known.mode), int(seconds(n.now()-known.heard))
	return node
}

// shown returns the addresses that the LAN can reach, or else the mesh-local endpoint identifier.
func (n *Node) shown(addresses []netip.Addr) []netip.Addr {
	lasting := slices.DeleteFunc(slices.Clone(addresses), func(a netip.Addr) bool { return !n.onMesh(a) || n.isLocator(a) })
	if routable := slices.DeleteFunc(slices.Clone(lasting), n.own.meshLocal.Contains); len(routable) > 0 {
		return routable
	}
	return lasting
}

func (n *Node) roleOf(rloc uint16, mode mle.Mode) string {
	switch {
	case rloc == routerRLOC(n.leader.RouterID):
		return roleLeader.String()
	case isRouter(rloc):
		return roleRouter.String()
	case mode&mle.RxOn == 0:
		return "sleepy-child"
	default:
		return roleChild.String()
	}
}
