package lan

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/stats"
)

const (
	patience = 30 * time.Second
	node     = "fd00:1::2"
	// prefixVariable makes the test binary a border router that offers this prefix.
	prefixVariable = "LAN_TEST_PREFIX"
)

var standard = Config{Interface: "eth0", OnLinkPrefix: lowPrefix, Advertise: true}

func TestMain(m *testing.M) {
	if prefix := os.Getenv(prefixVariable); prefix != "" && os.Getppid() == 1 {
		r := New(Config{Interface: "eth0", OnLinkPrefix: netip.MustParsePrefix(prefix), Advertise: true}, new(stats.Set), slog.Default())
		r.SetPrefixes("mesh", []netip.Prefix{meshPrefix})
		r.Run(context.Background())
	}
	goleak.VerifyTestMain(m, goleak.IgnoreTopFunction("github.com/brd-mesh/brd/internal/netns.serveSpawner"))
}

// rig is a real LAN. The test process runs on the router's host; the mesh is a cable with one node.
type rig struct {
	*testing.T
	lan          *netns.Switch
	host, laptop *netns.Namespace
	counters     stats.Set
}

// newRig returns nil outside the sandbox, as nstest.Isolate does.
func newRig(t *testing.T, programs ...string) *rig {
	t.Parallel()
	host := nstest.Isolate(t, append(programs, "ip", "ping")...)
	if host == nil {
		return nil
	}
	lan, err := netns.NewSwitch()
	r := &rig{T: t, lan: lan, host: host}
	r.must(err)
	t.Cleanup(func() { _ = lan.Close() })
	r.must(lan.Plug(host, "eth0"))
	r.laptop = r.newHost()

	mesh := nstest.New(t)
	r.must(netns.Connect(host, "wpan0", mesh, "wpan0"))
	r.sh(host, "ip addr add fd00:1::1/64 dev wpan0 nodad")
	r.sh(mesh, "ip addr add "+node+"/64 dev wpan0 nodad && ip route add default via fd00:1::1")
	return r
}

func (r *rig) newHost() *netns.Namespace {
	host := nstest.New(r)
	r.must(r.lan.Plug(host, "eth0"))
	return host
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) sh(on *netns.Namespace, script string) string {
	r.Helper()
	output, err := on.Output("sh", "-c", script)
	r.must(err)
	return output
}

func (r *rig) start(config Config) (router *Router, stop func()) {
	router = New(config, &r.counters, slog.New(slog.NewTextHandler(r.Output(), &slog.HandlerOptions{Level: slog.LevelDebug})))
	router.SetPrefixes("mesh", []netip.Prefix{meshPrefix})
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { router.Run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	r.Cleanup(stop)
	return router, stop
}

// spawn starts a router as a process of its own.
func (r *rig) spawn(on *netns.Namespace, prefix netip.Prefix) (kill func()) {
	cmd := exec.Command("/proc/self/exe")
	cmd.Env = append(os.Environ(), prefixVariable+"="+prefix.String())
	r.must(on.Start(cmd))
	kill = func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}
	r.Cleanup(kill)
	return kill
}

// routerSocket makes the host a router on its eth0, for the test to speak for.
func (r *rig) routerSocket(on *netns.Namespace) (s *socket) {
	link, err := on.Netlink().LinkByName("eth0")
	r.must(err)
	nstest.Eventually(r, patience, func() error {
		if link, err = on.Netlink().LinkByIndex(link.Attrs().Index); err != nil {
			return err
		}
		return on.Do(func() error {
			sender, err := inspect(link.Attrs(), netip.Addr{})
			if err == nil {
				s, err = openSocket(link.Attrs().Index, sender.address)
			}
			return err
		})
	})
	r.must(on.Sysctl("ipv6/conf/all/forwarding", "1"))
	r.Cleanup(s.Close)
	return s
}

// addISP returns a function by which the host advertises.
func (r *rig) addISP(on *netns.Namespace) func(message) {
	s := r.routerSocket(on)
	return func(m message) { r.must(s.send(allNodes, m.marshal())) }
}

func ping(from *netns.Namespace) error {
	_, err := from.Output("ping", "-6", "-c1", "-W0.5", node)
	return err
}

func (r *rig) awaitPing(from *netns.Namespace) {
	r.Helper()
	nstest.Eventually(r, patience, func() error { return ping(from) })
}

// await waits until the script's output holds the text or, if that is empty, is empty too.
func (r *rig) await(on *netns.Namespace, script, text string) {
	r.Helper()
	nstest.Eventually(r, patience, func() error {
		if output := r.sh(on, script); !strings.Contains(output, text) || text == "" && output != "" {
			return fmt.Errorf("%s: got %q, want %q", script, output, text)
		}
		return nil
	})
}

func (r *rig) awaitStatus(router *Router, holds func(Status) bool) (s Status) {
	r.Helper()
	nstest.Eventually(r, patience, func() error {
		if s = router.Status(); !holds(s) {
			return fmt.Errorf("status: %+v", s)
		}
		return nil
	})
	return s
}

func (r *rig) awaitCause(router *Router, cause string) {
	r.Helper()
	r.awaitStatus(router, func(s Status) bool { return s.State == stateDown && strings.Contains(s.Cause, cause) })
}

// cure runs the command that a warning gives, and waits for the warning to go.
func (r *rig) cure(router *Router, warning string) {
	r.Helper()
	s := r.awaitStatus(router, func(s Status) bool { return len(s.Warnings) == 1 && strings.Contains(s.Warnings[0], warning) })
	r.sh(r.host, strings.Split(s.Warnings[0], "`")[1])
	if hasLegacyFirewall("ip6tables") {
		router.recheck.raise() // rather than wait a minute
	}
	r.awaitStatus(router, func(s Status) bool { return len(s.Warnings) == 0 })
}
