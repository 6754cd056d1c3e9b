package e2e_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/miekg/dns"
	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/netns"
)

var avahiTools = []string{"avahi-daemon", "avahi-browse", "avahi-resolve", "avahi-publish", "dbus-daemon", "unshare", "nsenter", "mount", "dig", "ip"}

const busConfig = `<busconfig><listen>unix:path=/run/dbus/system_bus_socket</listen><policy context="default">
<allow user="*"/><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>`

// avahi is Avahi on one host, with a /run and a message bus of its own.
type avahi struct {
	host   *netns.Namespace
	daemon *exec.Cmd
}

func writeTemporary(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

// useOwnResolver points the whole sandbox at each host's own port 53.
func useOwnResolver(t *testing.T) {
	t.Helper()
	must(t, unix.Mount(writeTemporary(t, "resolv.conf", "nameserver 127.0.0.1\n"), "/etc/resolv.conf", "", unix.MS_BIND, ""))
}

// startAvahi takes further lines for the [server] section, which a router needs and a plain host does not.
func startAvahi(t *testing.T, host *netns.Namespace, name, settings string) *avahi {
	t.Helper()
	if settings == "" {
		// Avahi takes its own echo for a conflict if the host gets its address while the name is probed.
		awaitOutput(t, host, "inet6 fd", "ip", "-6", "address", "show", "-tentative")
	}
	const script = `mount -t tmpfs run /run && mkdir /run/dbus && mount --bind "$1" /etc/nsswitch.conf &&
		dbus-daemon --fork --config-file "$2" && exec avahi-daemon --no-drop-root --no-chroot --no-rlimits --file "$3"`
	a := &avahi{host, exec.Command("unshare", "--mount", "sh", "-c", script, "sh",
		writeTemporary(t, "nsswitch.conf", "passwd: files\ngroup: files\nhosts: files mdns_minimal\n"),
		writeTemporary(t, "bus.conf", busConfig),
		writeTemporary(t, "avahi.conf", "[server]\nhost-name="+name+"\n"+settings+"\n[wide-area]\nenable-wide-area=no\n"))}
	a.daemon.Stderr = os.Stderr
	startForTest(t, host, a.daemon)
	a.await(t, `^`+name+`\.local\s`, "avahi-resolve", "-n", name+".local")
	return a
}

func startForTest(t *testing.T, host *netns.Namespace, cmd *exec.Cmd) {
	t.Helper()
	must(t, host.Start(cmd))
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
}

func (a *avahi) enter(command []string) []string {
	return append([]string{"--mount", "--target", strconv.Itoa(a.daemon.Process.Pid)}, command...)
}

// run runs a program that sees this Avahi.
func (a *avahi) run(command ...string) (string, error) {
	return a.host.Output("nsenter", a.enter(command)...)
}

// publish runs avahi-publish until the test ends.
func (a *avahi) publish(t *testing.T, args ...string) {
	t.Helper()
	startForTest(t, a.host, exec.Command("nsenter", a.enter(append([]string{"avahi-publish"}, args...))...))
}

// await repeats a command until a line of its output matches.
func (a *avahi) await(t *testing.T, pattern string, command ...string) {
	t.Helper()
	awaitOutput(t, a.host, pattern, "nsenter", a.enter(command)...)
}

// awaitGone waits until Avahi lists no service of a type that matches.
func (a *avahi) awaitGone(t *testing.T, serviceType, pattern string) {
	t.Helper()
	eventually(t, func() error {
		output, err := a.run("avahi-browse", "--parsable", "--terminate", serviceType)
		if regexp.MustCompile(pattern).MatchString(output) {
			return fmt.Errorf("still listed: %s", output)
		}
		return err
	})
}

func awaitOutput(t *testing.T, host *netns.Namespace, pattern, program string, args ...string) {
	t.Helper()
	eventually(t, func() error {
		output, err := host.Output(program, args...)
		if !regexp.MustCompile("(?m)" + pattern).MatchString(output) {
			return errors.Join(fmt.Errorf("%s %q does not print %q:\n%s", program, args, pattern, output), err)
		}
		return nil
	})
}

// serveExampleOrg runs a name server on port 53 of all of a host's addresses, as Pi-hole does.
func serveExampleOrg(t *testing.T, host *netns.Namespace) {
	t.Helper()
	var conn net.PacketConn
	must(t, host.Do(func() (err error) {
		conn, err = net.ListenPacket("udp", ":53")
		return err
	}))
	t.Cleanup(func() { conn.Close() })
	var records []dns.RR
	for _, text := range []string{"example.org. 60 AAAA 2001:db8::53", "example.org. 60 A 192.0.2.53", "old.example.org. 60 A 192.0.2.2"} {
		record, err := dns.NewRR(text)
		must(t, err)
		records = append(records, record)
	}
	go func() {
		_ = dns.ActivateAndServe(nil, conn, dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
			reply := new(dns.Msg).SetRcode(query, dns.RcodeNameError)
			for _, record := range records {
				if q := query.Question[0]; q.Name == record.Header().Name {
					if reply.Rcode = dns.RcodeSuccess; q.Qtype == record.Header().Rrtype {
						reply.Answer = append(reply.Answer, record)
					}
				}
			}
			_ = w.WriteMsg(reply)
		}))
	}()
}
