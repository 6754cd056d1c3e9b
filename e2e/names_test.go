package e2e_test

import (
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/srp/srptest"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

func addAddress(t *testing.T, host *netns.Namespace, address string) {
	t.Helper()
	_, err := host.Output("ip", "address", "add", address, "dev", testbed.LANInterface)
	must(t, err)
}

func linkAddress(t *testing.T, host *testbed.Host) string {
	t.Helper()
	status, err := host.Status(t.Context())
	must(t, err)
	return status.LinkAddress
}

func defaultName(link string) string { return "node-" + strings.ReplaceAll(link, ":", "") + ".local" }

// register sends an SRP update from a node until the server gives its verdict.
func register(t *testing.T, node *netns.Namespace, server netip.Addr, update []byte) (verdict string) {
	t.Helper()
	eventually(t, func() (err error) {
		verdict, err = tryToRegister(node, server, update)
		return err
	})
	return verdict
}

func tryToRegister(node *netns.Namespace, server netip.Addr, update []byte) (string, error) {
	var conn net.Conn
	if err := node.Do(func() (err error) {
		conn, err = net.Dial("udp", netip.AddrPortFrom(server, 53).String())
		return err
	}); err != nil {
		return "", err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
	if _, err := conn.Write(update); err != nil {
		return "", err
	}
	reply, err := (&dns.Conn{Conn: conn}).ReadMsg()
	if err != nil {
		return "", err
	}
	return dns.RcodeToString[reply.Rcode], nil
}

func TestNamesOfRPLNodes(t *testing.T) {
	m := newMesh(t, 2, nil, slices.Concat(avahiTools, sshTools)...)
	if m == nil {
		return
	}
	useOwnResolver(t)
	serveExampleOrg(t, m.router.Net)
	addAddress(t, m.LANHost, "192.0.2.2/24")
	m.start(t)
	server, relay, pump := awaitAddress(t, m.router), m.addresses[0], m.addresses[1]
	relayName := defaultName(linkAddress(t, m.nodes[0]))
	laptop := startAvahi(t, m.LANHost, "laptop", "")
	dig := func(t *testing.T, pattern string, question ...string) {
		t.Helper()
		awaitOutput(t, m.nodes[1].Net, pattern, "dig", append([]string{"+tries=1", "+timeout=8", "@" + server.String()}, question...)...)
	}

	t.Run("by default", func(t *testing.T) {
		laptop.await(t, `\s`+relay.String()+"$", "avahi-resolve", "-n", relayName)
		laptop.await(t, `\s`+relayName+"$", "avahi-resolve", "-a", relay.String())
	})
	t.Run("over IPv4, once the router has it", func(t *testing.T) {
		addAddress(t, m.router.Net, "192.0.2.1/24")
		awaitOutput(t, m.LANHost, `\s10\s+IN\s+AAAA\s+`+relay.String()+"$", "dig", "+timeout=1", "-p", "5353", "@192.0.2.1", relayName, "AAAA")
	})
	t.Run("not towards the mesh", func(t *testing.T) {
		if output, err := m.nodes[0].Net.Output("dig", "+tries=1", "+timeout=2", "-p", "5353", "@"+server.String(), relayName, "AAAA"); err == nil {
			t.Errorf("multicast DNS answers on the mesh:\n%s", output)
		}
	})
	t.Run("from the configuration, beside Avahi", func(t *testing.T) {
		must(t, m.router.Stop())
		onRouter := startAvahi(t, m.router.Net, "raspberrypi", "allow-interfaces="+testbed.LANInterface)
		must(t, m.router.Configure(testbed.Settings{"prefix": meshPrefix.String(), "names": testbed.Settings{
			"Pump": linkAddress(t, m.nodes[1]), "laptop": relay.String(),
		}}))
		must(t, m.router.Start())
		for _, a := range []*avahi{laptop, onRouter} {
			a.await(t, `\s`+pump.String()+"$", "avahi-resolve", "-n", "pump.local")
			a.await(t, `\s`+relay.String()+"$", "avahi-resolve", "-n", "laptop-2.local")
		}
		// Unicast still reaches Avahi.
		awaitOutput(t, m.LANHost, `IN\s+A\s+192.0.2.1$`, "dig", "+timeout=1", "-p", "5353", "@192.0.2.1", "raspberrypi.local", "A")
		if status := m.ask(t, "status"); !strings.Contains(status, "laptop.local is taken") {
			t.Errorf("no warning of the conflict:\n%s", status)
		}
	})
	t.Run("ssh", func(t *testing.T) {
		s := startSSHServer(t, m.nodes[1].Net, pump)
		laptop.await(t, " "+pump.String()+" 22$", "ssh", "-F", "/dev/null", "-i", s.key, "-o", "BatchMode=yes",
			"-o", "UserKnownHostsFile="+s.knownHosts, "-o", "HostKeyAlias="+pump.String(), "root@pump.local", "printenv SSH_CONNECTION")
	})
	t.Run("DNS for nodes", func(t *testing.T) {
		laptop.publish(t, "-s", "Büro 2.1", "_ipp._tcp", "631", "paper=a4")
		dig(t, `IN\s+SRV\s+0 0 631 laptop\.default\.service\.arpa\.$`, "_ipp._tcp.default.service.arpa", "PTR")
		dig(t, `IN\s+TXT\s+"paper=a4"`, `B\195\188ro\0322\.1._ipp._tcp.default.service.arpa`, "TXT")
		dig(t, `IN\s+A\s+192.0.2.2$`, "laptop.local", "A")
		dig(t, `IN\s+AAAA\s+2001:db8::53$`, "example.org", "AAAA")
		dig(t, `status: NXDOMAIN`, "absent.example.org", "AAAA")
	})
	t.Run("registration", func(t *testing.T) {
		client, valve := srptest.NewClient("pump", pump), srptest.Service{Name: "Valve._coap._udp", Port: 5683, TXT: []string{"a=<b>"}}
		forged := client.Update(1, valve)
		forged[len(forged)-1]++
		for _, step := range []struct {
			update  []byte
			verdict string
		}{
			{forged, "REFUSED"}, {client.Update(2, valve), "NOERROR"},
			{srptest.NewClient("pump", relay).Update(3), "YXDOMAIN"}, {srptest.NewClient("laptop", pump).Update(4), "YXDOMAIN"},
		} {
			if got := register(t, m.nodes[1].Net, server, step.update); got != step.verdict {
				t.Errorf("%s, want %s", got, step.verdict)
			}
		}
		for _, family := range []string{"IPv4", "IPv6"} {
			laptop.await(t, `^=;eth0;`+family+`;Valve;.*;pump.local;`+pump.String()+`;5683;"a=<b>"$`, "avahi-browse", "-prt", "_coap._udp")
		}
		if table := m.ask(t, "nodes"); !regexp.MustCompile(`(?m)^pump\.local +Valve +_coap\._udp +5683$`).MatchString(table) {
			t.Errorf("the table lacks the service:\n%s", table)
		}
	})
	t.Run("goodbye", func(t *testing.T) {
		must(t, m.router.Stop())
		laptop.awaitGone(t, "_coap._udp", "Valve") // left alone, it would stay for 75 minutes
	})
}

func (g *gatewayMesh) checkName(t *testing.T) {
	addAddress(t, g.router.Net, "192.0.2.1/24")
	addAddress(t, g.LANHost, "192.0.2.2/24")
	name := defaultName(strings.TrimPrefix(g.far, "0x"))
	awaitOutput(t, g.LANHost, "^"+g.udp.Addr().String()+"$", "dig", "+short", "+timeout=1", "-p", "5353", "@192.0.2.1", name, "AAAA")
}

func TestAThousandServicesSurviveAKill(t *testing.T) {
	const hosts, servicesEach, clients = 125, 8, 8
	t.Parallel()
	bed := bedtest.New(t, air.Config{}, avahiTools...)
	if bed == nil {
		return
	}
	useOwnResolver(t)
	router, err := bed.AddRouter("router", testbed.Settings{"protocol": "thread", "prefix": meshPrefix.String()})
	must(t, err)
	node, err := bed.AddNode("node", testbed.Settings{"protocol": "thread"})
	must(t, err)
	m := &mesh{Bed: bed, router: router}
	bed.Line(router, node)
	must(t, router.Start())
	server := m.reach(t, router)
	must(t, node.Start())
	address := m.reach(t, node)

	t.Run("register", func(t *testing.T) {
		verdicts := make(chan string)
		for first := range clients {
			go func() {
				for host := first; host < hosts; host += clients {
					var services []srptest.Service
					for i := range servicesEach {
						number := host*servicesEach + i
						services = append(services, srptest.Service{Name: fmt.Sprintf("s%d._matter._tcp", number), Port: uint16(1 + number), TXT: []string{"T=0"}})
					}
					update, verdict := srptest.NewClient(fmt.Sprint("host", host), address).Update(uint16(host), services...), ""
					for try := 0; verdict == "" && try < 10; try++ {
						verdict, _ = tryToRegister(node.Net, server, update)
					}
					verdicts <- verdict
				}
			}()
		}
		for range hosts {
			if verdict := <-verdicts; verdict != "NOERROR" {
				t.Errorf("an update got %q", verdict)
			}
		}
	})
	router.Kill()
	node.Kill()
	must(t, router.Start())

	// This Avahi has heard nothing from before the kill.
	laptop := startAvahi(t, bed.LANHost, "laptop", "")
	found, resolved := map[int]bool{}, regexp.MustCompile(`(?m)^=;eth0;IPv6;s(\d+);.*;host(\d+)\.local;`+address.String()+`;(\d+);"T=0"$`)
	eventually(t, func() error {
		output, err := laptop.run("avahi-browse", "-prt", "_matter._tcp")
		for _, match := range resolved.FindAllStringSubmatch(output, -1) {
			var number, host, port int
			if _, err := fmt.Sscan(strings.Join(match[1:], " "), &number, &host, &port); err == nil && host == number/servicesEach && port == 1+number {
				found[number] = true
			}
		}
		if len(found) != hosts*servicesEach {
			return fmt.Errorf("%d services are resolved (%v)", len(found), err) //nolint:errorlint // it may be nil
		}
		return nil
	})
	var listed []struct{ Services []struct{ Instance string } }
	must(t, json.Unmarshal([]byte(m.ask(t, "nodes", "--json")), &listed))
	if count := len(listed[len(listed)-1].Services); count != hosts*servicesEach {
		t.Errorf("brd nodes lists %d services", count)
	}
}
