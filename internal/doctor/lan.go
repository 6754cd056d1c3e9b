package doctor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/lan"
)

func (p Patient) checkLAN(ctx context.Context, n *notes, networks []network) {
	const check = "lan"
	settings := config.LAN{Advertise: true, OnLink: true}
	if p.Settings != nil {
		settings = p.Settings.LAN
	}
	var warnings []string
	if p.Status != nil && p.Status.LAN != nil {
		settings.Interface, warnings = p.Status.LAN.Interface, p.Status.LAN.Warnings
	}
	meshes := routedMeshes(networks)
	if len(meshes) == 0 {
		return
	}
	e, err := lan.Examine(ctx, settings.Interface, meshes, !settings.Advertise)
	if err != nil {
		n.relay(LevelFault, check, err.Error(), "connect it and bring it up, or set lan.interface to one that `ip link` lists")
		return
	}
	n.ok(check, "%s is up", e.Interface)
	checkForwarding(n, e, p.Status != nil)
	checkFirewall(n, e)
	checkRouters(n, e, settings, meshes)
	for _, fault := range e.RouteFaults {
		n.relay(LevelFault, "routers", fault, seeTheGuide)
	}
	for _, trap := range e.Traps {
		n.relay(LevelWarning, check, trap, seeTheGuide)
	}
	// The daemon also sees what this user may not.
	for _, warning := range warnings {
		switch {
		case slices.Contains(slices.Concat(e.Blockers, e.RouteFaults, e.Traps), warning):
		case strings.Contains(warning, "firewall"):
			n.relay(LevelFault, "firewall", warning, seeTheGuide)
		default:
			n.relay(LevelWarning, check, warning, seeTheGuide)
		}
	}
}

// routedMeshes assumes the first network that `brd init` would write, if none is known.
func routedMeshes(networks []network) (meshes []lan.Mesh) {
	if len(networks) == 0 {
		return []lan.Mesh{{Interface: "wpan0"}}
	}
	for _, n := range networks {
		switch {
		case n.status != nil && n.status.Role != "node":
			meshes = append(meshes, lan.Mesh{Interface: n.status.Interface, Prefix: n.status.Prefix})
		case n.status == nil && n.settings.IsBorderRouter():
			meshes = append(meshes, lan.Mesh{Interface: n.settings.Interface, Prefix: n.settings.Prefix})
		}
	}
	return meshes
}

func checkForwarding(n *notes, e lan.Examination, running bool) {
	const check = "forwarding"
	var settings unix.Statfs_t
	readOnly := unix.Statfs(ipv6Settings, &settings) == nil && settings.Flags&unix.ST_RDONLY != 0
	cure := fmt.Sprintf("as root, and outside any container, run `sysctl -w net/ipv6/conf/%s/accept_ra=2 net/ipv6/conf/all/forwarding=1`", e.Interface)
	switch {
	case e.Forwarding:
		n.ok(check, "IPv6 forwarding is on")
	case running:
		n.add(LevelFault, check, "IPv6 forwarding is off, and the daemon has not been able to turn it on", cure)
	case readOnly:
		n.add(LevelFault, check, "IPv6 forwarding is off, and /proc/sys is read-only", cure)
	default:
		n.ok(check, "IPv6 forwarding is off; the daemon turns it on")
	}
}

func checkFirewall(n *notes, e lan.Examination) {
	const check = "firewall"
	for _, blocker := range e.Blockers {
		n.relay(LevelFault, check, blocker, seeTheGuide)
	}
	switch err := e.FirewallErr; {
	case len(e.Blockers) > 0:
	case errors.Is(err, fs.ErrPermission):
		n.add(LevelSkipped, check, "no permission to read the rules", withSudo)
	case err != nil:
		n.add(LevelSkipped, check, "cannot read the rules: "+err.Error(), "check the FORWARD policy with `sudo ip6tables -S FORWARD`")
	default:
		n.ok(check, "found no rule that drops traffic between the LAN and a mesh")
	}
}

func checkRouters(n *notes, e lan.Examination, settings config.LAN, meshes []lan.Mesh) {
	const check = "routers"
	switch err := e.RoutersErr; {
	case !settings.Advertise:
		n.add(LevelWarning, check, "lan.advertise is off, so the LAN's hosts learn no route to a mesh",
			"turn it on, or give the LAN's router a static route to each mesh through this host")
		return
	case errors.Is(err, fs.ErrPermission):
		n.add(LevelSkipped, check, "no permission to ask the LAN's routers", withSudo)
		return
	case err != nil:
		n.relay(LevelSkipped, check, "cannot ask the LAN's routers: "+err.Error(), "check that the firewall lets ICMPv6 out")
		return
	}
	for _, router := range e.Routers {
		n.ok(check, "%s", describeRouter(router, meshes))
	}
	switch {
	case slices.ContainsFunc(e.Routers, func(r lan.Neighbour) bool { return len(r.Prefixes) > 0 }):
	case settings.OnLink:
		n.ok(check, "no other router offers an IPv6 prefix, so the daemon offers one")
	default:
		n.add(LevelWarning, check, "no router offers an IPv6 prefix, so only hosts with an address from elsewhere can reach a mesh",
			"set `lan.on_link_prefix: auto`, or turn IPv6 on in the LAN's router")
	}
}

func describeRouter(r lan.Neighbour, meshes []lan.Mesh) string {
	var roles []string
	if r.Default {
		roles = append(roles, "is a default router")
	}
	for _, prefix := range r.Prefixes {
		roles = append(roles, "offers "+prefix.String())
	}
	for _, route := range r.Routes {
		roles = append(roles, describeRoute(route, meshes))
	}
	if len(roles) == 0 {
		roles = []string{"advertises nothing of use"}
	}
	return r.Address.String() + " " + strings.Join(roles, ", ")
}

func describeRoute(route netip.Prefix, meshes []lan.Mesh) string {
	if slices.ContainsFunc(meshes, func(m lan.Mesh) bool { return m.Prefix == route }) {
		return "is another border router to " + route.String()
	}
	return "routes to " + route.String()
}
