package e2e_test

import (
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/e2e/internal/peers"
	"github.com/brd-mesh/brd/internal/testbed"
)

const (
	peersKey = "00112233445566778899aabbccddeeff"
	// contikiEcho fits, with RPL's headers and link security, in the 13 frames that Contiki-NG reassembles.
	contikiEcho = 1040
)

// stack is another project's RPL.
type stack struct {
	firmware string
	// example is the file in configs that is meant for it.
	example string
	// link has the settings of brd nodes among it.
	link testbed.Settings
	// largestEcho is the most data that its nodes answer.
	largestEcho int
}

var (
	openLink = testbed.Settings{"key": "none"}

	riot           = stack{"riot-node", "riot.yaml", testbed.Settings{"key": "none", "pan_id": "0x0023"}, testbed.FullPayload}
	contikiLite    = stack{"contiki-lite", "contiki-lite.yaml", openLink, contikiEcho}
	contikiClassic = stack{"contiki-classic", "contiki-classic.yaml", openLink, contikiEcho}
	stacks         = []stack{riot, contikiLite, contikiClassic}

	secureContiki = stack{"contiki-classic-secure", "", testbed.Settings{"key": peersKey}, contikiEcho}
	secureRIOT    = stack{
		"riot-node-secure", "", testbed.Settings{"key": peersKey, "pan_id": "0x0023", "security_level": 6, "riot_mic": true}, testbed.FullPayload,
	}
)

func (s stack) add(site *peers.Site) peers.RPLNode {
	if strings.HasPrefix(s.firmware, "riot") {
		return site.RIOT(s.firmware)
	}
	return site.Contiki(s.firmware)
}

// The kinds of node in a line.
const (
	stockNode = 'S'
	linuxNode = 'L'
)

type member interface {
	peers.Station
	addressed
}

// extend starts a line of nodes from the root outwards, such as "SLS".
func (s stack) extend(t *testing.T, site *peers.Site, root peers.Station, kinds string) (line []member) {
	t.Helper()
	for _, kind := range kinds {
		var next member
		switch kind {
		case stockNode:
			next = s.add(site)
		case linuxNode:
			host := site.Node(s.link)
			must(t, host.Start())
			next = host
		}
		site.Line(root, next)
		root, line = next, append(line, next)
	}
	return line
}

// exampleRouter starts the stack's example with nothing changed but the radio, the folders and the LAN
// interface. So its prefix is a generated one, and not Contiki-NG's built-in fd00::/64.
func (s stack) exampleRouter(t *testing.T, site *peers.Site) *peers.Linux {
	t.Helper()
	router := site.Router(nil)
	example, err := os.ReadFile(filepath.Join("..", "configs", s.example))
	must(t, err)
	config := strings.Replace(string(example), "/dev/ttyACM0", router.Path, 1) +
		fmt.Sprintf("state_dir: %s\ncontrol_socket: %s\nlan: {interface: %s}\n", router.StateDir, router.API.Socket, testbed.LANInterface)
	must(t, os.WriteFile(router.ConfigPath, []byte(config), 0o600))
	must(t, router.Start())
	return router
}

func (s stack) router(t *testing.T, site *peers.Site, rpl testbed.Settings) *peers.Linux {
	t.Helper()
	settings := maps.Clone(s.link)
	if settings["prefix"] = meshPrefix.String(); rpl != nil {
		settings["rpl"] = rpl
	}
	router := site.Router(settings)
	must(t, router.Start())
	return router
}

// reachAll has the LAN host ping each node with small and large packets, and each node ping it.
func (s stack) reachAll(t *testing.T, site *peers.Site, line []member) {
	t.Helper()
	start := time.Now()
	for i, node := range line {
		address := awaitAddress(t, node)
		awaitEcho(t, site.LANHost, address, 56)
		t.Logf("node %d answers at %s after %v", i+1, address, time.Since(start).Round(100*time.Millisecond))
		lan, err := site.LANHost.Addresses(testbed.LANInterface)
		must(t, err)
		switch node := node.(type) {
		case *peers.Linux:
			awaitEcho(t, site.LANHost, address, testbed.FullPayload)
			awaitEcho(t, node.Net, lan[0], 56)
		case peers.RPLNode:
			awaitEcho(t, site.LANHost, address, s.largestEcho)
			eventually(t, func() error { return node.Ping(lan[0]) })
		}
	}
}

// serve reaches a line of nodes, and does so again after the root is killed.
func (s stack) serve(t *testing.T, site *peers.Site, router *peers.Linux, kinds string) {
	t.Helper()
	line := s.extend(t, site, router, kinds)
	s.reachAll(t, site, line)
	t.Log("killing the root")
	router.Kill()
	must(t, router.Start())
	s.reachAll(t, site, line)
}

// withPeers runs a parallel subtest on a site of its own.
func withPeers(t *testing.T, name string, test func(*testing.T, *peers.Site)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		if site := peers.New(t, "ping"); site != nil {
			test(t, site)
		}
	})
}

func TestPeersUnderTheirExample(t *testing.T) {
	t.Parallel()
	for _, s := range stacks {
		for _, kinds := range []string{"SSS", "LSLS", "SL"} {
			withPeers(t, s.firmware+"-"+kinds, func(t *testing.T, site *peers.Site) {
				s.serve(t, site, s.exampleRouter(t, site), kinds)
			})
		}
	}
}

// The default is storing mode with MRHOF and MHCL.
func TestPeersUnderTheDefaultRoot(t *testing.T) {
	t.Parallel()
	for _, s := range []stack{riot, contikiClassic, secureRIOT, secureContiki} {
		for _, kinds := range []string{"SSS", "LSLS"} {
			withPeers(t, s.firmware+"-"+kinds, func(t *testing.T, site *peers.Site) {
				s.serve(t, site, s.router(t, site, nil), kinds)
			})
		}
	}
}

func TestPeersUnderARootThatLostItsState(t *testing.T) {
	t.Parallel()
	for s, rpl := range map[*stack]testbed.Settings{
		&riot:           {"objective": "of0", "mhcl": "off"},
		&contikiLite:    {"mode": "non-storing"},
		&contikiClassic: {"mhcl": "off"},
	} {
		withPeers(t, s.firmware, func(t *testing.T, site *peers.Site) {
			router := s.router(t, site, rpl)
			line := s.extend(t, site, router, "SL")
			s.reachAll(t, site, line)
			router.Kill()
			must(t, os.RemoveAll(router.StateDir))
			must(t, router.Start())
			s.reachAll(t, site, line)
		})
	}
}

func TestPeersAsTheRoot(t *testing.T) {
	t.Parallel()
	prefix := netip.MustParsePrefix("fd12:3456:789a:1::/64")
	for _, s := range stacks {
		withPeers(t, s.firmware, func(t *testing.T, site *peers.Site) {
			root := s.add(site)
			must(t, root.Lead(prefix))
			for i, node := range s.extend(t, site, root, "LLS") {
				address := awaitAddress(t, node)
				if !prefix.Contains(address) {
					t.Fatalf("node %d has %s, outside %s", i+1, address, prefix)
				}
				eventually(t, func() error { return root.Ping(address) })
				if host, ok := node.(*peers.Linux); ok {
					awaitEcho(t, host.Net, awaitAddress(t, root), contikiEcho)
				}
			}
		})
	}
}
