package e2e_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

var meshPrefix = netip.MustParsePrefix("fd5a:11:22:33::/64")

// mesh is an encrypted line of Linux nodes behind a border router, on virtual dongles.
type mesh struct {
	*testbed.Bed
	router    *testbed.Host
	nodes     []*testbed.Host // the nearest first
	addresses []netip.Addr    // of the nodes, once started
}

// newMesh makes the test parallel and isolates it. It returns nil in the outer process.
func newMesh(t *testing.T, hops int, rpl testbed.Settings, tools ...string) *mesh {
	t.Helper()
	t.Parallel()
	bed := bedtest.New(t, air.Config{}, tools...)
	if bed == nil {
		return nil
	}
	settings := testbed.Settings{"prefix": meshPrefix.String()}
	if rpl != nil {
		settings["rpl"] = rpl
	}
	router, err := bed.AddRouter("router", settings)
	must(t, err)
	m := &mesh{Bed: bed, router: router}
	for hop := range hops {
		node, err := bed.AddNode(fmt.Sprint("node", hop+1), nil)
		must(t, err)
		m.nodes = append(m.nodes, node)
	}
	bed.Line(bed.Hosts()...)
	return m
}

// start starts the daemons, and waits until the LAN host reaches every node.
func (m *mesh) start(t *testing.T) {
	t.Helper()
	for _, host := range m.Hosts() {
		must(t, host.Start())
	}
	for _, node := range m.nodes {
		m.addresses = append(m.addresses, m.reach(t, node))
	}
}

func (m *mesh) reach(t *testing.T, host *testbed.Host) netip.Addr {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	address, err := m.Reach(ctx, host)
	must(t, err)
	return address
}

func (m *mesh) farthest() (*testbed.Host, netip.Addr) {
	return m.nodes[len(m.nodes)-1], m.addresses[len(m.nodes)-1]
}

type mode struct {
	name string
	rpl  testbed.Settings
	// mop is the Mode of Operation in its DIOs.
	mop  int
	mhcl bool
}

func TestThreeHops(t *testing.T) {
	t.Parallel()
	for _, mode := range []mode{
		{"storing", testbed.Settings{"mhcl": "off"}, 2, false},
		{"non-storing", testbed.Settings{"mode": "non-storing"}, 1, false},
		{"mhcl", nil, 2, true},
	} {
		t.Run(mode.name, func(t *testing.T) {
			m := newMesh(t, 3, mode.rpl, append([]string{"ping", "tshark"}, sshTools...)...)
			if m == nil {
				return
			}
			m.start(t)
			t.Run("ping", func(t *testing.T) { m.checkPings(t, mode) })
			t.Run("ssh", m.checkLogin)
			t.Run("nodes", func(t *testing.T) { m.checkNodes(t, mode) })
			t.Run("topology", m.checkTopology)
			t.Run("errors", m.checkErrors)
			t.Run("capture", func(t *testing.T) { m.checkCapture(t, mode) })
		})
	}
}

func (m *mesh) checkPings(t *testing.T, mode mode) {
	for _, address := range m.addresses {
		if !meshPrefix.Contains(address) || strings.Contains(address.String(), ":ff:fe00:") != mode.mhcl {
			t.Errorf("%s is no address for %s mode in %s", address, mode.name, meshPrefix)
		}
		awaitEcho(t, m.LANHost, address, 56)
		awaitEcho(t, m.LANHost, address, testbed.FullPayload)
	}
}

func (m *mesh) checkErrors(t *testing.T) {
	_, far := m.farthest()
	nobody := netip.MustParseAddr(meshPrefix.Addr().String() + "dead")
	awaitPing(t, m.LANHost, nobody, "Destination unreachable: Address unreachable")

	// The router takes one hop off the limit, and so does each node on the way.
	awaitPing(t, m.LANHost, far, "Time exceeded: Hop limit", "-t", "1")
	for i, relay := range m.addresses[:len(m.addresses)-1] {
		awaitPing(t, m.LANHost, far, fmt.Sprintf("From %s icmp_seq=1 Time exceeded: Hop limit", relay), "-t", fmt.Sprint(i+2))
	}
	awaitPing(t, m.LANHost, far, fmt.Sprint("bytes from ", far), "-t", fmt.Sprint(len(m.nodes)+1))

	awaitPing(t, m.LANHost, far, "Packet too big: mtu=1280", "-M", "do", "-s", fmt.Sprint(testbed.FullPayload+1))
	awaitEcho(t, m.LANHost, far, 1400) // which the host now fragments
}

// ask runs a command of brd's on the router.
func (m *mesh) ask(t *testing.T, args ...string) string {
	t.Helper()
	output, err := m.router.Command(args...).CombinedOutput()
	if err != nil {
		t.Fatalf("brd %s: %v: %s", args, err, output)
	}
	return string(output)
}

// listedNode spells out the JSON names, so that a change of one fails here.
type listedNode struct {
	Addresses []netip.Addr `json:"addresses"`
	Ranges    []string     `json:"ranges"`
	Hops      int          `json:"hops"`
	Self      bool         `json:"self"`
	Children  []listedNode `json:"children"`
}

func (m *mesh) checkNodes(t *testing.T, mode mode) {
	eventually(t, func() error {
		var listed []listedNode
		must(t, json.Unmarshal([]byte(m.ask(t, "nodes", "--json")), &listed))
		if len(listed) != 1+len(m.nodes) || !listed[0].Self {
			return fmt.Errorf("not the router and its nodes: %+v", listed)
		}
		for i, node := range listed[1:] {
			if !slices.Contains(node.Addresses, m.addresses[i]) || node.Hops != i+1 || (len(node.Ranges) > 0) != mode.mhcl {
				return fmt.Errorf("%s, %d hops out, is listed as %+v", m.addresses[i], i+1, node)
			}
		}
		return nil
	})
	text := m.ask(t, "nodes")
	for _, address := range m.addresses {
		if !slices.Contains(strings.Fields(text), address.String()) {
			t.Errorf("the table lacks %s:\n%s", address, text)
		}
	}
}

func (m *mesh) checkTopology(t *testing.T) {
	var level []listedNode
	tree := m.ask(t, "topology", "--json")
	must(t, json.Unmarshal([]byte(tree), &level))
	if len(level) != 1 || !level[0].Self {
		t.Fatalf("the router is not the one root of %s", tree)
	}
	drawing := m.ask(t, "topology")
	for depth, address := range m.addresses {
		if level = level[0].Children; len(level) != 1 || !slices.Contains(level[0].Addresses, address) {
			t.Fatalf("%s is not alone at depth %d of %s", address, depth+1, tree)
		}
		if branch := fmt.Sprintf("\n%s└─ %s ", strings.Repeat("   ", depth), address); !strings.Contains(drawing, branch) {
			t.Errorf("the drawing lacks %q:\n%s", branch, drawing)
		}
	}
}
