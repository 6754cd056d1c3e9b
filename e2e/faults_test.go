package e2e_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/e2e/internal/tshark"
	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

// soaking asks for the tests that take minutes.
var soaking = os.Getenv("BRD_SOAK") != ""

// withEachProtocol runs a test on an encrypted pair of a border router and a node, not yet started.
func withEachProtocol(t *testing.T, tools []string, test func(*testing.T, *mesh, testbed.Settings)) {
	t.Parallel()
	for _, protocol := range []string{"rpl", "thread"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			bed := bedtest.New(t, air.Config{}, tools...)
			if bed == nil {
				return
			}
			settings := testbed.Settings{"protocol": protocol}
			router, err := bed.AddRouter("router", settings)
			must(t, err)
			node, err := bed.AddNode("node", settings)
			must(t, err)
			bed.Line(router, node)
			test(t, &mesh{Bed: bed, router: router, nodes: []*testbed.Host{node}}, settings)
		})
	}
}

// keepPinging returns a function that stops it, and tells how many pings were sent and answered.
func (m *mesh) keepPinging(t *testing.T, to netip.Addr, wait time.Duration, size func() int) (stop func() (sent, answered int)) {
	ctx, cancel := context.WithCancel(t.Context())
	counts := make(chan [2]int)
	go func() {
		var sent, answered int
		for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			attempt, cancel := context.WithTimeout(t.Context(), wait)
			if _, err := testbed.Ping(attempt, m.LANHost, to, size()); err == nil {
				answered++
			}
			cancel()
			sent++
		}
		counts <- [2]int{sent, answered}
	}()
	return func() (int, int) {
		cancel()
		c := <-counts
		return c[0], c[1]
	}
}

// awaitFaults waits for the network's faults to hold a text, or for "" to be gone.
func awaitFaults(t *testing.T, host *testbed.Host, text string) {
	t.Helper()
	eventually(t, func() error {
		status, err := host.Status(t.Context())
		if faults := strings.Join(status.Faults, "; "); err == nil && (!strings.Contains(faults, text) || text == "" && faults != "") {
			err = fmt.Errorf("the faults of %s are %q", host.Name, faults)
		}
		return err
	})
}

// checkNonces has tshark name the sender of each secured frame and MLE message, which Thread's short
// addresses hide.
func checkNonces(t *testing.T, capture tshark.Capture) {
	t.Helper()
	const secured = `wpan.security == 1 && wpan.aux_sec.key_id_mode != 2 || wpan.security == 0 && mle.sec_suite == 0`
	rows, err := capture.Fields(secured, "wpan.src64", "wpan.security", "wpan.aux_sec.frame_counter", "wpan.mic", "udp.checksum")
	must(t, err)
	used := map[[3]string]string{}
	for _, row := range rows {
		counter, _, _ := strings.Cut(row[2], ",")
		nonce, mic := [3]string{row[0], row[1], counter}, cmp.Or(row[3], row[4])
		if earlier, found := used[nonce]; found && earlier != mic || row[0] == "" || mic == "" {
			t.Fatalf("sender, security and counter %q come with the checksums %q and %q", nonce, earlier, mic)
		}
		used[nonce] = mic
	}
	if t.Logf("%d nonces", len(used)); len(used) == 0 {
		t.Error("nothing was secured")
	}
}

// Every second life ends within its start, where it writes its state, and the others in traffic.
func TestKillsAtRandomMoments(t *testing.T) {
	withEachProtocol(t, []string{"tshark"}, func(t *testing.T, m *mesh, settings testbed.Settings) {
		kills := 4
		if soaking {
			kills = 200
		}
		m.start(t)
		// A child that is forgotten between its attach and the write is back only after minutes.
		eventually(t, func() error {
			state, err := os.ReadFile(filepath.Join(m.router.StateDir, "network-mesh.json"))
			if settings["protocol"] == "thread" && !strings.Contains(string(state), linkAddress(t, m.nodes[0])) {
				return errors.New("the node is not stored")
			}
			return err
		})
		stop := m.keepPinging(t, m.addresses[0], 100*time.Millisecond, func() int { return 200 })
		var startTime time.Duration
		for kill := range kills {
			m.router.Kill()
			began := time.Now()
			must(t, m.router.Start())
			if kill%2 == 1 {
				time.Sleep(rand.N(startTime))
				continue
			}
			for deadline := began.Add(patience); time.Now().Before(deadline); time.Sleep(2 * time.Millisecond) {
				if status, err := m.router.Status(t.Context()); err == nil && status.Radio.Ready {
					break
				}
			}
			startTime = time.Since(began)
			if address := m.reach(t, m.nodes[0]); address != m.addresses[0] {
				t.Fatalf("after %d kills the node is at %s, not %s", kill, address, m.addresses[0])
			}
			time.Sleep(rand.N(50 * time.Millisecond))
		}
		m.reach(t, m.nodes[0])
		stop()
		if log := m.router.Log(); strings.Contains(log, "state file") {
			t.Error("a state file was refused")
		}
		for _, host := range m.Hosts() {
			must(t, host.Stop())
		}
		capture := tshark.Capture{Path: m.CapturePath, Key: m.Key}
		if settings["protocol"] == "thread" {
			capture = threadCapture(t, m.CapturePath, m.Dataset)
		}
		checkNonces(t, capture)
	})
}

func TestFullAndReadOnlyDisk(t *testing.T) {
	withEachProtocol(t, nil, func(t *testing.T, m *mesh, settings testbed.Settings) {
		disk := m.router.StateDir
		must(t, os.Mkdir(disk, 0o700))
		must(t, unix.Mount("card", disk, "tmpfs", 0, "size=256k,mode=700"))
		m.start(t)
		node := m.nodes[0]

		// A start must reserve frame counters on the disk, and whoever has filled it takes each block that comes free.
		fill := func() {
			filler, err := os.OpenFile(filepath.Join(disk, "log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
			must(t, err)
			if _, err := filler.Write(make([]byte, 1<<20)); !errors.Is(err, unix.ENOSPC) {
				t.Fatalf("the disk is not full: %v", err)
			}
			must(t, filler.Close())
		}
		for range 2 {
			must(t, m.router.Stop())
			fill()
			must(t, m.router.Start())
			m.reach(t, node)
		}
		must(t, os.Remove(filepath.Join(disk, "log")))
		awaitFaults(t, m.router, "")

		// A file that is open for writing makes the kernel refuse.
		eventually(t, func() error { return unix.Mount("", disk, "", unix.MS_REMOUNT|unix.MS_RDONLY, "") })
		newcomer, err := m.AddNode("newcomer", settings)
		must(t, err)
		m.Line(m.router, newcomer)
		must(t, newcomer.Start())
		awaitFaults(t, m.router, "read-only file system")
		m.reach(t, node)
		must(t, unix.Mount("", disk, "", unix.MS_REMOUNT, ""))
		awaitFaults(t, m.router, "")
		m.reach(t, newcomer)
	})
}

func TestLANComesLateFlapsAndIsMadeAgain(t *testing.T) {
	m := newMesh(t, 1, nil, "ip", "dig")
	if m == nil {
		return
	}
	addAddress(t, m.LANHost, "192.0.2.2/24")
	node := m.nodes[0]
	shellOn(t, m.router, "ip link del eth0")
	must(t, m.router.Start())
	must(t, node.Start())
	awaitAddress(t, node)
	plug := func() {
		must(t, m.LAN.Plug(m.router.Net, testbed.LANInterface))
		addAddress(t, m.router.Net, "192.0.2.1/24")
		_, err := m.LANHost.Output("ip", "-4", "neighbour", "flush", "all") // as a DHCP client's ARP announcement would
		must(t, err)
	}
	for _, fault := range []func(){
		plug,
		func() {
			shellOn(t, m.router, "for i in 1 2 3 4 5; do ip link set eth0 down; ip link set eth0 up; done")
		},
		func() {
			shellOn(t, m.router, "ip link del eth0")
			plug()
		},
	} {
		fault()
		now := m.reach(t, node)
		awaitOutput(t, m.LANHost, `AAAA\s+`+now.String()+"$", "dig", "+timeout=1", "-p", "5353", "@192.0.2.1", defaultName(linkAddress(t, node)), "AAAA")
	}
	// The new interface has another address, and the LAN's route through the old one lasts for half an hour.
	awaitOutput(t, m.LANHost, "pref high$", "ip", "-6", "route", "show", meshPrefix.String())
	if starts := strings.Count(m.router.Log(), "network started"); starts != 1 {
		t.Errorf("the mesh was started %d times", starts)
	}
}

func TestSecondDaemonLeavesTheFirstAlone(t *testing.T) {
	m := newMesh(t, 1, nil)
	if m == nil {
		return
	}
	m.start(t)
	if output, err := runOn(t, m.router, "run"); err == nil || !strings.Contains(output, "another brd") {
		t.Errorf("on the same state: %s", output)
	}

	// With a state and a socket of its own, it wants the same dongle, interface and HTTP port.
	second, err := m.AddRouter("second", testbed.Settings{"radio": m.router.Dongle.Path})
	must(t, err)
	cmd := second.Command("run")
	must(t, m.router.Net.Start(cmd))
	awaitFaults(t, second, "is in use by")
	awaitFaults(t, second, "the name is taken")
	m.reach(t, m.nodes[0])
	must(t, cmd.Process.Signal(unix.SIGTERM))
	must(t, cmd.Wait())
	m.reach(t, m.nodes[0])
	if opened, faults := m.routerCounter(t, "spinel_port_opened"), m.routerCounter(t, "spinel_unasked_resets"); opened != 1 || faults != 0 {
		t.Errorf("the first has opened its port %d times, and seen %d resets", opened, faults)
	}
}

func TestAnotherDongleChangesNothing(t *testing.T) {
	withEachProtocol(t, nil, func(t *testing.T, m *mesh, _ testbed.Settings) {
		m.start(t)
		before := awaitAddress(t, m.router)
		m.router.Dongle.Unplug()
		m.awaitNoRadio(t)
		m.router.Dongle.Firmware.EUI64[1]++
		must(t, m.router.Dongle.Plug())
		if m.reach(t, m.nodes[0]) != m.addresses[0] || awaitAddress(t, m.router) != before || m.routerCounter(t, "rcp_radio_swapped") != 1 {
			t.Error("an address has changed, or the new dongle went unnoticed")
		}
	})
}
