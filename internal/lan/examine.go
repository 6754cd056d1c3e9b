package lan

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
)

const (
	// A router may put its answer off for 3.5 s (RFC 4861, section 6.2.6), but few do.
	examineRounds = 2
	examineRound  = 1750 * time.Millisecond
)

// Mesh is a network whose traffic is to pass. Its prefix may be unknown.
type Mesh struct {
	Interface string
	Prefix    netip.Prefix
}

// Neighbour is another router on the LAN, as its advertisement describes it.
type Neighbour struct {
	Address netip.Addr
	// Default says that hosts use it as a default router.
	Default bool
	// Prefixes give hosts an address, and Routes lead through it.
	Prefixes, Routes []netip.Prefix
}

// Examination is what can be told of a LAN without changing anything. Each text names its cure.
type Examination struct {
	Interface  string
	Forwarding bool
	Routers    []Neighbour
	// RoutersErr and FirewallErr say why those could not be looked at.
	RoutersErr, FirewallErr error
	// RouteFaults are in the way of replies, and Blockers are firewall chains.
	RouteFaults, Blockers []string
	// Traps may bite later.
	Traps []string
}

// DefaultInterface names the interface that `lan.interface: auto` stands for.
func DefaultInterface() (string, error) {
	links, err := dump(netlink.LinkList)
	if err != nil {
		return "", fmt.Errorf("listing the interfaces: %w", err)
	}
	name, err := defaultInterface(links)
	if err == nil && name == "" {
		err = errors.New(noDefaultRoute)
	}
	return name, err
}

// Examine looks at the named interface, or else the default one, and solicits its routers unless
// quiet. It fails if the interface cannot be used.
func Examine(ctx context.Context, name string, meshes []Mesh, quiet bool) (e Examination, err error) {
	if name == "" {
		if name, err = DefaultInterface(); err != nil {
			return e, err
		}
	}
	link, err := netlink.LinkByName(name)
	if err != nil {
		return e, fmt.Errorf("there is no interface %s", name)
	}
	own, err := inspect(link.Attrs(), netip.Addr{})
	if err != nil {
		return e, err
	}
	e.Interface = name
	e.Forwarding = readSysctl("all", "forwarding") == "1" && readSysctl(name, "forwarding") == "1"
	if readSysctl(name, "accept_ra") == "0" {
		e.Traps = networkdWarning("/", finding{name: name, index: link.Attrs().Index})
	}
	if !quiet {
		e.Routers, e.RoutersErr = solicitRouters(ctx, link.Attrs().Index, own)
	}

	var lanPrefixes, routes []netip.Prefix
	var lanHost netip.Addr
	for _, router := range e.Routers {
		for _, prefix := range router.Prefixes {
			if !slices.Contains(lanPrefixes, prefix) {
				lanPrefixes, lanHost = append(lanPrefixes, prefix), cmp.Or(lanHost, hostIn(prefix))
			}
		}
	}
	var flows []flow
	for _, m := range meshes {
		var node netip.Addr
		if m.Prefix.IsValid() {
			routes, node = append(routes, m.Prefix), hostIn(m.Prefix)
		}
		flows = append(flows, flow{name, m.Interface, lanHost, node}, flow{m.Interface, name, node, lanHost})
	}
	e.RouteFaults = prefixWarnings(name, lanPrefixes, routes)
	e.Blockers, e.FirewallErr = firewallWarnings(ctx, flows)
	return e, nil
}

// solicitRouters leaves out this host's own advertisements.
func solicitRouters(ctx context.Context, index int, own attachment) (routers []Neighbour, err error) {
	s, err := openSocket(index, own.address)
	if err != nil {
		return nil, err
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		s.serve(func(from netip.Addr, b []byte) {
			m, err := parseMessage(b)
			if err != nil || m.kind != typeRouterAdvertisement || from == own.address {
				return
			}
			routers = slices.DeleteFunc(routers, func(n Neighbour) bool { return n.Address == from })
			if len(routers) < maxProviders {
				routers = append(routers, neighbourFrom(from, m))
			}
		})
	}()
	for round := 0; round < examineRounds && err == nil; round++ {
		err = s.send(allRouters, message{kind: typeRouterSolicitation, hardware: own.hardware}.marshal())
		select {
		case <-ctx.Done():
			err = ctx.Err()
		case <-time.After(examineRound):
		}
	}
	s.Close()
	<-ended
	slices.SortFunc(routers, func(a, b Neighbour) int { return a.Address.Compare(b.Address) })
	return routers, err
}

func neighbourFrom(address netip.Addr, m message) Neighbour {
	n := Neighbour{Address: address, Default: m.routerLifetime > 0}
	for _, p := range m.prefixes {
		if p.preferred > 0 {
			n.Prefixes = append(n.Prefixes, p.prefix)
		}
	}
	for _, r := range m.routes {
		if r.lifetime > 0 {
			n.Routes = append(n.Routes, r.prefix)
		}
	}
	return n
}
