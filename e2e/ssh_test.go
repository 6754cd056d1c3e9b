package e2e_test

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/netns"
)

var sshTools = []string{"ssh", "sshd", "ssh-keygen"}

// sshServer is OpenSSH on a node. One key serves for the host and the user.
type sshServer struct {
	address         netip.Addr
	key, knownHosts string
}

func startSSHServer(t *testing.T, host *netns.Namespace, address netip.Addr) sshServer {
	t.Helper()
	// sshd needs this folder. The mount is the sandbox's alone.
	must(t, unix.Mount("run", "/run", "tmpfs", 0, "mode=755"))
	must(t, os.Mkdir("/run/sshd", 0o755))

	dir := t.TempDir()
	s := sshServer{address: address, key: filepath.Join(dir, "key"), knownHosts: filepath.Join(dir, "known_hosts")}
	_, err := host.Output("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", s.key)
	must(t, err)
	public, err := os.ReadFile(s.key + ".pub")
	must(t, err)
	must(t, os.WriteFile(s.knownHosts, fmt.Appendf(nil, "%s %s", address, public), 0o600))

	program, err := exec.LookPath("sshd") // it refuses to run by a relative name
	must(t, err)
	sshd := exec.Command(program, "-D", "-e", "-f", os.DevNull, "-h", s.key, "-o", "AuthorizedKeysFile="+s.key+".pub",
		"-o", "StrictModes=no", "-o", "PidFile=none", "-o", "PermitUserRC=no", "-o", "SetEnv=HOME="+dir)
	sshd.Stderr = os.Stderr
	must(t, host.Start(sshd))
	t.Cleanup(func() { _, _ = sshd.Process.Kill(), sshd.Wait() })
	eventually(t, func() error {
		return host.Do(func() error {
			conn, err := net.Dial("tcp6", "[::1]:22")
			if err != nil {
				return err
			}
			return conn.Close()
		})
	})
	return s
}

func (s sshServer) client(ctx context.Context, command string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "ssh", "-F", os.DevNull, "-i", s.key, "-o", "BatchMode=yes", "-o", "IdentitiesOnly=yes",
		"-o", "ConnectionAttempts=10", "-o", "UserKnownHostsFile="+s.knownHosts, fmt.Sprint("root@", s.address), command)
	cmd.Stderr = os.Stderr
	return cmd
}

func (m *mesh) checkLogin(t *testing.T) {
	node, address := m.farthest()
	server := startSSHServer(t, node.Net, address)
	upload := make([]byte, 8000)
	_, _ = rand.Read(upload) // documented never to fail

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var output strings.Builder
	ssh := server.client(ctx, "sha256sum && printenv SSH_CONNECTION")
	ssh.Stdin, ssh.Stdout = bytes.NewReader(upload), &output
	must(t, m.LANHost.Start(ssh))
	must(t, ssh.Wait())
	for _, wanted := range []string{fmt.Sprintf("%x", sha256.Sum256(upload)), fmt.Sprintf(" %s 22\n", address)} {
		if !strings.Contains(output.String(), wanted) {
			t.Errorf("the node's answer lacks %q: %s", wanted, &output)
		}
	}
}

// sshSession is one connection from the LAN host, whose far end repeats each line.
type sshSession struct {
	input  io.Writer
	output *os.File
	lines  *bufio.Reader
}

func (m *mesh) openSession(t *testing.T) *sshSession {
	t.Helper()
	node, address := m.farthest()
	ssh := startSSHServer(t, node.Net, address).client(t.Context(), "cat")
	input, err := ssh.StdinPipe()
	must(t, err)
	output, sshEnd, err := os.Pipe()
	must(t, err)
	ssh.Stdout = sshEnd
	must(t, errors.Join(m.LANHost.Start(ssh), sshEnd.Close()))
	t.Cleanup(func() { _, _ = ssh.Wait(), output.Close() }) // the test's context kills it
	s := &sshSession{input: input, output: output, lines: bufio.NewReader(output)}
	s.send(t, "hello")
	s.expect(t, "hello")
	return s
}

func (s *sshSession) send(t *testing.T, line string) {
	t.Helper()
	_, err := fmt.Fprintln(s.input, line)
	must(t, err)
}

func (s *sshSession) expect(t *testing.T, line string) {
	t.Helper()
	must(t, s.output.SetReadDeadline(time.Now().Add(patience)))
	if got, err := s.lines.ReadString('\n'); got != line+"\n" {
		t.Fatalf("the SSH session gave %q (%v), not %q", got, err, line)
	}
}
