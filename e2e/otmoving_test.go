package e2e_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/e2e/internal/peers"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/testbed"
)

// awaitUsable waits until a host that is new to the LAN finds each service, and reaches its device.
func (m *otMesh) awaitUsable(t *testing.T, hostName string, devices map[string]*peers.OpenThread) {
	t.Helper()
	start, host := time.Now(), nstest.New(t)
	must(t, m.LAN.Plug(host, testbed.LANInterface))
	browser := startAvahi(t, host, hostName, "")
	for instance, device := range devices {
		atLength(t, func() error {
			address, err := device.Address(t.Context())
			if err != nil {
				return err
			}
			listed, err := browser.run("avahi-browse", "-prt", "_matter._tcp")
			if !regexp.MustCompile(`(?m)^=;eth0;IPv6;` + instance + ";.*;" + address.String() + ";5540;").MatchString(listed) {
				return fmt.Errorf("%s is not at %s: %s%v", instance, address, listed, err) //nolint:errorlint // it may be nil
			}
			return m.answers(t.Context(), device, 16)
		})
	}
	t.Logf("usable after %v", time.Since(start).Round(time.Second))
}

// The devices get no command after their set-up: they are not paired again.
func TestPeersMoveToBrdAndBack(t *testing.T) {
	nstest.Require(t, append(avahiTools, "curl")...)
	m := newOTMesh(t)
	if m == nil {
		return
	}
	useOwnResolver(t)
	old := m.Daemon()
	startOld := func(t *testing.T, tlvs string) {
		t.Helper()
		eventually(t, func() error { return old.Do("dataset set active " + tlvs) })
		must(t, old.Do("ifconfig up", "thread start", "srp server enable"))
	}
	startOld(t, m.dataset.Hex())
	awaitShown(t, old.OpenThread, "state", "leader")
	lamp, sensor := m.router(t, old), m.device(t, sleepyMode, old)
	registerHost(t, lamp, "lamp", "srp client service add Lamp _matter._tcp 5540")
	registerHost(t, sensor, "sensor", "srp client service add Sensor _matter._tcp 5540")
	devices := map[string]*peers.OpenThread{"Lamp": lamp, "Sensor": sensor}
	m.awaitUsable(t, "before", devices)

	brd, ha := m.Router(nil), homeAssistant{m.LANHost}
	brd.TopLevel = forHomeAssistant
	must(t, brd.Configure(testbed.Settings{"protocol": "thread", "thread": nil, "radio": brd.Path}))
	addAddress(t, brd.Net, "192.0.2.1/24")
	addAddress(t, m.LANHost, "192.0.2.2/24")
	m.link(brd, lamp, sensor)

	t.Run("to brd", func(t *testing.T) {
		exported, err := dataset.ParseHex(ask(t, old.OpenThread, "dataset active -x"))
		must(t, err)
		must(t, old.Do("thread stop", "ifconfig down"))
		must(t, old.Net.SetLink(testbed.LANInterface, false))
		must(t, brd.Start())
		ha.identity(t)
		ha.call(t, 201, "PUT", activeRoute, asTLVs(exported)...)
		ha.switchTo(t, "enable")
		m.awaitUsable(t, "during", devices)
	})
	t.Run("change the channel", func(t *testing.T) {
		ha.changeChannel(t, 20, 30000)
		awaitShown(t, sensor, "channel", "^20$")
		ha.await(t, activeRoute, `"Channel":20`)
		m.reach(t, lamp, sensor)
	})
	t.Run("and back", func(t *testing.T) {
		must(t, brd.Stop())
		brd.Dongle.Kill()
		must(t, old.Net.SetLink(testbed.LANInterface, true))
		startOld(t, strings.TrimSpace(run(t, brd, "dataset", "export")))
		m.awaitUsable(t, "after", devices)
	})
}
