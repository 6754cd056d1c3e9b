package thread

import (
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/backbone"
)

// maxChildGroups leaves a minimal device room for its unicast addresses at its parent.
const maxChildGroups = 8

// groups is the node's part in multicast that reaches beyond the mesh.
type groups struct {
	backbone  backbone.Config
	router    *backbone.Router // nil unless it is a border router
	registrar *backbone.Registrar
	// joined is what the host's sockets want, and ofChildren what the minimal children do. Both are sorted.
	joined     []mesh.Pair
	ofChildren []netip.Addr

	changed    *loop.Timer
	gate       *mesh.Gate
	noListener *stats.Counter
}

func (n *Node) setUpGroups() {
	g := &n.groups
	g.changed, g.gate, g.noListener = n.newTimer(n.updateGroups), mesh.NewGate(n.env), n.env.Stats.Counter("multicast_no_listener")
	g.backbone = backbone.Config{
		Loop: n.env.Loop, Stats: n.env.Stats, NetData: n.netdata, TMF: n.tmf, Session: n.commissionerSession,
		Leader:     func() uint16 { return routerRLOC(n.leader.RouterID) },
		Management: func(rloc uint16) netip.AddrPort { return managementPortOf(n.locator(rloc)) },
	}
	g.registrar = backbone.NewRegistrar(g.backbone)
	if n.config.BorderRouter {
		g.router = backbone.NewRouter(g.backbone, n.updateGroupsSoon)
	}
}

func (g *groups) setLAN(lan mesh.LAN) {
	if g.router != nil {
		g.router.SetWilling(lan.Up)
	}
}

func (g *groups) stop() {
	g.registrar.Stop()
	g.setLAN(mesh.LAN{})
}

func (g *groups) isPrimary() bool { return g.router != nil && g.router.IsPrimary() }

// PrimaryBackbone reports whether this node is the primary backbone router, with its sequence number.
func (n *Node) PrimaryBackbone() (sequence uint8, primary bool) {
	if !n.groups.isPrimary() {
		return 0, false
	}
	return n.groups.router.Sequence(), true
}

// SetHostGroups replaces what the host's sockets have joined. Thread registers no sources.
func (n *Node) SetHostGroups(pairs []mesh.Pair) {
	n.groups.joined = pairs
	n.updateGroupsSoon()
	n.registerAddresses()
}

// hostGroups returns the host's groups for which a condition holds, sorted.
func (n *Node) hostGroups(holds func(netip.Addr) bool) (list []netip.Addr) {
	for _, pair := range n.groups.joined {
		if holds(pair.Group) {
			list = append(list, pair.Group)
		}
	}
	return slices.Compact(list)
}

// groupsForParent returns those that a minimal device's parent is to register, or to keep packets of.
func (n *Node) groupsForParent() []netip.Addr {
	list := n.hostGroups(func(group netip.Addr) bool { return n.sleepy() || ip6.IsWideGroup(group) })
	return list[:min(len(list), maxChildGroups)]
}

// updateGroupsSoon follows any change of the node's role, its children or its listeners.
func (n *Node) updateGroupsSoon() { n.groups.changed.Within(0) }

func (n *Node) updateGroups() {
	g := &n.groups
	g.ofChildren = nil
	for _, child := range n.children.all() {
		for _, a := range child.addresses {
			if ip6.IsWideGroup(a) {
				g.ofChildren = append(g.ofChildren, a)
			}
		}
	}
	g.ofChildren = sortedSet(g.ofChildren, netip.Addr.Compare)
	if n.full() {
		g.registrar.SetGroups(sortedSet(append(n.hostGroups(ip6.IsWideGroup), g.ofChildren...), netip.Addr.Compare))
	}
	if g.router == nil {
		return
	}
	g.router.Update()
	n.env.NoteChange()
	switch lan := n.env.Proxy; {
	case lan == nil:
	case g.isPrimary():
		lan.SetGroups(g.wanted())
	default:
		lan.SetGroups(nil)
	}
}

func sortedSet[T comparable](list []T, compare func(a, b T) int) []T {
	slices.SortFunc(list, compare)
	return slices.Compact(list)
}

func (g *groups) wanted() []mesh.Pair {
	pairs, groups := slices.Clone(g.joined), g.ofChildren
	if g.router != nil {
		groups = append(g.router.Groups(), groups...)
	}
	for _, group := range groups {
		pairs = append(pairs, mesh.Pair{Group: group})
	}
	return sortedSet(pairs, mesh.Pair.Compare)
}

// sendToWideGroup takes a packet from the host, or from the LAN by way of it. Only the primary backbone
// router lets the LAN in, and only it knows if anybody listens.
func (n *Node) sendToWideGroup(p ip6.Packet) {
	g, src := &n.groups, p.Src()
	fromLAN := !n.hostOwns(src)
	_, childListens := slices.BinarySearchFunc(g.ofChildren, p.Dst(), netip.Addr.Compare)
	switch {
	case !src.IsGlobalUnicast() || p.First().Proto == ip6.ProtoHopByHop || fromLAN && !g.isPrimary():
		n.count.multicast.Inc()
		return
	case fromLAN && n.onMesh(src) || !n.mayCross(p) || len(p) > mesh.MTU:
		n.count.filtered.Inc()
		return
	}
	n.offerToLAN(p, true)
	if g.isPrimary() && !childListens && !g.router.Has(p.Dst()) {
		g.noListener.Inc()
	} else if g.gate.Admit(p, mesh.FloodRate) {
		n.originateMulticast(p)
	}
}

// offerToLAN passes on what has begun in the mesh, if this node is the one to do so.
func (n *Node) offerToLAN(p ip6.Packet, fromHost bool) {
	g, src, dst := &n.groups, p.Src(), p.Dst()
	if lan := n.env.Proxy; lan != nil && g.isPrimary() && ip6.IsWideGroup(dst) && n.onMesh(src) && n.mayCross(p) {
		lan.Forward(p, fromHost || slices.ContainsFunc(g.joined, func(pair mesh.Pair) bool { return pair.Matches(src, dst) }))
	}
}

func (n *Node) addGroupStatus(s *mesh.Status) {
	g := &n.groups
	if rloc, found := g.backbone.Primary(); found {
		s.Thread.BackboneRouter = formatRLOC(rloc)
	}
	children := n.children.all()
	for _, pair := range g.wanted() {
		group := mesh.Group{Pair: pair}
		if slices.Contains(g.joined, pair) {
			group.Listeners = append(group.Listeners, mesh.HostListener)
		}
		if !pair.Source.IsValid() {
			group.Listeners = append(group.Listeners, n.listenersOf(pair.Group, children)...)
		}
		s.Groups = append(s.Groups, group)
	}
}

func (n *Node) listenersOf(group netip.Addr, children []*peer) (names []string) {
	for _, child := range children {
		if slices.Contains(child.addresses, group) {
			names = append(names, child.Ext().String())
		}
	}
	if n.groups.router == nil {
		return names
	}
	for _, from := range n.groups.router.Registrants(group) {
		name := from.String()
		if rloc, isLocator := n.locatorOf(from); isLocator {
			name = n.idOf(rloc)
		}
		names = append(names, name)
	}
	return names
}
