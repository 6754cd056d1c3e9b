package lan

import (
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"

	"github.com/vishvananda/netlink"
)

const sysctlDir = "/proc/sys/net/ipv6/conf/"

// readSysctl returns "" for an interface that is gone, or has no IPv6.
func readSysctl(scope, name string) string {
	value, _ := os.ReadFile(sysctlDir + scope + "/" + name)
	return strings.TrimSpace(string(value))
}

// enableForwarding makes the host a router that goes on listening to other routers. It writes only
// what must change, so it also works where /proc/sys is read-only and was set up beforehand.
//
// With accept_ra at 1 the kernel ignores advertisements once it forwards. Worse, each write of
// forwarding=1, for any interface, deletes the routes learned on all such interfaces. So whichever
// of them listens now gets accept_ra=2 first. A 0 is a network manager's or the user's, and stays.
func enableForwarding(lan string, links []netlink.Link, log *slog.Logger) error {
	var writes [][2]string // scope, and name=value
	listenOn := func(scope string) { writes = append(writes, [2]string{scope, "accept_ra=2"}) }
	if readSysctl(lan, "accept_ra") == "1" {
		listenOn(lan)
	}
	// The interface's own setting makes the kernel call itself a router in Neighbor Advertisements,
	// without which hosts drop the routes through it (RFC 4861, section 7.2.5).
	for _, off := range []string{"all", lan} {
		if readSysctl(off, "forwarding") != "0" {
			continue
		}
		for _, scope := range possibleUplinks(links) {
			if scope != lan && readSysctl(scope, "accept_ra") == "1" && readSysctl(scope, "forwarding") == "0" {
				listenOn(scope)
			}
		}
		writes = append(writes, [2]string{off, "forwarding=1"})
		break
	}

	for i, write := range writes {
		name, value, _ := strings.Cut(write[1], "=")
		if err := os.WriteFile(sysctlDir+write[0]+"/"+name, []byte(value), 0); err != nil && !os.IsNotExist(err) {
			cure := "sysctl -w"
			for _, left := range writes[i:] {
				cure += " net/ipv6/conf/" + left[0] + "/" + left[1]
			}
			return fmt.Errorf("cannot set up IPv6 forwarding: %w; as root, and outside any container, run `%s`", err, cure)
		}
		log.Info("changed a kernel setting", "sysctl", "net/ipv6/conf/"+write[0]+"/"+write[1])
	}
	return nil
}

// possibleUplinks includes "default", for interfaces yet to come, and leaves out the meshes' own.
func possibleUplinks(links []netlink.Link) []string {
	scopes := []string{"default"}
	for _, link := range links {
		flags := link.Attrs().Flags
		if tun := link.Type() == "tuntap" && flags&net.FlagPointToPoint != 0; !tun && flags&net.FlagLoopback == 0 {
			scopes = append(scopes, link.Attrs().Name)
		}
	}
	return scopes
}
