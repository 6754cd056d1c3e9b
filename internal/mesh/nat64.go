package mesh

import "net/netip"

// NAT64Announcer is a Network that can tell its nodes where IPv4 hosts are found.
type NAT64Announcer interface {
	// OfferNAT64 takes a /96, or the zero prefix while the translator does not work.
	OfferNAT64(netip.Prefix)
}
