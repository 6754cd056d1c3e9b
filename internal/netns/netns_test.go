package netns_test

import (
	"bufio"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/netns/nstest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestSandboxHasOnlyLoopback(t *testing.T) {
	if nstest.Isolate(t) == nil {
		return
	}
	interfaces, err := net.Interfaces()
	must(t, err)
	if len(interfaces) != 1 || interfaces[0].Flags&net.FlagUp == 0 {
		t.Errorf("interfaces: %v", interfaces)
	}
	if dir := t.TempDir(); !strings.HasPrefix(dir, netns.ScratchDir) && os.Getenv("GOTMPDIR") == "" {
		t.Errorf("temporary files go to %s", dir)
	}
}

func TestDoLeavesNoThreadInside(t *testing.T) {
	if nstest.Isolate(t) == nil {
		return
	}
	home, err := os.Readlink("/proc/thread-self/ns/net")
	must(t, err)
	n := nstest.New(t)
	var inside string
	must(t, n.Do(func() (err error) {
		inside, err = os.Readlink("/proc/thread-self/ns/net")
		return err
	}))
	if inside == home {
		t.Error("Do ran at home")
	}
	if child, err := n.Output("readlink", "/proc/self/ns/net"); err != nil || strings.TrimSpace(child) != inside {
		t.Errorf("a command ran in %q, not in %q: %v", child, inside, err)
	}
	threads, err := filepath.Glob("/proc/self/task/*/ns/net")
	must(t, err)
	for _, thread := range threads {
		if at, _ := os.Readlink(thread); at != home {
			t.Errorf("%s stayed in %s", thread, at)
		}
	}
}

func TestHostsOnASwitchReachEachOther(t *testing.T) {
	a := nstest.Isolate(t, "ip", "ping")
	if a == nil {
		return
	}
	lan, err := netns.NewSwitch()
	must(t, err)
	defer lan.Close()
	b := nstest.New(t)
	for host, address := range map[*netns.Namespace]string{a: "fd00::a/64", b: "fd00::b/64"} {
		must(t, lan.Plug(host, "eth0"))
		_, err := host.Output("ip", "address", "add", address, "dev", "eth0", "nodad")
		must(t, err)
	}
	addresses, err := b.Addresses("eth0")
	if err != nil || len(addresses) != 1 {
		t.Fatalf("addresses: %v, %v", addresses, err)
	}
	nstest.Eventually(t, 20*time.Second, func() error {
		_, err := a.Output("ping", "-c1", "-W1", addresses[0].String())
		return err
	})
}

// A grandchild that has left its session holds a pipe, which closes only when it is dead.
func TestKillingTheSandboxKillsAllInIt(t *testing.T) {
	if nstest.Isolate(t, "setsid") == nil {
		return
	}
	reader, writer, err := os.Pipe()
	must(t, err)
	cmd := exec.Command("sh", "-c", "setsid sh -c 'echo started; sleep 60' & sleep 60")
	cmd.Stdout = writer
	must(t, netns.StartSandbox(cmd))
	must(t, writer.Close())
	must(t, reader.SetDeadline(time.Now().Add(30*time.Second)))
	_, err = bufio.NewReader(reader).ReadString('\n')
	must(t, err)
	must(t, cmd.Process.Kill())
	_, err = io.ReadAll(reader)
	must(t, err)
	_ = cmd.Wait()
}
