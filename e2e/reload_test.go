package e2e_test

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/brd-mesh/brd/internal/testbed"
)

func TestReload(t *testing.T) {
	m := newMesh(t, 1, nil, "ping", "ss")
	if m == nil {
		return
	}
	m.start(t)
	router := m.router
	spare, err := m.AddNode("spare", nil) // only for its dongle
	must(t, err)
	write := func(top string, networks ...string) {
		text := fmt.Sprintf("state_dir: %s\ncontrol_socket: %s\nlan: {interface: %s}\n%s\nnetworks:\n- %s\n",
			router.StateDir, router.API.Socket, testbed.LANInterface, top, strings.Join(networks, "\n- "))
		must(t, os.WriteFile(router.ConfigPath, []byte(text), 0o600))
	}
	first := fmt.Sprintf("{name: mesh, protocol: rpl, radio: %s, key: %s, prefix: %q}", router.Dongle.Path, m.Key, meshPrefix)
	second := func(protocol, prefix string) string {
		return fmt.Sprintf("{name: second, protocol: %s, radio: %s, prefix: %q}", protocol, spare.Dongle.Path, prefix)
	}
	reachSecond := func(prefix string) {
		t.Helper()
		var address netip.Addr
		eventually(t, func() error {
			status, err := router.API.Status(t.Context(), "second")
			if err != nil {
				return err
			}
			n := status.Networks[0]
			if len(n.Addresses) == 0 || n.Prefix.String() != prefix || len(n.Faults) > 0 {
				return fmt.Errorf("it is %s at %v, with the faults %q", n.State, n.Addresses, n.Faults)
			}
			address = n.Addresses[0]
			return nil
		})
		awaitEcho(t, m.LANHost, address, 56)
	}

	t.Log("a network is added by SIGHUP, and then replaced by another protocol on the same radio")
	write("", first, second("rpl", "fd00:2::/64"))
	must(t, router.Signal(syscall.SIGHUP))
	reachSecond("fd00:2::/64")
	write("", first, second("thread", "fd00:3::/64"))
	awaitPrint(t, router, true, "restarted  second\n", "reload")
	reachSecond("fd00:3::/64")

	t.Log("a wrong file changes nothing")
	write("netwroks: []", first)
	awaitPrint(t, router, false, "netwroks", "reload")
	awaitPrint(t, router, true, "reload was refused", "status")
	reachSecond("fd00:3::/64")

	t.Log("a network is removed and the listener moves, beside a change that needs a restart")
	write("log: {format: json}\nhttp: {listen: 8099}", first)
	awaitPrint(t, router, true, "stopped          second\n", "reload")
	awaitPrint(t, router, true, "needs a restart  log.format\n", "status")
	awaitPrint(t, router, false, "no network is named", "status", "--network", "second")
	if _, err := router.Net.Addresses("wpan1"); err == nil {
		t.Error("wpan1 was left behind")
	}
	eventually(t, func() error {
		if listing := routes(t, m.LANHost, "fd00:3::/64"); listing != "" {
			return fmt.Errorf("a route remains: %s", listing)
		}
		return nil
	})

	eventually(t, func() error {
		ports, err := router.Net.Output("ss", "-Hltn")
		if !strings.Contains(ports, ":8099") || strings.Contains(ports, ":8081") {
			return errors.Join(err, fmt.Errorf("the HTTP listener has not moved: %s", ports))
		}
		return nil
	})

	awaitEcho(t, m.LANHost, m.addresses[0], 56)
	if log := router.Log(); strings.Count(log, `"network started" network=mesh`) != 1 || !strings.Contains(log, "netwroks") {
		t.Error("the log should show one start of the unchanged network, and the mistake")
	}
	must(t, router.Stop())
}
