package e2e_test

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/e2e/internal/peers"
	"github.com/brd-mesh/brd/internal/testbed"
)

// daemon starts OpenThread's border router on the LAN, in range of a station.
func (m *otMesh) daemon(t *testing.T, near peers.Station) *peers.Daemon {
	t.Helper()
	daemon := m.Daemon()
	m.Line(daemon, near)
	eventually(t, func() error { return daemon.Do("dataset set active " + m.dataset.Hex()) })
	must(t, daemon.Do("routerselectionjitter 1", "ifconfig up", "thread start"))
	return daemon
}

// awaitOnlyPrefix waits until the mesh has one prefix, and each device talks with the LAN from it.
func (m *otMesh) awaitOnlyPrefix(t *testing.T, prefix netip.Prefix, devices ...*peers.OpenThread) {
	t.Helper()
	for _, device := range devices {
		eventually(t, func() error {
			if data := ask(t, device, "netdata show"); strings.Count(data, " paos ") != 1 {
				return fmt.Errorf("not one prefix:\n%s", data)
			}
			if address, err := device.Address(t.Context()); !prefix.Contains(address) {
				return errors.Join(err, fmt.Errorf("%s is not in %s", address, prefix))
			}
			return device.Ping(m.lanAddress(t), 16)
		})
		m.reach(t, device)
	}
}

// Each border router has a child, and the two hear each other.
func TestPeersOfThreadBesideOpenThreadsBorderRouter(t *testing.T) {
	m := newOTMesh(t)
	if m == nil {
		return
	}
	brd := m.borderRouter(t)
	awaitRole(t, brd, "leader")
	daemon := m.daemon(t, brd)
	awaitShown(t, daemon.OpenThread, "state", "router")
	children := []*peers.OpenThread{m.device(t, sleepyMode, brd), m.device(t, sleepyMode, daemon)}

	t.Run("brd's prefixes are taken up", func(t *testing.T) {
		m.awaitOnlyPrefix(t, meshPrefix, children...)
		awaitShown(t, daemon.OpenThread, "br omrprefix favored", spelledPrefix(meshPrefix))
		onLink := netip.PrefixFrom(m.lanAddress(t), 64)
		awaitShown(t, daemon.OpenThread, "br onlinkprefix local", spelledPrefix(onLink))
		awaitShown(t, daemon.OpenThread, "br routers", `fe80:.* \(M:0 O:0 S(tub)?:1\).* reachable:yes .*\(peer BR\)`)
		eventually(t, func() error {
			if listing := routes(t, m.LANHost, meshPrefix.String()); strings.Count(listing, "via fe80:") != 2 {
				return fmt.Errorf("the LAN has no route through each:\n%s", listing)
			}
			return nil
		})
	})
	t.Run("brd yields", func(t *testing.T) {
		must(t, daemon.Do(fmt.Sprint("br omrconfig custom ", betterPrefix, " med")))
		m.awaitOnlyPrefix(t, betterPrefix, children...)
		m.reach(t, brd)
	})
	t.Run("brd steps in", func(t *testing.T) {
		must(t, daemon.Do("br omrconfig disable"))
		m.awaitOnlyPrefix(t, meshPrefix, children...)
	})
	t.Run("brd stops", func(t *testing.T) {
		must(t, daemon.Do("br omrconfig auto"))
		must(t, brd.Stop())
		start := time.Now()
		eventually(t, func() error { return children[1].Lacks("netdata show", "fc00::/7 s med") })
		m.awaitOnlyPrefix(t, meshPrefix, children[1])
		t.Log("traffic has moved after", time.Since(start))

		theirs, err := netip.ParsePrefix(strings.TrimPrefix(ask(t, daemon.OpenThread, "br omrprefix local"), "Local: "))
		must(t, err)
		atLength(t, func() error { return daemon.Shows("state", "leader") })
		m.awaitOnlyPrefix(t, theirs, children[1])
		t.Log("traffic flows under the new leader after", time.Since(start))
	})
}

func TestPeersOfThreadWithTwoBorderRouters(t *testing.T) {
	t.Parallel()
	for _, victim := range []string{"brd", "ot-daemon"} {
		t.Run(victim+" dies", func(t *testing.T) {
			m := newOTMesh(t)
			if m == nil {
				return
			}
			leader := m.leader(t)
			child := m.device(t, sleepyMode, leader)
			var brd *peers.Linux
			var daemon *peers.Daemon
			startBrd := func() { brd = m.borderRouter(t, leader) }
			startDaemon := func() { daemon = m.daemon(t, leader) }
			first, second := startBrd, startDaemon
			if victim != "brd" {
				first, second = second, first
			}
			bothWays := func() error {
				return errors.Join(m.answers(t.Context(), child, 16), child.Ping(m.lanAddress(t), 16))
			}

			// The victim begins alone, so the traffic goes through it, with its prefix.
			first()
			eventually(t, bothWays)
			second()
			awaitRole(t, brd, "router")
			awaitShown(t, daemon.OpenThread, "state", "router")
			awaitShown(t, leader, "netdata show", `^fc00::/7 s\w* med `+ask(t, daemon.OpenThread, "rloc16"),
				"^fc00::/7 s med "+strings.TrimPrefix(statusOf(t, brd).Thread.RLOC16, "0x"))
			eventually(t, func() error {
				if data := ask(t, leader, "netdata show"); strings.Count(data, " paos ") != 1 {
					return fmt.Errorf("not one prefix:\n%s", data)
				}
				return bothWays()
			})
			m.reach(t, child, brd)

			// A power cut: the radio goes too.
			if victim == "brd" {
				brd.Kill()
				brd.Dongle.Kill()
				must(t, brd.Net.SetLink(testbed.LANInterface, false))
			} else {
				daemon.Kill()
				daemon.Dongle.Kill()
				must(t, daemon.Net.SetLink(testbed.LANInterface, false))
			}
			start := time.Now()
			atLength(t, bothWays)
			t.Log("traffic has moved after", time.Since(start))
		})
	}
}
