package ip6

import "net/netip"

// Scopes of multicast groups (RFC 7346).
const (
	RealmScope  = 3
	globalScope = 14
)

// Scope returns the scope of a multicast group.
func Scope(group netip.Addr) uint8 { return group.As16()[1] & 0x0f }

// IsRoutedGroup reports whether an address is a group that reaches beyond one link.
func IsRoutedGroup(a netip.Addr) bool {
	return a.Is6() && a.As16()[0] == 0xff && Scope(a) >= RealmScope && Scope(a) <= globalScope
}

// IsWideGroup reports whether an address is a group that reaches beyond one mesh.
func IsWideGroup(a netip.Addr) bool { return IsRoutedGroup(a) && Scope(a) > RealmScope }
