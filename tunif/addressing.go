package tunif

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/mesh"
)

const (
	// Below NetworkManager's 100, or two border routers of one mesh would pass its packets to each other.
	prefixMetric = 32
	// Above the 20,000 and more that NetworkManager gives to a link that fails its connectivity check.
	defaultMetric = 32768

	localRouteWait  = time.Second
	localRouteRetry = 200 * time.Microsecond
)

type (
	addressSet = map[netip.Addr]bool
	routeSet   = map[netip.Prefix]bool
)

// Apply makes the interface's addresses and routes those given. It leaves alone those that stay, and
// those that someone else added. It blocks until the addresses are usable; after an error, all that
// could be done has been done.
func (i *Interface) Apply(want mesh.Addressing) error {
	addresses, routes := addressSet{}, routeSet{}
	for _, address := range want.Addresses {
		addresses[address] = true
	}
	for _, prefix := range want.Prefixes {
		routes[prefix.Masked()] = true
	}
	if want.DefaultRoute {
		routes[netip.PrefixFrom(netip.IPv6Unspecified(), 0)] = true
	}

	i.mu.Lock()
	defer i.mu.Unlock()
	if i.netlink == nil {
		return fmt.Errorf("interface %s: %w", i.name, fs.ErrClosed)
	}
	err := errors.Join(
		reconcile("address", i.addresses, addresses, i.addAddress, i.removeAddress),
		reconcile("route", i.routes, routes, i.addRoute, i.removeRoute),
	)
	if err != nil {
		return fmt.Errorf("interface %s: %w", i.name, err)
	}
	return nil
}

// reconcile turns have into want. It adds even what it believes to be there: the kernel refuses a
// duplicate without side effects, and so whatever was removed behind brd's back returns.
func reconcile[T comparable](kind string, have, want map[T]bool, add, remove func(T) error) error {
	var failures []error
	for item := range want {
		if err := add(item); err != nil && !errors.Is(err, unix.EEXIST) {
			failures = append(failures, fmt.Errorf("adding %s %v: %w", kind, item, err))
			continue
		}
		have[item] = true
	}
	for item := range have {
		if want[item] {
			continue
		}
		if err := remove(item); err != nil && !errors.Is(err, unix.ESRCH) && !errors.Is(err, unix.EADDRNOTAVAIL) {
			failures = append(failures, fmt.Errorf("removing %s %v: %w", kind, item, err))
			continue
		}
		delete(have, item)
	}
	return errors.Join(failures...)
}

var errNotIPv6 = errors.New("not IPv6")

func (i *Interface) addAddress(address netip.Addr) error {
	if !address.Is6() || address.Is4In6() {
		return errNotIPv6
	}
	if err := i.netlink.AddrAdd(i.link, kernelAddress(address)); err != nil {
		return err
	}
	i.awaitLocalRoute(address)
	return nil
}

// awaitLocalRoute waits until the kernel accepts packets for a new address. Even without duplicate
// detection, it leaves that step to a worker thread.
func (i *Interface) awaitLocalRoute(address netip.Addr) {
	from := &netlink.RouteGetOptions{IifIndex: i.link.Attrs().Index}
	for deadline := time.Now().Add(localRouteWait); time.Now().Before(deadline); time.Sleep(localRouteRetry) {
		routes, err := i.netlink.RouteGetWithOptions(address.AsSlice(), from)
		if err == nil && len(routes) > 0 && routes[0].Type == unix.RTN_LOCAL {
			return
		}
	}
}

func (i *Interface) removeAddress(address netip.Addr) error {
	return i.netlink.AddrDel(i.link, kernelAddress(address))
}

func (i *Interface) addRoute(prefix netip.Prefix) error {
	if !prefix.Addr().Is6() || prefix.Addr().Is4In6() {
		return errNotIPv6
	}
	return i.netlink.RouteAppend(i.kernelRoute(prefix))
}

func (i *Interface) removeRoute(prefix netip.Prefix) error {
	return i.netlink.RouteDel(i.kernelRoute(prefix))
}

// kernelAddress has the length 64, since source selection compares no more than that (RFC 6724,
// section 2.2). Only a link-local address brings a route with it.
func kernelAddress(address netip.Addr) *netlink.Addr {
	flags := unix.IFA_F_NODAD
	if !address.IsLinkLocalUnicast() {
		flags |= unix.IFA_F_NOPREFIXROUTE
	}
	return &netlink.Addr{IPNet: &net.IPNet{IP: address.AsSlice(), Mask: net.CIDRMask(64, 128)}, Flags: flags}
}

func (i *Interface) kernelRoute(prefix netip.Prefix) *netlink.Route {
	route := &netlink.Route{
		LinkIndex: i.link.Attrs().Index,
		Dst:       &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), 128)},
		Protocol:  unix.RTPROT_STATIC,
		Priority:  prefixMetric,
	}
	if prefix.Bits() == 0 {
		route.Priority = defaultMetric
	}
	return route
}
