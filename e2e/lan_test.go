package e2e_test

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/mdlayher/ndp"

	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/testbed"
)

func routes(t *testing.T, host *netns.Namespace, to string) string {
	t.Helper()
	listing, err := host.Output("ip", "-6", "route", "show", to)
	must(t, err)
	return listing
}

func TestCleanStopWithdrawsRoutes(t *testing.T) {
	m := newMesh(t, 1, nil, "ip")
	if m == nil {
		return
	}
	m.start(t)
	if listing := routes(t, m.LANHost, meshPrefix.String()); !strings.Contains(listing, "proto ra") {
		t.Fatalf("the LAN host has no advertised route to the mesh: %q", listing)
	}
	if listing := routes(t, m.LANHost, "default"); listing != "" {
		t.Errorf("the LAN host takes brd for a default router: %s", listing)
	}

	must(t, m.router.Stop())
	// Left alone, the route would last half an hour.
	for _, host := range []*netns.Namespace{m.LANHost, m.router.Net} {
		eventually(t, func() error {
			if listing := routes(t, host, meshPrefix.String()); listing != "" {
				return fmt.Errorf("a route remains: %s", listing)
			}
			return nil
		})
	}
}

// Linux drops the default routes that it has learnt when forwarding is turned on, and learns no more.
func TestRouterHostKeepsItsDefaultRoute(t *testing.T) {
	m := newMesh(t, 1, nil, "ip")
	if m == nil {
		return
	}
	gateway := nstest.New(t)
	must(t, m.LAN.Plug(gateway, testbed.LANInterface))
	var conn *ndp.Conn
	var address netip.Addr
	eventually(t, func() error {
		return gateway.Do(func() error {
			link, err := net.InterfaceByName(testbed.LANInterface)
			if err == nil {
				conn, address, err = ndp.Listen(link, ndp.LinkLocal)
			}
			return err
		})
	})
	defer conn.Close()
	hasDefault := func(preference string) error {
		listing := routes(t, m.router.Net, "default")
		if !strings.Contains(listing, fmt.Sprint("via ", address.WithZone(""))) || !strings.Contains(listing, "pref "+preference) {
			return fmt.Errorf("no default route of %s preference through %s: %q", preference, address, listing)
		}
		return nil
	}
	advertise := func(preference ndp.Preference) {
		t.Helper()
		eventually(t, func() error {
			message := &ndp.RouterAdvertisement{RouterLifetime: time.Hour, RouterSelectionPreference: preference}
			// The zone's name means something only in there.
			if err := gateway.Do(func() error { return conn.WriteTo(message, nil, netip.IPv6LinkLocalAllNodes()) }); err != nil {
				return err
			}
			return hasDefault(strings.ToLower(preference.String()))
		})
	}

	advertise(ndp.Medium)
	m.start(t) // which proves that the host forwards
	must(t, hasDefault("medium"))
	advertise(ndp.High)
}
