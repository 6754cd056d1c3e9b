package thread

import (
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/thread/internal/netdata"
)

// OfferNAT64 puts the /96 of this host's translator into the network data. The zero prefix withdraws it.
func (n *Node) OfferNAT64(prefix netip.Prefix) {
	n.nat64 = prefix
	n.updateNAT64Offer()
}

// updateNAT64Offer stands back for a prefix that devices would choose anyway: that of the highest
// preference, and of those the lowest. The network data is small.
func (n *Node) updateNAT64Offer() {
	own := netdata.Route{Prefix: n.nat64, Flags: netdata.NAT64, Preference: netdata.Low, Stable: true}
	isBetter := func(r netdata.Route) bool {
		return r.Flags&netdata.NAT64 != 0 && r.Prefix != own.Prefix && r.RLOC16 != n.rloc &&
			(r.Preference > own.Preference || r.Prefix.Compare(own.Prefix) < 0)
	}
	var entries netdata.Entries
	if own.Prefix.IsValid() && !n.stopped && !slices.ContainsFunc(n.netdata.Data().Routes, isBetter) {
		entries.Routes = []netdata.Route{own}
	}
	n.netdata.Publish("nat64", entries)
}
