package e2e_test

import (
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/brd-mesh/brd/e2e/internal/peers"
	"github.com/brd-mesh/brd/internal/testbed"
)

func TestPeersOfThreadFollowARestoredHost(t *testing.T) {
	t.Parallel()
	t.Run("same channel", func(t *testing.T) { checkThreadRestore(t, false) })
	t.Run("moved", func(t *testing.T) { checkThreadRestore(t, true) })
}

// The old host loses power. By then the network has a later key sequence, and a device has registered
// that the backup does not know.
func checkThreadRestore(t *testing.T, changeChannel bool) {
	m := newOTMesh(t)
	if m == nil {
		return
	}
	old := m.Router(m.settings(nil))
	must(t, old.Start())
	awaitRole(t, old, "leader")
	router, sleepy := m.router(t, old), m.device(t, sleepyMode, old)
	m.reach(t, router, sleepy)
	registerHost(t, router, "lamp")
	must(t, router.Do("srp client service add Lamp _matter._tcp 5540"))
	awaitShown(t, router, "srp client host", "state:Registered")
	file := backUp(t, old.Host)

	must(t, router.Do("keysequence guardtime 0", "keysequence counter 1"))
	registerHost(t, sleepy, "sensor", "srp client service add Sensor _matter._tcp 5540")
	awaitShown(t, sleepy, "srp client host", "state:Registered")
	address := awaitAddress(t, sleepy)
	if changeChannel {
		run(t, old, "dataset", "channel", "20", "--delay", shortestDelay)
		m.checkMoveTo(t, 20, old, router, sleepy)
	}
	old.Kill()
	m.Cut(old, router)
	m.Cut(old, sleepy)

	moved := m.Router(testbed.Settings{"protocol": "thread", "thread": nil})
	m.link(moved, router, sleepy)
	start := time.Now()
	restore(t, moved.Host, file)
	for _, node := range []*peers.OpenThread{router, sleepy} {
		atLength(t, func() error { return m.answers(t.Context(), node, 16) })
		t.Log("a device answers after", time.Since(start).Round(time.Second))
	}
	awaitEcho(t, m.LANHost, address, 16)
	atLength(t, func() error {
		if updates := counterOf(t, moved, "srp_updates"); updates < 2 {
			return fmt.Errorf("%d devices have registered again", updates)
		}
		return nil
	})
	t.Log("both have registered after", time.Since(start).Round(time.Second))
	awaitPrint(t, moved.Host, true, "sensor.local", "nodes")
}

func TestPeersOfRPLFollowARestoredHost(t *testing.T) {
	t.Parallel()
	for s, rpl := range map[*stack]testbed.Settings{
		&secureRIOT: {"objective": "of0"}, &contikiLite: {"mode": "non-storing"}, &secureContiki: {"mhcl": "off"},
	} {
		withPeers(t, s.firmware, func(t *testing.T, site *peers.Site) {
			settings := maps.Clone(s.link)
			settings["rpl"] = rpl
			old := site.Router(settings)
			must(t, old.Start())
			line := s.extend(t, site, old, "SS")
			s.reachAll(t, site, line)
			file, address := backUp(t, old.Host), awaitAddress(t, line[1])
			run(t, old, "repair")
			must(t, old.Stop())
			site.Cut(old, line[0])

			moved := site.Router(settings)
			site.Line(moved, line[0])
			restore(t, moved.Host, file)
			s.reachAll(t, site, line)
			awaitEcho(t, site.LANHost, address, 56)
		})
	}
}
