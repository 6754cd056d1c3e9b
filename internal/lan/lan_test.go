package lan

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/netns/nstest"
)

func TestBareLANReachesTheMeshUntilTheStop(t *testing.T) {
	r := newRig(t)
	if r == nil {
		return
	}
	began := time.Now()
	router, stop := r.start(standard)
	r.awaitPing(r.laptop)
	t.Log("first reply after", time.Since(began))
	if s := router.Status(); s.State != stateAdvertising || s.OnLinkPrefix != lowPrefix || s.Interface != "eth0" {
		t.Errorf("status: %+v", s)
	}
	r.await(r.laptop, "ip -6 route show default", "")
	r.await(r.host, "ip -6 route show fd00:1::/64 dev eth0", "")

	// Past the repeats of the news, only an answer can serve a newcomer.
	r.awaitStatus(router, func(Status) bool { return r.counters.Values()["lan_advertisements_sent"] >= newsRepeats })
	r.awaitPing(r.newHost())

	stop()
	r.await(r.laptop, "ip -6 route show fd00:1::/64", "")
	r.await(r.laptop, "ip -6 addr show dev eth0 to fd00:a::/64", "deprecated")
	r.await(r.host, "ip -6 route show fd00:a::/64", "")
}

func TestTsharkReadsTheMessages(t *testing.T) {
	r := newRig(t, "tshark")
	if r == nil {
		return
	}
	asker := r.routerSocket(r.laptop)
	var output strings.Builder
	tshark := exec.Command("tshark", "-i", "eth0", "-c", "1", "-a", "duration:60", "-f", "icmp6 and ip6[40] == 134", "-T", "fields",
		"-e", "ipv6.hlim", "-e", "icmpv6.checksum.status", "-e", "icmpv6.nd.ra.router_lifetime", "-e", "icmpv6.opt.prefix",
		"-e", "icmpv6.opt.route_lifetime", "-e", "_ws.expert")
	tshark.Stdout = &output
	r.must(r.laptop.Start(tshark))
	r.start(standard)
	ended := make(chan error)
	go func() { ended <- tshark.Wait() }()
	for done := false; !done; {
		select {
		case err := <-ended:
			r.must(err)
			done = true
		case <-time.After(500 * time.Millisecond): // tshark takes its time to start
			r.must(asker.send(allRouters, message{kind: typeRouterSolicitation}.marshal()))
		}
	}
	if got := strings.Join(strings.Fields(output.String()), " "); got != "255 1 0 fd00:a::,fd00:1:: 1800" {
		t.Errorf("tshark saw %q", got)
	}
}

func TestHostKeepsItsDefaultRoutes(t *testing.T) {
	r := newRig(t)
	if r == nil {
		return
	}
	// A second uplink, and a link whose advertisements a network manager handles.
	modem := nstest.New(t)
	r.must(netns.Connect(r.host, "eth1", modem, "eth0"))
	r.must(netns.Connect(r.host, "managed", modem, "eth1"))
	r.must(r.host.Sysctl("ipv6/conf/managed/accept_ra", "0"))
	advertise, advertiseToo := r.addISP(r.newHost()), r.addISP(modem)
	nstest.Eventually(t, patience, func() error {
		advertise(ispAdvert(time.Hour))
		advertiseToo(message{kind: typeRouterAdvertisement, routerLifetime: time.Hour})
		if routes := r.sh(r.host, "ip -6 route show default"); strings.Count(routes, "default") != 2 {
			return fmt.Errorf("default routes: %s", routes)
		}
		return nil
	})

	router, _ := r.start(standard)
	r.awaitPing(r.laptop)
	if routes := r.sh(r.host, "ip -6 route show default"); strings.Count(routes, "default") != 2 {
		t.Errorf("default routes: %s", routes)
	}
	if managed, late := readSysctl("managed", "accept_ra"), readSysctl("default", "accept_ra"); managed != "0" || late != "2" {
		t.Errorf("accept_ra is %s under a network manager, and %s for later interfaces", managed, late)
	}
	advertise(ispAdvert(time.Hour))
	r.awaitStatus(router, func(s Status) bool { return len(s.OtherPrefixes) == 1 })
	r.await(r.laptop, "ip -6 addr show to fd00:a::/64", "")
}

func TestRouterComesAndGoes(t *testing.T) {
	r := newRig(t)
	if r == nil {
		return
	}
	advertise := r.addISP(r.newHost())
	r.start(standard)
	r.awaitPing(r.laptop)
	advertise(ispAdvert(time.Hour))
	r.await(r.laptop, "ip -6 addr show deprecated", "fd00:a:")
	r.await(r.host, "ip -6 route show fd00:a::/64", "eth0")
	r.awaitPing(r.laptop)
	advertise(ispAdvert(0))
	r.await(r.laptop, "ip -6 addr show -deprecated", "fd00:a:")
}

func TestOwnRouterDaemonKeepsItsClients(t *testing.T) {
	r := newRig(t)
	if r == nil {
		return
	}
	daemon := r.routerSocket(r.host)
	go daemon.serve(func(from netip.Addr, packet []byte) {
		if len(packet) > 0 && packet[0] == typeRouterSolicitation {
			_ = daemon.send(from, ispAdvert(time.Hour).marshal())
		}
	})
	router, _ := r.start(standard)
	r.awaitStatus(router, func(s Status) bool { return strings.Contains(s.Cause, "default router") })
	if sent := r.counters.Values()["lan_advertisements_sent"]; sent != 0 {
		t.Errorf("%d advertisements", sent)
	}
}

func TestNoGapAfterAKill(t *testing.T) {
	r := newRig(t)
	if r == nil {
		return
	}
	kill := r.spawn(r.host, lowPrefix)
	r.awaitPing(r.laptop)
	kill()
	router, _ := r.start(standard)
	for pings := 0; pings < 3 || router.Status().State != stateAdvertising; pings++ {
		r.sh(r.laptop, "ping -6 -c1 -W10 "+node)
	}
}

func TestSecondRouterYieldsAndTakesOver(t *testing.T) {
	r := newRig(t)
	if r == nil {
		return
	}
	_, stop := r.start(standard)
	r.awaitPing(r.laptop)
	other := r.newHost()
	r.spawn(other, highPrefix)
	r.await(r.laptop, "ip -6 route show fd00:1::/64 | grep -c via", "2")
	r.await(r.laptop, "ip -6 addr show to fd00:b::/64", "")
	stop()
	r.await(r.laptop, "ip -6 addr show -deprecated", "fd00:b:")
}

func TestInterfaceComesLateFlapsAndIsMadeAgain(t *testing.T) {
	r := newRig(t)
	if r == nil {
		return
	}
	config := standard
	config.Interface = "eth1"
	router, _ := r.start(config)
	for range 2 {
		r.awaitCause(router, "there is no interface eth1")
		guest := nstest.New(t)
		r.must(netns.Connect(r.host, "eth1", guest, "eth0"))
		r.awaitPing(guest)

		r.must(guest.SetLink("eth0", false))
		r.awaitCause(router, "no carrier")
		r.must(guest.SetLink("eth0", true))
		r.awaitPing(guest)

		// The guest forgets its route and does not ask again, so brd must notice even a short outage.
		r.must(guest.Sysctl("ipv6/conf/eth0/router_solicitations", "0"))
		r.must(r.host.SetLink("eth1", false))
		r.sh(guest, "ip -6 route flush proto ra")
		r.must(r.host.SetLink("eth1", true))
		r.awaitPing(guest)

		r.must(r.host.Sysctl("ipv6/conf/eth1/disable_ipv6", "1"))
		r.awaitCause(router, "disable_ipv6=0")
		r.must(r.host.Sysctl("ipv6/conf/eth1/disable_ipv6", "0"))
		r.must(r.host.Sysctl("ipv6/conf/all/forwarding", "0"))
		r.awaitPing(guest)
		r.sh(r.host, "ip link del eth1")
	}
	r.await(r.laptop, "ip -6 route show fd00:1::/64", "")
}

func TestDefaultRouteIsFollowed(t *testing.T) {
	r := newRig(t)
	if r == nil {
		return
	}
	config := standard
	config.Interface = ""
	router, _ := r.start(config)
	r.sh(r.host, "ip tuntap add vpn mode tun && ip link set vpn up && ip route add default dev vpn metric 1")
	r.awaitCause(router, "no default route")
	r.sh(r.host, "ip route add default dev eth0 metric 100")
	r.awaitPing(r.laptop)

	guest := nstest.New(t)
	r.must(netns.Connect(r.host, "eth1", guest, "eth0"))
	r.sh(r.host, "ip route add default dev eth1 metric 50")
	r.awaitPing(guest)
	r.await(r.laptop, "ip -6 route show fd00:1::/64", "")
	r.await(r.host, "ip -6 route show fd00:a::/64 dev eth0", "")

	r.sh(r.host, "ip route del default dev eth0 && ip route del default dev eth1 && ip -6 route del fd00:a::/64")
	r.await(r.host, "ip -6 route show fd00:a::/64", "eth1")
}

func TestAdvertisingOffStillForwards(t *testing.T) {
	r := newRig(t)
	if r == nil {
		return
	}
	router, _ := r.start(Config{Interface: "eth0", OnLinkPrefix: lowPrefix})
	r.sh(r.host, "ip addr add fd00:c::1/64 dev eth0 nodad")
	r.sh(r.laptop, "ip addr add fd00:c::2/64 dev eth0 nodad && ip route add fd00:1::/64 via fd00:c::1")
	r.awaitPing(r.laptop)
	r.awaitStatus(router, func(s Status) bool { return s.State == stateSilent })
	r.await(r.host, "ip -6 route show fd00:a::/64; grep ':003A ' /proc/net/raw6; true", "")
}

func TestReadOnlySysctlsGetTheCure(t *testing.T) {
	r := newRig(t)
	if r == nil {
		return
	}
	r.must(unix.Mount("/proc/sys", "/proc/sys", "", unix.MS_BIND, ""))
	r.must(unix.Mount("", "/proc/sys", "", unix.MS_BIND|unix.MS_REMOUNT|unix.MS_RDONLY, ""))
	router, _ := r.start(standard)
	s := r.awaitStatus(router, func(s Status) bool { return len(s.Warnings) == 1 })
	if w := s.Warnings[0]; !strings.Contains(w, "eth0/accept_ra=2") || !strings.HasSuffix(w, "all/forwarding=1`") {
		t.Error(w)
	}
	r.must(unix.Unmount("/proc/sys", unix.MNT_DETACH))
	r.awaitPing(r.laptop)
}

func TestHostThatIgnoresRoutersGetsTheCure(t *testing.T) {
	r := newRig(t)
	if r == nil {
		return
	}
	r.must(r.host.Sysctl("ipv6/conf/eth0/accept_ra", "0"))
	advertise := r.addISP(r.newHost())
	router, _ := r.start(standard)
	r.awaitStatus(router, func(s Status) bool {
		advertise(ispAdvert(time.Hour))
		return len(s.OtherPrefixes) == 1
	})
	r.cure(router, "no route to the LAN's prefix")
	r.awaitPing(r.laptop)
}

func TestFirewallGetsTheCure(t *testing.T) {
	const docker = `$T -N DOCKER-USER && $T -A FORWARD -j DOCKER-USER && $T -A FORWARD -i docker0 -j ACCEPT &&
		$T -A FORWARD -p tcp --dport 80 -j ACCEPT && $T -P FORWARD DROP`
	const nft = `nft add table inet own && nft add chain inet own pass '{ type filter hook forward priority 0; policy %s; }' && nft add rule inet own pass %s`
	const both, back = "from eth0 to wpan0 and from wpan0 to eth0;", "traffic from wpan0 to eth0;"
	for name, c := range map[string]struct{ program, script, warning string }{
		"docker":         {"ip6tables-nft", "T=ip6tables-nft; " + docker, both},
		"docker one way": {"ip6tables-nft", "T=ip6tables-nft; $T -N mine && $T -A mine -o wpan+ -j ACCEPT && $T -A FORWARD -j mine && " + docker, back},
		"legacy":         {"ip6tables-legacy", "T=ip6tables-legacy; $T -A FORWARD -d fd00:1::/48 -j ACCEPT && " + docker, back},
		"by address":     {"nft", fmt.Sprintf(nft, "drop", "ip6 daddr fd00:1::/60 counter accept"), back},
		"final reject":   {"nft", fmt.Sprintf(nft, "accept", "iif != lo reject"), both},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c.program)
			if r == nil {
				return
			}
			router, _ := r.start(standard)
			r.awaitPing(r.laptop)
			r.sh(r.host, c.script)
			if ping(r.laptop) == nil {
				t.Fatal("the firewall does not block")
			}
			if hasLegacyFirewall("ip6tables") {
				router.recheck.raise()
			}
			r.cure(router, c.warning)
			r.awaitPing(r.laptop)
		})
	}
}

func TestNetworkdWarning(t *testing.T) {
	root := t.TempDir()
	for _, step := range []struct {
		path, text string
		warns      bool
	}{
		{"run/systemd/netif/links/2", "ADMIN_STATE=unmanaged\n", false},
		{"run/systemd/network/10-eth0.network", "[Network]\nDHCP=yes\n#IPv6AcceptRA=no\n", false},
		{"run/systemd/netif/links/2", "ADMIN_STATE=configured\nNETWORK_FILE=/run/systemd/network/10-eth0.network\n", true},
		{"etc/systemd/network/10-eth0.network.d/brd.conf", "[Network]\nIPv6AcceptRA=yes\n", false},
	} {
		path := filepath.Join(root, step.path)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(step.text), 0o644); err != nil {
			t.Fatal(err)
		}
		got := strings.Join(networkdWarning(root, finding{name: "eth0", index: 2}), "")
		if strings.Contains(got, "/etc/systemd/network/10-eth0.network.d/brd.conf") != step.warns {
			t.Errorf("after %s: %q", step.path, got)
		}
	}
}
