package lan

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/brd-mesh/brd/internal/mesh"
)

// describe says what can be reached through a usable link. The kernel's routes add what no
// advertisement tells: prefixes that are set by hand, and all of them while brd does not listen.
func describe(index int, v view) (mesh.LAN, error) {
	lan := mesh.LAN{Up: true, Prefixes: slices.Clone(v.lanPrefixes)}
	add := func(prefix netip.Prefix) {
		if prefix.Addr().IsGlobalUnicast() && len(lan.Prefixes) < maxProviders && !slices.Contains(lan.Prefixes, prefix) {
			lan.Prefixes = append(lan.Prefixes, prefix)
		}
	}
	add(v.offered)
	routes, err := dump(func() ([]netlink.Route, error) { return netlink.RouteList(nil, netlink.FAMILY_V6) })
	if err != nil {
		err = fmt.Errorf("listing the routes: %w", err)
	}
	for _, route := range routes {
		if route.LinkIndex != index && !slices.ContainsFunc(route.MultiPath, func(hop *netlink.NexthopInfo) bool { return hop.LinkIndex == index }) {
			continue
		}
		switch prefix := destination(route); {
		case prefix.Bits() == 0:
			lan.DefaultRouter = true
		case route.Gw == nil && route.MultiPath == nil && prefix.Bits() < 128 && route.Priority != onLinkMetric:
			add(prefix)
		}
	}
	add(v.deprecated)
	return lan, err
}

func destination(route netlink.Route) netip.Prefix {
	if route.Dst == nil {
		return netip.PrefixFrom(netip.IPv6Unspecified(), 0)
	}
	addr, _ := netip.AddrFromSlice(route.Dst.IP)
	bits, _ := route.Dst.Mask.Size()
	return netip.PrefixFrom(addr, bits)
}
