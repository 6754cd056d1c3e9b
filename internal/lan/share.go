package lan

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Link is the LAN interface, for others that have sockets on it. The zero value is none that is usable.
type Link struct {
	Index int
	// Outages grows whenever the interface has stopped running, and so may be on another LAN now.
	Outages  int
	Hardware net.HardwareAddr
	// Addresses are this host's lasting ones, of both families.
	Addresses []netip.Addr
	// Prefixes are on the link.
	Prefixes []netip.Prefix
}

// share tells Config.Follow of a finding.
func (f *follower) share(found finding) error {
	follow := f.router.config.Follow
	if follow == nil {
		return nil
	}
	if found.index == 0 || found.unusable != "" {
		return follow(Link{})
	}
	device, err := netlink.LinkByIndex(found.index)
	if err != nil {
		return fmt.Errorf("looking at %s: %w", found.name, err)
	}
	addresses, err := dump(func() ([]netlink.Addr, error) { return netlink.AddrList(device, netlink.FAMILY_ALL) })
	if err != nil {
		return fmt.Errorf("listing the addresses of %s: %w", found.name, err)
	}
	link := Link{
		Index: found.index, Outages: f.outages, Hardware: device.Attrs().HardwareAddr, Prefixes: slices.Clone(found.lan.Prefixes),
	}
	for _, a := range addresses {
		address, _ := netip.AddrFromSlice(a.IP)
		address = address.Unmap()
		bits, _ := a.Mask.Size()
		link.Prefixes = append(link.Prefixes, netip.PrefixFrom(address, bits))
		if address.Is4() || a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_TEMPORARY|unix.IFA_F_DEPRECATED) == 0 {
			link.Addresses = append(link.Addresses, address)
		}
	}
	slices.SortFunc(link.Addresses, netip.Addr.Compare)
	return follow(link)
}

// Interface returns the index of the LAN interface and this host's link-local address on it, or zeros
// while it cannot be used. It does not block.
func (r *Router) Interface() (index int, address netip.Addr) {
	r.loop.Lock()
	defer r.loop.Unlock()
	if !r.finding.address.IsValid() {
		return 0, netip.Addr{}
	}
	return r.finding.index, r.finding.address
}
