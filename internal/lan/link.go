package lan

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// onLinkMetric yields to a route that the host learned by itself.
const onLinkMetric = 2048

// dump repeats a listing that a change in the kernel has interrupted.
func dump[T any](list func() ([]T, error)) (items []T, err error) {
	for range 5 {
		if items, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return items, err
}

func linkWith(links []netlink.Link, match func(*netlink.LinkAttrs) bool) *netlink.LinkAttrs {
	for _, link := range links {
		if match(link.Attrs()) {
			return link.Attrs()
		}
	}
	return nil
}

// defaultInterface names the interface of the best default route that leads to a LAN, not into a
// tunnel or a modem. IPv4 goes first, as many a LAN has no other. It returns "" if there is none.
func defaultInterface(links []netlink.Link) (string, error) {
	const lanFlags = net.FlagRunning | net.FlagBroadcast | net.FlagMulticast
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		routes, err := dump(func() ([]netlink.Route, error) {
			return netlink.RouteListFiltered(family, &netlink.Route{}, netlink.RT_FILTER_DST)
		})
		if err != nil {
			return "", fmt.Errorf("listing the routes: %w", err)
		}
		// The kernel lists them best first.
		for _, route := range routes {
			if len(route.MultiPath) > 0 {
				route.LinkIndex = route.MultiPath[0].LinkIndex
			}
			link := linkWith(links, func(l *netlink.LinkAttrs) bool { return l.Index == route.LinkIndex })
			if link != nil && link.Flags&lanFlags == lanFlags {
				return link.Name, nil
			}
		}
	}
	return "", nil
}

// inspect says how brd can speak on a link, or why it cannot. It keeps to the address in use.
func inspect(link *netlink.LinkAttrs, inUse netip.Addr) (attachment, error) {
	switch {
	case link.Flags&net.FlagUp == 0:
		return attachment{}, fmt.Errorf("%s is down", link.Name)
	case link.Flags&net.FlagRunning == 0:
		return attachment{}, fmt.Errorf("%s has no carrier", link.Name)
	case link.MasterIndex != 0:
		if master, err := netlink.LinkByIndex(link.MasterIndex); err == nil && (master.Type() == "bridge" || master.Type() == "bond") {
			return attachment{}, fmt.Errorf("%s is a port of %s; set lan.interface to that", link.Name, master.Attrs().Name)
		}
	}
	if readSysctl(link.Name, "disable_ipv6") == "1" {
		return attachment{}, fmt.Errorf("IPv6 is off on %s; run `sysctl -w net/ipv6/conf/%[1]s/disable_ipv6=0`", link.Name)
	}
	addresses, err := dump(func() ([]netlink.Addr, error) {
		return netlink.AddrList(&netlink.Device{LinkAttrs: *link}, netlink.FAMILY_V6)
	})
	if err != nil {
		return attachment{}, fmt.Errorf("listing the addresses of %s: %w", link.Name, err)
	}
	found := attachment{hardware: link.HardwareAddr}
	for _, a := range addresses {
		address, _ := netip.AddrFromSlice(a.IP)
		if !address.IsLinkLocalUnicast() {
			found.hadRouter = found.hadRouter || a.Flags&(unix.IFA_F_PERMANENT|unix.IFA_F_DEPRECATED) == 0
		} else if a.Flags&unix.IFA_F_TENTATIVE == 0 && (!found.address.IsValid() || address == inUse) {
			found.address = address
		}
	}
	if !found.address.IsValid() {
		return attachment{}, fmt.Errorf("%s has no usable link-local address yet", link.Name)
	}
	return found, nil
}

func (a attachment) sameSender(b attachment) bool {
	return a.address == b.address && slices.Equal(a.hardware, b.hardware)
}

// setOnLinkRoute adds or removes the route to brd's own prefix on the LAN. The route outlives a
// killed brd on purpose: replies from the mesh then flow as soon as the next one has its TUN.
func setOnLinkRoute(index int, prefix netip.Prefix, wanted bool) error {
	route := &netlink.Route{
		LinkIndex: index,
		Dst:       &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), 128)},
		Protocol:  unix.RTPROT_STATIC,
		Priority:  onLinkMetric,
	}
	change, doneAlready := netlink.RouteDel, unix.ESRCH
	if wanted {
		change, doneAlready = netlink.RouteAppend, unix.EEXIST
	}
	if err := change(route); err != nil && !errors.Is(err, doneAlready) {
		return fmt.Errorf("changing the route to %s: %w", prefix, err)
	}
	return nil
}

// interfaceTowards names the interface by which the kernel would send into a prefix, or returns "".
func interfaceTowards(prefix netip.Prefix) string {
	routes, err := netlink.RouteGet(hostIn(prefix).AsSlice())
	if err != nil || len(routes) == 0 {
		return ""
	}
	link, err := netlink.LinkByIndex(routes[0].LinkIndex)
	if err != nil {
		return ""
	}
	return link.Attrs().Name
}

// hostIn returns an address in the prefix that is unlikely to be this host's own.
func hostIn(prefix netip.Prefix) netip.Addr {
	bytes := prefix.Addr().As16()
	for i := (prefix.Bits() + 7) / 8; i < len(bytes); i++ {
		bytes[i] = 0x5a
	}
	return netip.AddrFrom16(bytes)
}
