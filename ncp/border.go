package ncp

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/sixlowpan"
	"github.com/brd-mesh/brd/spinel"
)

// maxHostAddresses is what OpenThread has room for by default.
const maxHostAddresses = 4

// place is what the host has of the mesh. It stays through a fault, so that connections outlast one.
type place struct {
	linkLocal netip.Addr
	// wanted are the host's addresses, the favoured first, and routable those that the dongle has taken.
	wanted, routable []netip.Addr
	// onMesh are all such prefixes, and routed those that the host routes.
	onMesh, routed []netip.Prefix
}

// SetLAN takes the LAN's state.
func (n *Node) SetLAN(lan mesh.LAN) {
	n.lan = lan
	_, omitted := threadrule.Routes(lan, false)
	n.count.routesShort.Add(omitted)
	n.lookSoon()
}

// OfferNAT64 puts the /96 of this host's translator into the network data. The zero prefix withdraws it.
func (n *Node) OfferNAT64(prefix netip.Prefix) {
	n.nat64 = prefix
	n.lookSoon()
}

// isBetterNAT64 reports whether devices would choose another border router's translator anyway.
func (n *Node) isBetterNAT64(e entry) bool {
	return e.flags&routeNAT64 != 0 && e.prefix != n.nat64 && !e.local && e.rloc16 != n.seen.rloc16 &&
		(e.preference() >= 0 || e.prefix.Compare(n.nat64) < 0)
}

// plan gives the host its place by the latest view, and returns what to publish.
func (n *Node) plan() published {
	v := &n.seen
	var offers []threadrule.Offer
	for _, e := range v.prefixes {
		if !e.local && e.stable && e.flags&offMeshRoutable == offMeshRoutable {
			offers = append(offers, threadrule.Offer{Prefix: e.prefix, Preference: e.preference()})
		}
	}
	favoured := threadrule.Favoured(offers)
	n.setPlace(n.placeIn(favoured.Prefix))

	wanted := published{groups: n.hostGroups(), dnsServer: n.dnsOffer()}
	if !n.config.BorderRouter {
		return wanted
	}
	if own := threadrule.OwnOffer(n.config.Prefix); own.Prefix.IsValid() && !own.YieldsTo(favoured) {
		flags := offMeshRoutable | uint8(own.Preference)<<preferenceShift
		if n.lan.Up && n.lan.DefaultRouter {
			flags |= flagDefaultRoute
		}
		wanted.prefixes = []entry{{prefix: own.Prefix, flags: flags}}
	}
	if n.nat64.IsValid() && !slices.ContainsFunc(v.routes, n.isBetterNAT64) {
		wanted.routes = []entry{{prefix: n.nat64, flags: routeNAT64 | preferenceLow}}
	}
	if n.lan.Up {
		routes, _ := threadrule.Routes(n.lan, slices.ContainsFunc(v.routes, func(e entry) bool {
			return e.prefix == threadrule.UniqueLocal && !e.local && e.rloc16 != v.rloc16
		}))
		for _, prefix := range routes {
			wanted.routes = append(wanted.routes, entry{prefix: prefix})
		}
	}
	return wanted
}

func (n *Node) placeIn(favoured netip.Prefix) place {
	v := &n.seen
	p := place{linkLocal: sixlowpan.LinkLocal(v.ext)}
	// A dongle that has restarted alone has no network data until brd's prefix is back in it.
	prefixes := v.prefixes
	if n.config.BorderRouter && !favoured.IsValid() && n.config.Prefix.IsValid() {
		favoured = n.config.Prefix
		prefixes = append(slices.Clone(prefixes), entry{prefix: favoured, flags: offMeshRoutable})
	}
	for _, e := range prefixes {
		if e.local || e.flags&flagOnMesh == 0 || slices.Contains(p.onMesh, e.prefix) {
			continue
		}
		p.onMesh = append(p.onMesh, e.prefix)
		if e.prefix != n.config.Prefix && !threadrule.MayRoute(e.prefix, n.lan, n.meshLocal()) {
			continue
		}
		p.routed = append(p.routed, e.prefix)
		switch address := n.addressIn(e.prefix); {
		case e.flags&flagSLAAC == 0 || e.prefix.Bits() != 64:
		case e.prefix == favoured:
			p.wanted = slices.Insert(p.wanted, 0, address)
		default:
			p.wanted = append(p.wanted, address)
		}
	}
	slices.SortFunc(p.routed, netip.Prefix.Compare)
	p.wanted = p.wanted[:min(len(p.wanted), maxHostAddresses)]
	p.routable = slices.DeleteFunc(slices.Clone(p.wanted), func(a netip.Addr) bool {
		return !slices.Contains(v.addresses, a) && !slices.Contains(n.place.routable, a)
	})
	return p
}

func (n *Node) setPlace(p place) {
	old := n.place
	if n.place = p; p.linkLocal == old.linkLocal && slices.Equal(p.routable, old.routable) && slices.Equal(p.routed, old.routed) {
		return
	}
	addressing := mesh.Addressing{
		Addresses: slices.Clone(p.routable), Prefixes: p.routed, DefaultRoute: !n.config.BorderRouter && len(p.routable) > 0,
	}
	if p.linkLocal.IsValid() {
		addressing.Addresses = append(addressing.Addresses, p.linkLocal)
	}
	n.env.Host.SetAddressing(addressing)
}

func (n *Node) meshLocal() netip.Prefix { return n.datasets.active.MeshLocalPrefix() }

// addressIn returns the host's address in a prefix: always the same, whatever the dongle (RFC 7217).
func (n *Node) addressIn(prefix netip.Prefix) netip.Addr {
	digest := sha256.Sum256(append(prefix.Addr().AsSlice(), n.config.Secret[:]...))
	return ip6.WithIID(prefix, [8]byte(digest[:]))
}

// addressSteps make the dongle stand for the host's addresses in the mesh.
func (n *Node) addressSteps() (steps []step) {
	for _, a := range n.seen.addresses {
		if a == n.addressIn(netip.PrefixFrom(a, 64).Masked()) && !slices.Contains(n.place.wanted, a) {
			steps = append(steps, n.edit("an address", spinel.CmdRemove, propAddresses, a.AsSlice(), nil))
		}
	}
	for _, a := range n.place.wanted {
		if !slices.Contains(n.seen.addresses, a) {
			forever := binary.LittleEndian.AppendUint64(encodePrefix(netip.PrefixFrom(a, 64)), math.MaxUint64) // both lifetimes
			steps = append(steps, n.edit("an address", spinel.CmdInsert, propAddresses, forever, nil))
		}
	}
	return steps
}
