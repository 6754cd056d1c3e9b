package ncp

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/mac"
)

const routerIDShift = 10

func formatRLOC(rloc16 uint16) string { return fmt.Sprintf("0x%04x", rloc16) }

// Status describes the node as of the latest look. It sends nothing.
func (n *Node) Status() mesh.Status {
	v := &n.seen
	s := mesh.Status{State: v.role.String(), Addresses: slices.Clone(n.place.routable)}
	if n.datasets.active.IsZero() && !n.config.BorderRouter {
		s.State = "unconfigured"
	}
	if v.ext != (mac.ExtAddr{}) {
		s.LinkAddress = v.ext.String()
	}
	if len(s.Addresses) > 0 {
		s.Prefix = netip.PrefixFrom(s.Addresses[0], 64).Masked()
	}
	for _, pair := range n.joined {
		s.Groups = append(s.Groups, mesh.Group{Pair: pair, Listeners: []string{mesh.HostListener}})
	}
	if !v.role.attached() {
		return s
	}
	nodes := n.Nodes()
	s.Nodes = len(nodes) - 1
	s.Thread = &mesh.ThreadStatus{
		RLOC16: formatRLOC(v.rloc16), PartitionID: fmt.Sprintf("0x%08x", v.partition), LeaderRLOC16: formatRLOC(v.leaderRLOC()),
		Routers: len(v.routers), Children: v.children(), ChildLimit: int(v.childLimit),
		KeySequence: v.keySequence, MeshLocalAddress: v.meshLocalEID,
	}
	if parent := v.parent(); parent != nil {
		s.Thread.Parent = parent.ext.String()
	}
	return s
}

// Nodes lists this node, its neighbours and the partition's routers. The firmware knows no others.
func (n *Node) Nodes() []mesh.Node {
	v := &n.seen
	if v.ext == (mac.ExtAddr{}) {
		return nil
	}
	self := mesh.Node{ID: v.ext.String(), Self: true, Addresses: slices.Clone(n.place.routable)}
	if !v.role.attached() {
		return []mesh.Node{self}
	}
	self.Role, self.RLOC16 = v.role.String(), formatRLOC(v.rloc16)
	since := int((n.env.Loop.Now() - v.at) / time.Second)
	var others []mesh.Node
	for _, nb := range v.neighbors {
		others = append(others, mesh.Node{
			ID: nb.ext.String(), Addresses: n.addressesOf(nb.rloc16), Parent: self.ID, Via: nb.ext.String(), Hops: 1,
			LastSeenSeconds: int(min(nb.age, 1<<30)) + since, Link: &mesh.LinkQuality{RSSI: nb.rssi},
			Role: v.roleOf(nb.rloc16, nb.mode), RLOC16: formatRLOC(nb.rloc16),
		})
	}
	for _, r := range v.routers {
		if r.rloc16 == v.rloc16 || v.neighborAt(r.rloc16) != nil {
			continue
		}
		node := mesh.Node{
			ID: n.locator(r.rloc16).String(), Addresses: n.addressesOf(r.rloc16), LastSeenSeconds: int(r.age) + since,
			Role: v.roleOf(r.rloc16, modeRxOn), RLOC16: formatRLOC(r.rloc16),
		}
		if next := cmp.Or(v.parent(), v.neighborAt(uint16(r.nextHop)<<routerIDShift)); next != nil {
			node.Via = next.ext.String()
		}
		others = append(others, node)
	}
	slices.SortStableFunc(others, func(a, b mesh.Node) int { return cmp.Compare(a.RLOC16, b.RLOC16) })
	return append([]mesh.Node{self}, others...)
}

// addressesOf returns those that the LAN can reach, or else the best that is known.
func (n *Node) addressesOf(rloc16 uint16) []netip.Addr {
	known := slices.DeleteFunc(slices.Clone(n.seen.childAddresses[rloc16]), func(a netip.Addr) bool { return !n.onMesh(a) })
	if routable := slices.DeleteFunc(slices.Clone(known), n.meshLocal().Contains); len(routable) > 0 {
		return routable
	} else if len(known) > 0 {
		return known
	}
	return []netip.Addr{n.locator(rloc16)}
}

func (n *Node) locator(rloc16 uint16) netip.Addr {
	iid := [8]byte{3: 0xff, 4: 0xfe}
	binary.BigEndian.PutUint16(iid[6:], rloc16)
	return ip6.WithIID(n.meshLocal(), iid)
}

func (v *view) leaderRLOC() uint16 { return uint16(v.leaderID) << routerIDShift }

func (v *view) neighborAt(rloc16 uint16) *neighbor {
	if i := slices.IndexFunc(v.neighbors, func(nb neighbor) bool { return nb.rloc16 == rloc16 }); i >= 0 {
		return &v.neighbors[i]
	}
	return nil
}

func (v *view) parent() *neighbor {
	if v.role != roleChild {
		return nil
	}
	return v.neighborAt(v.rloc16 >> routerIDShift << routerIDShift)
}

func (v *view) roleOf(rloc16 uint16, mode uint8) string {
	switch {
	case rloc16 == v.leaderRLOC():
		return roleLeader.String()
	case threadrule.IsRouter(rloc16):
		return roleRouter.String()
	case mode&modeRxOn == 0:
		return "sleepy-child"
	default:
		return roleChild.String()
	}
}
