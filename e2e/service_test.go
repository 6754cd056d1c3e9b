package e2e_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

const (
	unitPath = "../systemd/brd.service"
	// These stand for the user brd and the group dialout.
	serviceUser, serialGroup = 64001, 64002
)

var capabilityNumbers = map[string]uintptr{
	"CAP_NET_ADMIN": unix.CAP_NET_ADMIN, "CAP_NET_RAW": unix.CAP_NET_RAW, "CAP_NET_BIND_SERVICE": unix.CAP_NET_BIND_SERVICE,
}

func unitCapabilities(t *testing.T) []string {
	t.Helper()
	unit, err := os.ReadFile(unitPath)
	must(t, err)
	_, rest, _ := strings.Cut(string(unit), "\nAmbientCapabilities=")
	line, _, _ := strings.Cut(rest, "\n")
	if !strings.Contains(string(unit), "\nCapabilityBoundingSet="+line+"\n") {
		t.Fatalf("the unit's bounding set is not %q", line)
	}
	return strings.Fields(line)
}

// prepareForService gives the files the owners and modes that the package and udev give them.
func prepareForService(t *testing.T, host *testbed.Host) {
	t.Helper()
	config, err := os.ReadFile(host.ConfigPath)
	must(t, err)
	folder := filepath.Dir(host.ConfigPath)
	must(t, errors.Join(
		os.WriteFile(host.ConfigPath, append(config, "http: {listen: 80}\n"...), 0),
		os.Chown(host.ConfigPath, 0, serviceUser), os.Chmod(host.ConfigPath, 0o640),
		os.Chmod(filepath.Dir(folder), 0o755), os.Chown(folder, serviceUser, serviceUser),
		os.Chown(host.Dongle.Path, 0, serialGroup), os.Chmod(host.Dongle.Path, 0o660),
		// Only the sandbox sees this mount.
		unix.Mount("devices", "/dev/net", "tmpfs", 0, "mode=755"),
		unix.Mknod("/dev/net/tun", unix.S_IFCHR, int(unix.Mkdev(10, 200))), os.Chmod("/dev/net/tun", 0o666),
	))
}

func startAsService(t *testing.T, host *testbed.Host, capabilities []string, environment ...string) {
	t.Helper()
	must(t, host.StartWith(func(cmd *exec.Cmd) {
		cmd.Env = append(cmd.Env, environment...)
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: serviceUser, Gid: serviceUser, Groups: []uint32{serialGroup}}
		for _, name := range capabilities {
			number, known := capabilityNumbers[name]
			if !known {
				t.Fatalf("the unit has %s, and nothing here shows a need for it", name)
			}
			cmd.SysProcAttr.AmbientCaps = append(cmd.SysProcAttr.AmbientCaps, number)
		}
	}))
}

func awaitNotice(t *testing.T, systemd net.PacketConn, prefix string) {
	t.Helper()
	must(t, systemd.SetReadDeadline(time.Now().Add(patience)))
	var others []string
	for buffer := make([]byte, 4096); ; {
		size, _, err := systemd.ReadFrom(buffer)
		if err != nil {
			t.Fatalf("no %q among %q: %v", prefix, slices.Compact(others), err)
		}
		if strings.HasPrefix(string(buffer[:size]), prefix) {
			return
		}
		others = append(others, string(buffer[:size]))
	}
}

func TestAsTheServiceUser(t *testing.T) {
	m := newMesh(t, 1, nil, "ping", "nft")
	if m == nil {
		return
	}
	router, capabilities := m.router, unitCapabilities(t)
	must(t, router.Configure(testbed.Settings{"nat64": true}))
	prepareForService(t, router)
	socket := filepath.Join(filepath.Dir(router.ConfigPath), "notify")
	systemd, err := net.ListenPacket("unixgram", socket)
	must(t, errors.Join(err, os.Chmod(socket, 0o777)))
	defer systemd.Close()

	startAsService(t, router, capabilities, "NOTIFY_SOCKET="+socket, "WATCHDOG_USEC=900000")
	awaitNotice(t, systemd, "READY=1")
	must(t, m.nodes[0].Start())
	awaitNotice(t, systemd, "STATUS=mesh: root, nodes: 1; LAN: advertising")
	for range 3 {
		awaitNotice(t, systemd, "WATCHDOG=1")
	}
	stopping := make(chan struct{})
	go func() { // a full socket would hold the daemon up
		defer close(stopping)
		for buffer := make([]byte, 4096); ; {
			if size, _, err := systemd.ReadFrom(buffer); err != nil {
				t.Errorf("no STOPPING=1: %v", err)
				return
			} else if string(buffer[:size]) == "STOPPING=1" {
				return
			}
		}
	}()

	// This takes the serial port, the TUN interface, the forwarding sysctls and the raw socket.
	awaitEcho(t, m.LANHost, m.reach(t, m.nodes[0]), 56)
	eventually(t, func() error {
		status, err := router.API.Status(t.Context(), "")
		if err != nil {
			return err
		}
		rules, err := router.Net.Output("nft", "list", "ruleset")
		if len(status.Networks[0].Faults) > 0 || len(status.LAN.Warnings) > 0 || !status.Servers[0].Listening || !strings.Contains(rules, "masquerade") {
			return errors.Join(err, fmt.Errorf("faults %q, warnings %q, servers %+v, rules %q", status.Networks[0].Faults, status.LAN.Warnings, status.Servers, rules))
		}
		return nil
	})
	must(t, router.Stop())
	<-stopping

	for i, name := range capabilities {
		t.Log("without", name)
		startAsService(t, router, slices.Delete(slices.Clone(capabilities), i, i+1))
		eventually(t, func() error {
			shown, err := router.Command("status").CombinedOutput()
			if text := string(shown); err != nil || !strings.Contains(text, "not permitted") && !strings.Contains(text, "permission denied") &&
				!strings.Contains(text, name) {
				return fmt.Errorf("the status shows no need for %s:\n%s", name, shown)
			}
			return nil
		})
		must(t, router.Stop())
	}
}

func TestUnitIsSoundAndConfined(t *testing.T) {
	t.Parallel()
	nstest.Require(t, "systemd-analyze")
	// systemd looks for the program only in the system's folders.
	unit, err := os.ReadFile(unitPath)
	must(t, err)
	path := filepath.Join(t.TempDir(), "brd.service")
	must(t, os.WriteFile(path, []byte(strings.ReplaceAll(string(unit), "=brd r", "="+bedtest.Program(t)+" r")), 0o644))
	// It exits with 0 after some mistakes, such as an unknown key, but names the unit then.
	if output, err := exec.Command("systemd-analyze", "verify", "--man=no", path).CombinedOutput(); err != nil || strings.Contains(string(output), "brd.service") {
		t.Errorf("verify: %v\n%s", err, output)
	}
	if output, err := exec.Command("systemd-analyze", "security", "--offline=true", "--threshold=29", path).CombinedOutput(); err != nil {
		t.Errorf("the exposure is not under 3: %v\n%s", err, output)
	}
}
