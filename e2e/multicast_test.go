package e2e_test

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/ipv6"

	"github.com/brd-mesh/brd/e2e/internal/tshark"
	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

var (
	lamps    = netip.MustParseAddr("ff05::11")
	alarms   = netip.MustParseAddr("ff35::8000:2")
	noisy    = netip.MustParseAddr("ff05::13")
	unwanted = netip.MustParseAddr("ff05::14")
)

func lanAddress(t *testing.T, bed *testbed.Bed) netip.Addr {
	t.Helper()
	addresses, err := bed.LANHost.Addresses(testbed.LANInterface)
	must(t, err)
	return addresses[0]
}

// counted sums counters of a host's daemon and of its network.
func counted(t *testing.T, host *testbed.Host, names ...string) (sum uint64) {
	t.Helper()
	status, err := host.API.Status(t.Context(), "")
	must(t, err)
	for _, name := range names {
		sum += status.Counters[name] + status.Networks[0].Counters[name]
	}
	return sum
}

func TestMulticastOnRPL(t *testing.T) {
	m := newMesh(t, 2, nil, "ip", "tshark")
	if m == nil {
		return
	}
	side, err := m.AddNode("side", nil)
	must(t, err)
	m.Line(m.router, side)
	m.start(t)
	m.reach(t, side)
	far, farAddress := m.farthest()
	source := lanAddress(t, m.Bed)
	sender := speakFrom(t, m.LANHost, testbed.LANInterface, source)
	lamp := listenTo(t, far.Net, testbed.MeshInterface, lamps)

	t.Run("to the branch that listens", func(t *testing.T) {
		if left := sender.reachAll(t, lamps, 10, lamp)[0]; left != manyHops-2 {
			t.Errorf("a hop limit of %d after the router and one relay, from %d", left, manyHops)
		}
		sender.reachAll(t, lamps, 1400, lamp) // more than the mesh's MTU
		relay, err := m.nodes[0].Status(t.Context())
		must(t, err)
		if text := m.ask(t, "status"); !strings.Contains(text, fmt.Sprint(lamps, " for ", relay.LinkAddress, "\n")) {
			t.Errorf("the status does not show the group with its one branch:\n%s", text)
		}
	})
	t.Run("to the LAN", func(t *testing.T) {
		listener := listenTo(t, m.LANHost, testbed.LANInterface, noisy)
		speakFrom(t, far.Net, testbed.MeshInterface, farAddress).reachAll(t, noisy, 10, listener)
		listener.checkNoneTwice(t)
	})
	t.Run("what must stay out", func(t *testing.T) {
		other := source.Next()
		_, err := m.LANHost.Output("ip", "address", "add", other.String()+"/64", "dev", testbed.LANInterface, "nodad", "preferred_lft", "0")
		must(t, err)
		alarm := listenTo(t, far.Net, testbed.MeshInterface, alarms, source)
		sender.reachAll(t, alarms, 10, alarm)
		speakFrom(t, m.LANHost, testbed.LANInterface, other).say(t, alarms, manyHops, "stray source")
		sender.say(t, unwanted, manyHops, "stray group")
		sender.say(t, lamps, 1, "stray hop limit")
		for _, narrow := range []string{"ff02::11", "ff03::11"} {
			sender.say(t, netip.MustParseAddr(narrow), manyHops, "stray scope")
		}
		sender.reachAll(t, alarms, 10, alarm) // which comes after them; the capture must show none
	})
	t.Run("flood", func(t *testing.T) { m.checkFlood(t, sender, lamp) })
	t.Run("leave", func(t *testing.T) {
		must(t, lamp.Close())
		eventually(t, func() error {
			if status, err := m.router.Status(t.Context()); err != nil || len(status.Groups) > 0 {
				return errors.Join(err, fmt.Errorf("groups without a socket: %v", status.Groups))
			}
			return nil
		})
	})
	lamp.checkNoneTwice(t)
	t.Run("capture", func(t *testing.T) { m.checkMulticastCapture(t, side) })
}

// checkFlood sends some 2000 datagrams a second to a group that has a listener.
func (m *mesh) checkFlood(t *testing.T, sender, lamp *groupSocket) {
	const burst, least, most = 20, 4000, 300_000
	const admittedAtOnce, admittedEachSecond = 64, 20 // for one group
	far, farAddress := m.farthest()
	victim := listenTo(t, far.Net, testbed.MeshInterface, noisy)
	sender.reachAll(t, noisy, 10, victim)

	start, served, ended := time.Now(), make(chan struct{}), make(chan struct{})
	sent := 0
	go func() {
		defer close(ended)
		for ; sent < most; time.Sleep(10 * time.Millisecond) {
			select {
			case <-served:
				if sent >= least {
					return
				}
			default:
			}
			for range burst {
				if _, err := sender.WriteTo([]byte("flood"), &ipv6.ControlMessage{HopLimit: manyHops}, udpTo(noisy)); err == nil {
					sent++
				}
			}
		}
	}()
	stop := sync.OnceFunc(func() { close(served); <-ended })
	defer stop()
	dropped := func() uint64 { return counted(t, m.router, "lan_multicast_drop_flood", "multicast_drop_group_rate") }
	eventually(t, func() error {
		if dropped() == 0 {
			return errors.New("the flood is not counted")
		}
		return nil
	})

	const pings = 20
	answered := 0
	for range pings {
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		if _, err := testbed.Ping(ctx, m.LANHost, farAddress, 56); err == nil {
			answered++
		}
		cancel()
	}
	sender.reachAll(t, lamps, 10, lamp)
	stop()
	if answered < pings*9/10 || sent >= most {
		t.Errorf("%d of %d pings were answered beside a flood of %d", answered, pings, sent)
	}
	allowed := admittedAtOnce + int(time.Since(start).Seconds()*admittedEachSecond) + 1
	if arrived := len(victim.copies("flood")); arrived == 0 || arrived > allowed {
		t.Errorf("%d of the flood arrived, want from 1 to %d", arrived, allowed)
	}
	eventually(t, func() error {
		if got := int(dropped()); got < sent-allowed || got > sent {
			return fmt.Errorf("%d of %d are counted as dropped, and at most %d were let in", got, sent, allowed)
		}
		return nil
	})
	t.Logf("%d sent, %d counted as dropped, %d arrived; %d of %d pings answered", sent, dropped(), len(victim.copies("flood")), answered, pings)
}

func (m *mesh) checkMulticastCapture(t *testing.T, side *testbed.Host) {
	status, err := side.Status(t.Context())
	must(t, err)
	for _, host := range slices.Backward(m.Hosts()) {
		must(t, host.Stop())
		host.Dongle.Unplug()
	}
	capture := tshark.Capture{Path: m.CapturePath, Key: m.Key, Contexts: map[int]netip.Prefix{1: meshPrefix}}
	must(t, capture.Check())
	packets, err := capture.Fields(`udp || icmpv6.mld.multicast_address`, "icmpv6.type", "icmpv6.mld.multicast_address", "ipv6.dst", "wpan.dst64", "udp.payload")
	must(t, err)
	var kinds []string
	for _, p := range packets {
		kinds = append(kinds, strings.Join(p[:2], " "), p[2])
		if strings.HasPrefix(p[4], fmt.Sprintf("%x", "stray")) {
			t.Errorf("a stray datagram is on the air: %q", p)
		}
		if strings.ReplaceAll(p[3], ":", "") == strings.ReplaceAll(status.LinkAddress, ":", "") || p[3] == "" {
			t.Errorf("a branch without a listener gets %q", p)
		}
	}
	for _, wanted := range []string{"131 " + lamps.String(), "132 " + lamps.String(), lamps.String(), alarms.String()} {
		if !slices.Contains(kinds, wanted) {
			t.Errorf("the capture lacks %q", wanted)
		}
	}
}

// An RPL mesh and a Thread mesh with two border routers share a LAN. Everybody speaks and listens.
func TestMulticastDoesNotLoop(t *testing.T) {
	t.Parallel()
	bed := bedtest.New(t, air.Config{})
	if bed == nil {
		return
	}
	m := &mesh{Bed: bed}
	add := func(host *testbed.Host, err error) *testbed.Host {
		must(t, err)
		return host
	}
	thread := testbed.Settings{"protocol": "thread"}
	root, leaf := add(bed.AddRouter("root", nil)), add(bed.AddNode("leaf", nil))
	first, second, member := add(bed.AddRouter("first", thread)), add(bed.AddRouter("second", thread)), add(bed.AddNode("member", thread))
	bed.Line(root, leaf)
	bed.Line(first, second, member, first)
	must(t, errors.Join(first.Start(), root.Start(), leaf.Start()))
	m.reach(t, first)
	must(t, errors.Join(second.Start(), member.Start()))

	var speakers, listeners []*groupSocket
	for _, host := range []*testbed.Host{leaf, member} {
		speakers = append(speakers, speakFrom(t, host.Net, testbed.MeshInterface, m.reach(t, host)))
		listeners = append(listeners, listenTo(t, host.Net, testbed.MeshInterface, lamps))
	}
	m.reach(t, second)
	speakers = append(speakers, speakFrom(t, bed.LANHost, testbed.LANInterface, lanAddress(t, bed)))
	listeners = append(listeners, listenTo(t, bed.LANHost, testbed.LANInterface, lamps))
	for range 3 { // the later rounds give stray copies of the first their time
		for _, speaker := range speakers {
			speaker.reachAll(t, lamps, 10, listeners...)
		}
	}
	for _, listener := range listeners {
		listener.checkNoneTwice(t)
	}
	for _, direction := range []string{"lan_multicast_received", "lan_multicast_sent"} {
		if one, other := counted(t, first, direction), counted(t, second, direction); one == 0 || other != 0 {
			t.Errorf("%s is %d at the primary backbone router, and %d at the other", direction, one, other)
		}
	}
}
