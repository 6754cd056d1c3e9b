package e2e_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/e2e/internal/peers"
	"github.com/brd-mesh/brd/e2e/internal/tshark"
	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/testbed"
)

// OpenThread's device modes.
const (
	routerMode  = "rdn"
	minimalMode = "rn"
	sleepyMode  = "-"
)

// otMesh is one Thread network of OpenThread devices and brd hosts.
type otMesh struct {
	*peers.Site
	// dataset is what the next device or host starts with.
	dataset dataset.Dataset
}

// newOTMesh makes the test parallel and isolates it. It returns nil in the outer process.
func newOTMesh(t *testing.T) *otMesh {
	t.Helper()
	t.Parallel()
	site := peers.New(t, "ip", "ping", "tshark")
	if site == nil {
		return nil
	}
	return &otMesh{site, dataset.Random(rand.New(rand.NewPCG(1, 2))).WithChannel(15).WithActiveTimestamp(timestamp(1))}
}

func timestamp(seconds uint64) dataset.Timestamp { return dataset.NewTimestamp(seconds, 0, false) }

func (m *otMesh) settings(more testbed.Settings) testbed.Settings {
	settings := testbed.Settings{"protocol": "thread", "thread": testbed.Settings{"dataset": m.dataset.Hex()}}
	maps.Copy(settings, more)
	return settings
}

func (m *otMesh) link(station peers.Station, others ...peers.Station) {
	for _, other := range others {
		m.Line(station, other)
	}
}

// borderRouter starts brd in range of some stations.
func (m *otMesh) borderRouter(t *testing.T, near ...peers.Station) *peers.Linux {
	t.Helper()
	host := m.Router(m.settings(testbed.Settings{"prefix": meshPrefix.String()}))
	m.link(host, near...)
	must(t, host.Start())
	return host
}

// device starts OpenThread in range of a station, if that is not nil, after some further commands.
func (m *otMesh) device(t *testing.T, mode string, near peers.Station, commands ...string) *peers.OpenThread {
	t.Helper()
	firmware, haste := "ot-cli-mtd", "pollperiod 250"
	if mode == routerMode {
		firmware, haste = "ot-cli-ftd", "routerselectionjitter 1"
	}
	node := m.OpenThread(firmware)
	if near != nil {
		m.Line(node, near)
	}
	must(t, node.Do(slices.Concat([]string{"mode " + mode, haste, "dataset set active " + m.dataset.Hex()},
		commands, []string{"ifconfig up", "thread start"})...))
	return node
}

// leader starts OpenThread in a partition of its own.
func (m *otMesh) leader(t *testing.T, commands ...string) *peers.OpenThread {
	t.Helper()
	node := m.device(t, routerMode, nil, commands...)
	awaitShown(t, node, "state", "leader")
	return node
}

func (m *otMesh) router(t *testing.T, near peers.Station, commands ...string) *peers.OpenThread {
	t.Helper()
	node := m.device(t, routerMode, near, commands...)
	awaitShown(t, node, "state", "router")
	return node
}

// locator returns the mesh-local address of an RLOC16 or ALOC16.
func (m *otMesh) locator(short uint16) netip.Addr {
	a := m.dataset.MeshLocalPrefix().Addr().As16()
	copy(a[11:], []byte{0xff, 0xfe, 0, byte(short >> 8), byte(short)})
	return netip.AddrFrom16(a)
}

func (m *otMesh) capture(t *testing.T) tshark.Capture {
	t.Helper()
	return threadCapture(t, m.CapturePath, m.dataset)
}

// hasFrame returns an error unless a frame matches a display filter.
func (m *otMesh) hasFrame(t *testing.T, filter string) error {
	frames, err := m.capture(t).Fields(filter, "frame.number")
	if len(frames) == 0 {
		return errors.Join(err, fmt.Errorf("no frame matches %s", filter))
	}
	return nil
}

func (m *otMesh) awaitFrame(t *testing.T, filter string) {
	t.Helper()
	eventually(t, func() error { return m.hasFrame(t, filter) })
}

func (m *otMesh) lanAddress(t *testing.T) (address netip.Addr) {
	t.Helper()
	eventually(t, func() error {
		addresses, err := m.LANHost.Addresses(testbed.LANInterface)
		if len(addresses) == 0 {
			return errors.Join(err, errors.New("the LAN host has no address"))
		}
		address = addresses[0]
		return nil
	})
	return address
}

// answers pings a node from the LAN, at the address that it has now.
func (m *otMesh) answers(ctx context.Context, node addressed, size int) error {
	address, err := node.Address(ctx)
	if err == nil {
		ctx, cancel := context.WithTimeout(ctx, time.Second+time.Duration(size)*4*time.Millisecond)
		defer cancel()
		_, err = testbed.Ping(ctx, m.LANHost, address, size)
	}
	return err
}

// reach waits until each node has answered a small and a full packet from the LAN.
func (m *otMesh) reach(t *testing.T, nodes ...addressed) {
	t.Helper()
	for _, node := range nodes {
		for _, size := range []int{16, testbed.FullPayload} {
			eventually(t, func() error { return m.answers(t.Context(), node, size) })
		}
	}
}

// atLength is eventually for what waits on Thread's timers of two minutes, which no peer can shorten.
func atLength(t *testing.T, check func() error) {
	t.Helper()
	nstest.Eventually(t, 3*patience, func() error {
		err := check()
		if err != nil {
			time.Sleep(time.Second)
		}
		return err
	})
}

func awaitShown(t *testing.T, node *peers.OpenThread, command string, patterns ...string) {
	t.Helper()
	eventually(t, func() error { return node.Shows(command, patterns...) })
}

func ask(t *testing.T, node *peers.OpenThread, command string) string {
	t.Helper()
	output, err := node.Ask(command)
	must(t, err)
	return output
}

func parseRLOC(t *testing.T, text string) uint16 {
	t.Helper()
	rloc, err := strconv.ParseUint(strings.TrimPrefix(text, "0x"), 16, 16)
	must(t, err)
	return uint16(rloc)
}

func rlocOf(t *testing.T, node *peers.OpenThread) uint16 {
	t.Helper()
	return parseRLOC(t, ask(t, node, "rloc16"))
}

// spelled is an address as OpenThread prints it: with every group.
func spelled(a netip.Addr) string {
	return regexp.MustCompile(`\b0{1,3}`).ReplaceAllString(a.StringExpanded(), "")
}

// plain drops the separators from a link address, as OpenThread does.
func plain(linkAddress string) string {
	return strings.NewReplacer(":", "", "-", "").Replace(linkAddress)
}

// awaitStatus waits until brd is attached, and its status is as described.
func awaitStatus(t *testing.T, host *peers.Linux, what string, holds func(api.Network) bool) (status api.Network) {
	t.Helper()
	eventually(t, func() (err error) {
		status, err = hasStatus(t, host, what, holds)
		return err
	})
	return status
}

func hasStatus(t *testing.T, host *peers.Linux, what string, holds func(api.Network) bool) (api.Network, error) {
	status, err := host.Status(t.Context())
	if err == nil && (status.Thread == nil || !holds(status)) {
		err = fmt.Errorf("%s lacks %s: %s on channel %d, %+v", host.Name, what, status.State, status.Channel, status.Thread)
	}
	return status, err
}

func inRole(roles ...string) func(api.Network) bool {
	return func(s api.Network) bool { return slices.Contains(roles, s.State) }
}

func awaitRole(t *testing.T, host *peers.Linux, roles ...string) api.Network {
	t.Helper()
	return awaitStatus(t, host, fmt.Sprint("the role ", roles), inRole(roles...))
}

func statusOf(t *testing.T, host *peers.Linux) api.Network {
	t.Helper()
	return awaitRole(t, host, "child", "router", "leader")
}

func counterOf(t *testing.T, host *peers.Linux, name string) uint64 {
	t.Helper()
	value, exists := statusOf(t, host).Counters[name]
	if !exists {
		t.Fatalf("there is no counter %s", name)
	}
	return value
}

func awaitCount(t *testing.T, host *peers.Linux, name string, above uint64) {
	t.Helper()
	awaitStatus(t, host, fmt.Sprintf("%s above %d", name, above), func(s api.Network) bool { return s.Counters[name] > above })
}

// run returns what a command of brd's prints.
func run(t *testing.T, host *peers.Linux, args ...string) string {
	t.Helper()
	var complaints strings.Builder
	cmd := host.Command(args...)
	cmd.Stderr = &complaints
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("brd %s: %v: %s", args, err, &complaints)
	}
	return string(output)
}

// staysAttached fails the test if, by its end, one of the devices has lost its place even for a moment.
func staysAttached(t *testing.T, nodes ...*peers.OpenThread) {
	t.Helper()
	for _, node := range nodes {
		must(t, node.Do("counters mle reset"))
		t.Cleanup(func() {
			if err := node.Shows("counters mle", `^Role Detached: 0$`, `^Parent Changes: 0$`); err != nil {
				t.Error(err)
			}
		})
	}
}

func sendUDP(from *netns.Namespace, to netip.AddrPort, text string) error {
	return from.Do(func() error {
		conn, err := net.DialUDP("udp6", nil, net.UDPAddrFromAddrPort(to))
		if err != nil {
			return err
		}
		_, err = conn.Write([]byte(text))
		return errors.Join(err, conn.Close())
	})
}
