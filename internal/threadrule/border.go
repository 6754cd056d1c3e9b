// Package threadrule holds the choices that brd makes on a Thread network, whether the stack is its own
// or the dongle's. They agree with OpenThread's, so that both can serve one network.
package threadrule

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/mesh"
)

// maxLANRoutes is small, as the network data is.
const maxLANRoutes = 4

// shortestRouted keeps a mesh node from drawing more than a site's traffic into the mesh.
const shortestRouted = 48

var everywhere = netip.MustParsePrefix("::/0")

// UniqueLocal is the route of a border router that has no default router.
var UniqueLocal = netip.MustParsePrefix("fc00::/7")

// OnLinkPrefix is the same for all border routers of a network, so the LAN's hosts keep their addresses
// when one of them goes.
func OnLinkPrefix(extendedPANID [8]byte) netip.Prefix {
	id := extendedPANID
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{0xfd, id[0], id[1], id[2], id[3], id[4], id[6], id[7]}), 64)
}

// Offer is a stable on-mesh prefix in which nodes are to make their addresses.
type Offer struct {
	Prefix netip.Prefix
	// Preference is -1, 0 or 1, as in RFC 4191.
	Preference int8
}

// OwnOffer gives a border router's prefix its preference.
func OwnOffer(prefix netip.Prefix) Offer {
	if isUniqueLocal(prefix) {
		return Offer{prefix, -1}
	}
	return Offer{prefix, 0}
}

// Favoured returns the off-mesh-routable offer of the highest preference, and of those the lowest, or
// else the zero offer.
func Favoured(offers []Offer) (best Offer) {
	for _, o := range offers {
		if o.Prefix.Bits() != 64 || !o.Prefix.Addr().IsGlobalUnicast() {
			continue
		}
		if !best.Prefix.IsValid() || cmp.Or(cmp.Compare(best.Preference, o.Preference), o.Prefix.Compare(best.Prefix)) < 0 {
			best = o
		}
	}
	return best
}

// YieldsTo reports whether the network's favoured offer makes this one needless.
func (o Offer) YieldsTo(favoured Offer) bool {
	return favoured.Prefix.IsValid() && favoured.Prefix != o.Prefix && favoured.Preference >= o.Preference
}

func isUniqueLocal(p netip.Prefix) bool { return UniqueLocal.Contains(p.Addr()) }

// Routes returns the routes to publish for a LAN that is up, and how many found no room. They are no
// longer than those of the other border routers, where that is possible. Nodes take the longest match
// even if its router is dead, and move to another only among equals.
func Routes(lan mesh.LAN, anotherHasUniqueLocal bool) (routes []netip.Prefix, omitted int) {
	switch {
	case lan.DefaultRouter && anotherHasUniqueLocal:
		return []netip.Prefix{everywhere, UniqueLocal}, 0
	case lan.DefaultRouter:
		return []netip.Prefix{everywhere}, 0
	}
	global := slices.DeleteFunc(slices.Clone(lan.Prefixes), isUniqueLocal)
	return append(global[:min(len(global), maxLANRoutes)], UniqueLocal), max(0, len(global)-maxLANRoutes)
}

// MayRoute is false for an on-mesh prefix that would take addresses from elsewhere.
func MayRoute(p netip.Prefix, lan mesh.LAN, meshLocal netip.Prefix) bool {
	onLAN := slices.ContainsFunc(lan.Prefixes, func(lan netip.Prefix) bool { return lan.Bits() <= p.Bits() && lan.Overlaps(p) })
	return p.Bits() >= shortestRouted && p.Addr().IsGlobalUnicast() && !p.Addr().Is4In6() && !onLAN && !p.Overlaps(meshLocal)
}
