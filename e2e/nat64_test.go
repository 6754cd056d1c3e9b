package e2e_test

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/testbed"
)

var ipv4Server = netip.MustParseAddr("192.0.2.2")

// awaitNAT64 returns the address at which nodes find an IPv4 host.
func awaitNAT64(t *testing.T, router *testbed.Host, host netip.Addr) (address netip.Addr) {
	t.Helper()
	eventually(t, func() error {
		status, err := router.Status(t.Context())
		if err != nil || status.NAT64 == nil || len(status.Faults) > 0 {
			return fmt.Errorf("there is no NAT64: %v %v", status.Faults, err) //nolint:errorlint // it may be nil
		}
		b := status.NAT64.Prefix.Addr().As16()
		copy(b[12:], host.AsSlice())
		address = netip.AddrFrom16(b)
		return nil
	})
	return address
}

// serveIPv4 answers HTTP on port 80 with the client's address and some filling, and echoes on UDP port 7.
func serveIPv4(t *testing.T, host *netns.Namespace) {
	t.Helper()
	var web net.Listener
	var echo net.PacketConn
	must(t, host.Do(func() (err error) {
		if web, err = net.Listen("tcp4", ":80"); err == nil {
			echo, err = net.ListenPacket("udp4", ":7")
		}
		return err
	}))
	t.Cleanup(func() { _, _ = web.Close(), echo.Close() })
	go func() {
		_ = http.Serve(web, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprintf(w, "%s\nyou are %s\n", strings.Repeat("x", 5000), r.RemoteAddr)
		}))
	}()
	go func() {
		for buffer := make([]byte, 4096); ; {
			n, from, err := echo.ReadFrom(buffer)
			if err != nil {
				return
			}
			_, _ = echo.WriteTo(buffer[:n], from)
		}
	}()
}

func exchangeUDP(from *netns.Namespace, to netip.AddrPort, size int) error {
	var conn net.Conn
	if err := from.Do(func() (err error) {
		conn, err = net.Dial("udp6", to.String())
		return err
	}); err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(5 * time.Second))
	sent, received := bytes.Repeat([]byte("echo"), size/4), make([]byte, size+1)
	if _, err := conn.Write(sent); err != nil {
		return err
	}
	n, err := conn.Read(received)
	if err == nil && !bytes.Equal(received[:n], sent) {
		err = fmt.Errorf("%d bytes came back as %d others", size, n)
	}
	return err
}

func TestNAT64(t *testing.T) {
	m := newMesh(t, 1, nil, "ip", "ping", "curl", "nft", "iptables", "dig")
	if m == nil {
		return
	}
	useOwnResolver(t)
	serveExampleOrg(t, m.router.Net)
	must(t, m.router.Configure(testbed.Settings{"prefix": meshPrefix.String(), "nat64": true}))
	addAddress(t, m.router.Net, "192.0.2.1/24")
	addAddress(t, m.LANHost, "192.0.2.2/24")
	serveIPv4(t, m.LANHost)
	m.start(t)
	node, server := m.nodes[0].Net, awaitNAT64(t, m.router, ipv4Server)
	rules := func(t *testing.T) string {
		t.Helper()
		output, err := m.router.Net.Output("nft", "list", "ruleset")
		must(t, err)
		return output
	}

	t.Run("ping", func(t *testing.T) {
		awaitEcho(t, node, server, 56)
		awaitEcho(t, node, server, testbed.FullPayload)
	})
	t.Run("UDP, also in fragments", func(t *testing.T) {
		for _, size := range []int{16, 2000} {
			eventually(t, func() error { return exchangeUDP(node, netip.AddrPortFrom(server, 7), size) })
		}
	})
	t.Run("TCP, under the router's address", func(t *testing.T) {
		awaitOutput(t, node, `^you are 192\.0\.2\.1:`, "curl", "-sS", "--noproxy", "*", "-m", "30", fmt.Sprintf("http://[%s]/", server))
	})
	t.Run("DNS64", func(t *testing.T) {
		ask := func(pattern, name string) {
			t.Helper()
			awaitOutput(t, node, pattern, "dig", "+short", "@"+awaitAddress(t, m.router).String(), name, "AAAA")
		}
		ask(`\A`+server.String()+`\n\z`, "old.example.org")
		ask(`\A2001:db8::53\n\z`, "example.org")
	})
	t.Run("errors", func(t *testing.T) {
		eventually(t, func() error {
			if err := exchangeUDP(node, netip.AddrPortFrom(server, 9), 16); err == nil || !strings.Contains(err.Error(), "connection refused") {
				return fmt.Errorf("a closed port gives %v", err) //nolint:errorlint // it may be nil
			}
			return nil
		})
		awaitPing(t, node, server, "Time exceeded", "-t", "1")
		awaitPing(t, node, awaitNAT64(t, m.router, netip.MustParseAddr("127.0.0.1")), "Administratively prohibited")
	})
	t.Run("Docker's firewall is named, with a cure that works", func(t *testing.T) {
		shell := func(command string) {
			t.Helper()
			_, err := m.router.Net.Output("sh", "-c", command)
			must(t, err)
		}
		shell("iptables -P FORWARD DROP")
		var cure []string
		eventually(t, func() error {
			status := m.ask(t, "status")
			if cure = regexp.MustCompile("drops NAT64's IPv4 traffic.*`(.*)`").FindStringSubmatch(status); cure == nil {
				return fmt.Errorf("there is no warning:\n%s", status)
			}
			return nil
		})
		shell(cure[1])
		awaitEcho(t, node, server, 56)
		eventually(t, func() error {
			if status := m.ask(t, "status"); strings.Contains(status, "firewall") {
				return fmt.Errorf("the warning stays:\n%s", status)
			}
			return nil
		})
	})
	t.Run("the rule ends with the daemon", func(t *testing.T) {
		if !strings.Contains(rules(t), "ip saddr 192.168.255.254 masquerade") {
			t.Fatalf("there is no rule:\n%s", rules(t))
		}
		owned := strings.Contains(rules(t), "flags owner") // since Linux 5.12
		if m.router.Kill(); owned && strings.Contains(rules(t), "masquerade") {
			t.Errorf("a kill leaves:\n%s", rules(t))
		}
		t.Log("the kernel removes the table:", owned)
		must(t, m.router.Start())
		awaitEcho(t, node, server, 56) // so the prefix is the same
		must(t, m.router.Stop())
		if left := rules(t); strings.Contains(left, "brd") || strings.Contains(left, "masquerade") {
			t.Errorf("this is left:\n%s", left)
		}
	})
}

func TestPeersPingThroughNAT64(t *testing.T) {
	m := newOTMesh(t)
	if m == nil {
		return
	}
	useOwnResolver(t)
	brd := m.Router(m.settings(testbed.Settings{"nat64": true}))
	serveExampleOrg(t, brd.Net)
	addAddress(t, brd.Net, "192.0.2.1/24")
	addAddress(t, m.LANHost, "192.0.2.2/24")
	serveIPv4(t, m.LANHost)
	must(t, brd.Start())
	awaitRole(t, brd, "leader")
	router := m.router(t, brd)
	sensor := m.device(t, sleepyMode, router)
	server := awaitNAT64(t, brd.Host, ipv4Server)

	// Given an IPv4 address, OpenThread takes the prefix from the network data.
	awaitShown(t, router, "ping 192.0.2.2", "16 bytes from "+spelled(server))
	awaitShown(t, sensor, "ping 192.0.2.2 1000 1 1 64 10", "1008 bytes from "+spelled(server))
	must(t, sensor.Do("udp open"))
	eventually(t, func() error {
		if err := sensor.Do("udp send 192.0.2.2 7 hello"); err != nil || strings.Contains(sensor.Log(), "5 bytes from "+spelled(server)+" 7 hello") {
			return err
		}
		return fmt.Errorf("no echo from %s", server)
	})
	registerHost(t, sensor, "sensor", "srp client service add Sensor _matter._tcp 5540") // which shows it the DNS server
	awaitShown(t, sensor, "dns resolve old.example.org", spelled(server))
}
