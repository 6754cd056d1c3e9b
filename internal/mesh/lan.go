package mesh

import "net/netip"

// LAN is what a border router knows of the link on its other side. The zero value is a LAN that is down.
type LAN struct {
	Up bool
	// Prefixes are on the link, those in which hosts now pick addresses first.
	Prefixes []netip.Prefix
	// DefaultRouter says that the host has an IPv6 default route through the LAN.
	DefaultRouter bool
}

// LANFollower is a Network that tells its mesh of the LAN.
type LANFollower interface {
	// SetLAN is called after the start, and after each change. The slice is never changed.
	SetLAN(LAN)
}

// LANHost is a Host that can give a prefix to a LAN that has none.
type LANHost interface {
	// SuggestOnLinkPrefix names the /64 that all border routers of this mesh would choose.
	SuggestOnLinkPrefix(netip.Prefix)
}
