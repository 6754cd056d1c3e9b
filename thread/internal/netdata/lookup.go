package netdata

import (
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/threadrule"
)

// The anycast locators (section 5.2.2.2). All but the leader's and the backbone router's begin a range.
const (
	leaderALOC       = 0xfc00
	dhcpALOC         = 0xfc00 // plus a context ID
	serviceALOC      = 0xfc10 // plus a service ID
	commissionerALOC = 0xfc30 // plus three bits of the session ID
	backboneALOC     = 0xfc38
	ndALOC           = 0xfc3f // plus a context ID
)

// borderAgentLocator is the MeshCoP TLV that names the active commissioner's border agent.
const borderAgentLocator = 9

// A backbone router's service data, and the size of its server data, which begins with a sequence number.
const (
	BackboneService = "\x01"
	backboneDataLen = 7
)

// PathCost returns the cost of the way to a node: 0 for this one, and 16 or more if there is none.
type PathCost func(rloc16 uint16) int

func routerID(rloc16 uint16) uint8 { return uint8(rloc16 >> 10) }

// unreachable is Thread's infinite path cost.
const unreachable = 16

// choice finds the best of several servers. One that cannot be reached comes last whatever it offers,
// so traffic moves as soon as routing notices a death, long before the leader does.
type choice struct {
	found  bool
	rloc16 uint16
	rank   [5]int
}

func (c *choice) consider(rloc16 uint16, bits int, preference Preference, cost PathCost) {
	pathCost := min(cost(rloc16), unreachable)
	rank := [...]int{-(pathCost / unreachable), bits, int(preference), -pathCost, 0}
	if threadrule.IsRouter(rloc16) {
		rank[4] = 1
	}
	if !c.found || slices.Compare(rank[:], c.rank[:]) > 0 {
		*c = choice{true, rloc16, rank}
	}
}

// OnMesh reports whether an address lies in an on-mesh prefix. The mesh-local prefix is not among them.
func (d *Data) OnMesh(addr netip.Addr) bool {
	for i := range d.Prefixes {
		if p := &d.Prefixes[i]; p.Flags.Has(OnMesh) && p.Prefix.Contains(addr) {
			return true
		}
	}
	return false
}

// Route returns the border router for a packet that leaves the mesh (section 5.7.2): the best external
// route in the domain of the source's prefix, or else a default route that comes with that prefix.
//
// A source whose prefix is gone from the data counts as domain 0, which is the only one in use: nodes
// keep a deprecated address for some minutes, and its connections should last.
func (d *Data) Route(src, dst netip.Addr, cost PathCost) (rloc16 uint16, found bool) {
	var best choice
	var domain uint8
	for i := range d.Prefixes {
		if p := &d.Prefixes[i]; p.Prefix.Contains(src) {
			domain = p.domain
			if p.Flags.Has(DefaultRoute) {
				best.consider(p.RLOC16, -1, p.Preference, cost)
			}
		}
	}
	for i := range d.Routes {
		if r := &d.Routes[i]; r.domain == domain && r.Prefix.Contains(dst) {
			best.consider(r.RLOC16, r.Prefix.Bits(), r.Preference, cost)
		}
	}
	return best.rloc16, best.found
}

// Anycast returns the node that serves an anycast locator, given the leader's RLOC16. If that is the
// child of another router, the caller sends the packet to that router, which chooses again.
func (d *Data) Anycast(aloc16, leader uint16, cost PathCost) (rloc16 uint16, found bool) {
	switch {
	case aloc16 == leaderALOC:
		return leader, true
	case aloc16 > dhcpALOC && aloc16 <= dhcpALOC+idMask:
		return d.agent(uint8(aloc16-dhcpALOC), DHCP|Configure, cost)
	case aloc16 > ndALOC && aloc16 <= ndALOC+idMask:
		return d.agent(uint8(aloc16-ndALOC), NDDNS, cost)
	case aloc16 >= commissionerALOC && aloc16 < backboneALOC:
		return d.Commissioning.U16(borderAgentLocator)
	case aloc16 == backboneALOC:
		s, found := d.PrimaryBackboneRouter(leader)
		return s.RLOC16, found
	}
	var best choice
	for i := range d.Services {
		if s := &d.Services[i]; s.ALOC16() == aloc16 {
			best.consider(s.RLOC16, 0, Medium, cost)
		}
	}
	return best.rloc16, best.found
}

func (d *Data) agent(contextID uint8, anyOf PrefixFlags, cost PathCost) (rloc16 uint16, found bool) {
	var best choice
	if c := d.contextByID(contextID); c >= 0 {
		for i := range d.Prefixes {
			if p := &d.Prefixes[i]; p.Prefix == d.Contexts[c].Prefix && p.Flags&anyOf != 0 {
				best.consider(p.RLOC16, 0, p.Preference, cost)
			}
		}
	}
	return best.rloc16, best.found
}

// PrimaryBackboneRouter ranks the leader first, then the sequence number, then the RLOC16.
func (d *Data) PrimaryBackboneRouter(leader uint16) (best Service, found bool) {
	for _, s := range d.Services {
		if s.Enterprise != ThreadEnterprise || s.Data != BackboneService || len(s.ServerData) < backboneDataLen {
			continue
		}
		if s.RLOC16 == leader {
			return s, true
		}
		if n := s.ServerData[0]; !found || n > best.ServerData[0] || n == best.ServerData[0] && s.RLOC16 > best.RLOC16 {
			best, found = s, true
		}
	}
	return best, found
}

// ContextFor returns the longest context with which an address may be compressed.
func (d *Data) ContextFor(addr netip.Addr) (best Context, found bool) {
	for _, c := range d.Contexts {
		if c.Compress && c.Prefix.Contains(addr) && (!found || c.Prefix.Bits() > best.Prefix.Bits()) {
			best, found = c, true
		}
	}
	return best, found
}

// Context returns the prefix of a context, or the zero prefix.
func (d *Data) Context(id uint8) netip.Prefix {
	if i := d.contextByID(id); i >= 0 {
		return d.Contexts[i].Prefix
	}
	return netip.Prefix{}
}

// Compressible has bit n set if a node that holds the data, or only its stable subset, can be sent
// context n. Bit 0, for the mesh-local prefix, is always set.
func (d *Data) Compressible(stableOnly bool) uint16 {
	mask := uint16(1)
	for i := range d.Contexts {
		if c := &d.Contexts[i]; c.Compress && (c.Stable || !stableOnly) {
			mask |= 1 << c.ID
		}
	}
	return mask
}

func (d *Data) contextFor(prefix netip.Prefix) int {
	return slices.IndexFunc(d.Contexts, func(c Context) bool { return c.Prefix == prefix })
}

func (d *Data) contextByID(id uint8) int {
	return slices.IndexFunc(d.Contexts, func(c Context) bool { return c.ID == id })
}

// BorderRouters lists the nodes that offer a way out of the mesh, in ascending order.
func (d *Data) BorderRouters() []uint16 {
	gateways := slices.DeleteFunc(slices.Clone(d.Prefixes), func(p Prefix) bool { return !p.Flags.Has(OnMesh | DefaultRoute) })
	return Entries{Prefixes: gateways, Routes: d.Routes}.servers()
}
