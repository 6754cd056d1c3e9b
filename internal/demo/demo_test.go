package demo_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

const nobody = 65534

func TestMain(m *testing.M) { bedtest.Main(m) }

// machine is a sandbox that stands for the user's computer, so that the test can see what the demo leaves.
type machine struct {
	*testing.T
	program string
	net     *netns.Namespace
	ctx     context.Context
}

// newMachine returns nil outside the sandbox, as nstest.Isolate does.
func newMachine(t *testing.T, programs ...string) *machine {
	t.Parallel()
	m := &machine{T: t, program: bedtest.Program(t)}
	if m.net = nstest.Isolate(t, programs...); m.net == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	m.ctx = ctx
	t.Cleanup(cancel)
	t.Cleanup(m.expectNothingLeft)
	return m
}

func (m *machine) must(err error) {
	m.Helper()
	if err != nil {
		m.Fatal(err)
	}
}

func (m *machine) expectNothingLeft() {
	// Orphans fall to this process, the sandbox's first.
	nstest.Eventually(m, time.Minute, func() error {
		_, _ = unix.Wait4(-1, nil, unix.WNOHANG, nil)
		if processes, _ := filepath.Glob("/proc/[0-9]*"); len(processes) != 1 {
			return fmt.Errorf("processes: %v", processes)
		}
		return nil
	})
	links, err := m.net.Netlink().LinkList()
	m.must(err)
	files, err := os.ReadDir(netns.ScratchDir) // also the folder for temporary files
	m.must(err)
	if len(links) != 1 || len(files) != 0 {
		m.Errorf("left behind: interfaces %v, files %v", links, files)
	}
}

func (m *machine) demo(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(m.ctx, m.program, append([]string{"demo"}, args...)...)
	cmd.Dir = "/"
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return cmd
}

func (m *machine) expect(cmd *exec.Cmd, exitCode int, texts ...string) {
	m.Helper()
	output, err := cmd.CombinedOutput()
	for _, text := range texts {
		if cmd.ProcessState.ExitCode() != exitCode || !strings.Contains(string(output), text) {
			m.Fatalf("%v: %v; want code %d and %q in:\n%s", cmd.Args, err, exitCode, text, output)
		}
	}
}

// asNobody runs the demo as an ordinary user, on a machine whose TUN device has this mode.
func (m *machine) asNobody(tunMode uint32) *exec.Cmd {
	m.must(unix.Mount("net", "/dev/net", "tmpfs", 0, ""))
	m.must(unix.Mknod("/dev/net/tun", unix.S_IFCHR, int(unix.Mkdev(10, 200))))
	m.must(unix.Chmod("/dev/net/tun", tunMode))
	cmd := m.demo()
	cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	return cmd
}

func (m *machine) readUntil(output *bufio.Reader, text string) {
	m.Helper()
	var seen []byte
	for !strings.HasSuffix(string(seen), text) {
		next, err := output.ReadByte()
		if err != nil {
			m.Fatalf("%v before %q in:\n%s", err, text, seen)
		}
		seen = append(seen, next)
	}
}

func TestTourNeedsNoRootAndNoOtherProgram(t *testing.T) {
	m := newMachine(t)
	if m == nil {
		return
	}
	cmd := m.asNobody(0o666)
	cmd.Env = []string{"PATH=/nowhere"}
	output, err := cmd.CombinedOutput()
	if strings.Contains(string(output), netns.ErrNoSandbox.Error()) {
		nstest.Lacks(t, "this test needs user namespaces: "+string(output))
	}
	if text := string(output); err != nil || strings.Count(text, "1232 bytes in") != 3 || !strings.Contains(text, "| mesh: joined") {
		t.Errorf("%v:\n%s", err, output)
	}
}

func TestTourOfAMeshWithoutIP(t *testing.T) {
	if m := newMachine(t); m != nil {
		m.expect(m.demo("--protocol", "pikrit"), 0, "| node3 got hello", `replies from port 7000: "node3 got on"`)
	}
}

func TestCommandRunsOnTheLANHost(t *testing.T) {
	m := newMachine(t, "ping", "ssh")
	if m == nil {
		return
	}
	cmd := m.demo("--protocol", "RPL", "--", "sh", "-ec", `
		cat
		test "$BRD_DEMO_NODES" = "$BRD_DEMO_NODE1 $BRD_DEMO_NODE2 $BRD_DEMO_NODE3" -a -s "$BRD_DEMO_CAPTURE"
		ping -6 -c1 -w60 $BRD_DEMO_NODE3 | grep -om1 ttl=61
		brd status | grep -o 'mesh: root'
		echo over ssh | ssh -F "$BRD_DEMO_SSH" node1 'cat; brd status | grep -o "mesh: joined"'
		sleep 600 &
		exit 7`)
	cmd.Stdin = strings.NewReader("input\n")
	var stderr strings.Builder
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if cmd.ProcessState.ExitCode() != 7 || string(output) != "input\nttl=61\nmesh: root\nover ssh\nmesh: joined\n" {
		t.Errorf("%v:\n%s\n%s", err, output, &stderr)
	}
}

func TestShellGetsTheTerminalAndGivesItBack(t *testing.T) {
	m := newMachine(t)
	if m == nil {
		return
	}
	script := exec.CommandContext(m.ctx, "sh", "-c", `PS1='lan> ' "$0" demo -- sh; echo "code $?"; read word; echo "then $word"`, m.program)
	terminal, err := pty.Start(script)
	m.must(err)
	defer terminal.Close()
	screen := bufio.NewReader(terminal)
	for _, step := range [][2]string{{"", "lan> "}, {"\x03", "lan> "}, {"exit 4\n", "code 4"}, {"more\n", "then more"}} {
		_, err := terminal.WriteString(step[0])
		m.must(err)
		m.readUntil(screen, step[1])
	}
	m.must(script.Wait())
}

func TestSignalsLeaveNothingBehind(t *testing.T) {
	m := newMachine(t)
	if m == nil {
		return
	}
	busy := []string{"--", "sh", "-c", "sleep 600 & echo ready; wait"}
	for _, c := range []struct {
		args     []string
		when     string
		signal   syscall.Signal
		exitCode int
	}{
		{nil, "The mesh forms", syscall.SIGINT, 130},
		{busy, "ready", syscall.SIGTERM, 143},
		{busy, "ready", syscall.SIGKILL, -1},
	} {
		cmd := m.demo(c.args...)
		pipe, err := cmd.StdoutPipe()
		m.must(err)
		m.must(cmd.Start())
		output := bufio.NewReader(pipe)
		m.readUntil(output, c.when)
		m.must(cmd.Process.Signal(c.signal))
		_, err = io.ReadAll(output)
		m.must(err)
		if err := cmd.Wait(); cmd.ProcessState.ExitCode() != c.exitCode {
			t.Errorf("after %v: %v", c.signal, err)
		}
		m.expectNothingLeft()
	}
}

func TestRefusalsSayWhatToDo(t *testing.T) {
	m := newMachine(t, "setpriv")
	if m == nil {
		return
	}
	m.expect(m.demo("--protocol", "zigbee"), 1, `no protocol "zigbee"`, "rpl")
	m.expect(m.demo("ping"), 1, "goes after --")
	m.expect(m.demo("--", "no-such-program"), 127, "no-such-program")
	m.expect(exec.Command("setpriv", "--bounding-set", "-sys_admin", m.program, "demo"), 1, "--privileged")
	m.expect(m.asNobody(0o600), 1, "sudo")
	m.must(os.Remove("/dev/net/tun"))
	m.expect(m.demo(), 1, "modprobe tun")
}
