package rpl

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mhcl"
)

var (
	testPrefix = netip.MustParsePrefix("fd12:3456::/64")
	lanHost    = netip.MustParseAddr("2001:db8::1")

	variants = map[string]Config{
		"storing":     {},
		"storing-of0": {Objective: OF0},
		"non-storing": {Mode: NonStoring},
		"aggregate":   {MHCL: mhcl.Aggregate},
		"greedy":      {MHCL: mhcl.Greedy},
	}
)

// failer is what testing.T and rapid.T share.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// testMesh is a root, node 0, and its members. The root's host stands for the LAN.
type testMesh struct {
	*simnet.World
	t      failer
	inbox  map[int][]ip6.Packet
	pingID uint32
}

func protocol(config Config) simnet.Protocol {
	return func(env mesh.Env, radio mac.Radio, self mac.ExtAddr) (mesh.Network, error) {
		m, err := mac.New(env, radio, mac.Config{Channel: 26, PAN: 0xabcd, Ext: self})
		if err != nil {
			return nil, err
		}
		return New(env, m, config)
	}
}

func rootProtocol(config Config) simnet.Protocol {
	config.Root = true
	if !config.Prefix.IsValid() {
		config.Prefix = testPrefix
	}
	return protocol(config)
}

// newMesh makes nodes that are still off.
func newMesh(t failer, seed uint64, medium air.Config, root Config, size int) *testMesh {
	m := &testMesh{World: simnet.New(seed, medium), t: t, inbox: map[int][]ip6.Packet{}}
	m.add(rootProtocol(root))
	for range size - 1 {
		m.add(protocol(Config{}))
	}
	return m
}

// settledLine returns a line of nodes that have had time to join.
func settledLine(t failer, root Config, size int) *testMesh {
	m := newMesh(t, 1, air.Config{}, root, size)
	for i := 1; i < size; i++ {
		m.link(i-1, i)
	}
	return m.settle()
}

func (m *testMesh) add(p simnet.Protocol) int {
	i := len(m.Nodes)
	m.Add(p).OnPacket = func(p ip6.Packet) { m.inbox[i] = append(m.inbox[i], p) }
	return i
}

// link joins each node of a chain to the next.
func (m *testMesh) link(chain ...int) {
	for i := 1; i < len(chain); i++ {
		m.Air.Link(m.Nodes[chain[i-1]].Radio, m.Nodes[chain[i]].Radio)
	}
}

func (m *testMesh) cut(a, b int) { m.Air.Unlink(m.Nodes[a].Radio, m.Nodes[b].Radio) }

func (m *testMesh) boot(nodes ...int) {
	for _, i := range nodes {
		if err := m.Nodes[i].Boot(); err != nil {
			m.t.Fatalf("node %d: %v", i, err)
		}
	}
}

// settle boots the nodes that are off, and gives them half a minute.
func (m *testMesh) settle() *testMesh {
	for i, n := range m.Nodes {
		if n.Network == nil {
			m.boot(i)
		}
	}
	m.run(30 * time.Second)
	return m
}

func (m *testMesh) run(d time.Duration) { m.Loop.Advance(d) }

func (m *testMesh) node(i int) *Node { return m.Nodes[i].Network.(*Node) }

func (m *testMesh) count(i int, name string) int { return int(m.Nodes[i].Stats.Counter(name).Value()) }

func (m *testMesh) address(i int) netip.Addr {
	m.t.Helper()
	if len(m.Nodes[i].Addresses) == 0 {
		m.t.Fatalf("node %d has no address", i)
	}
	return m.Nodes[i].Addresses[0]
}

func (m *testMesh) addresses() (all []netip.Addr) {
	for i := range m.Nodes {
		all = append(all, m.address(i))
	}
	return all
}

// parentOf returns the index of a node's parent, or -1.
func (m *testMesh) parentOf(i int) int {
	parent := m.node(i).parent()
	return slices.IndexFunc(m.Nodes, func(n *simnet.Node) bool { return parent != nil && n.Ext == parent.addr })
}

// exchange sends a packet from a node's host, and returns the first ICMPv6 message that comes back.
func (m *testMesh) exchange(from int, p ip6.Packet) (reply ip6.Packet, message []byte) {
	m.inbox[from] = nil
	m.Nodes[from].Send(p)
	for range 60 {
		m.run(100 * time.Millisecond)
		for _, got := range m.inbox[from] {
			if message, ok := got.ICMP(); ok && got.Dst() == p.Src() && (message[0] != ip6.ICMPEchoReply || string(message[4:]) == string(p[44:])) {
				return got, message
			}
		}
	}
	return nil, nil
}

// ping reports whether dst answers a node, or for node 0 the LAN.
func (m *testMesh) ping(from int, dst netip.Addr, size int) bool {
	src := lanHost
	if from != 0 {
		src = m.address(from)
	}
	m.pingID++
	reply, message := m.exchange(from, simnet.EchoRequest(src, dst, m.pingID, size))
	return reply != nil && message[0] == ip6.ICMPEchoReply && reply.Src() == dst && len(reply) == 48+size
}

// String describes every node, for a test that fails.
func (m *testMesh) String() (text string) {
	for i, n := range m.Nodes {
		if n.Network == nil {
			continue
		}
		text += fmt.Sprintf("%d: parent %d, rank %d, %v;", i, m.parentOf(i), m.node(i).rank, n.Addresses)
		for _, r := range m.node(i).routes.sorted() {
			text += fmt.Sprintf(" %v via %x below %v #%d at %.0f s;", r.target.Addr(), r.via[7], r.parent, r.sequence, r.updated.Seconds())
		}
		text += "\n"
	}
	return text
}

func (m *testMesh) wantAnswers(nodes ...int) {
	m.t.Helper()
	for _, i := range nodes {
		if !m.ping(0, m.address(i), 16) {
			m.t.Fatalf("at %v, node %d (%v) does not answer\n%s", m.Loop.Now(), i, m.address(i), m)
		}
	}
}

func (m *testMesh) wantError(from int, p ip6.Packet, sender int, want ip6.Problem) {
	m.t.Helper()
	reply, message := m.exchange(from, p)
	if reply == nil || reply.Src() != m.address(sender) || message[0] != want.Type || message[1] != want.Code {
		m.t.Fatalf("got %x, want error %v from node %d", reply, want, sender)
	}
	if quoted := ip6.Packet(message[8:]); quoted.Dst() != p.Dst() || quoted.First() != p.First() || !reply.ChecksumOK(reply.Upper()) {
		m.t.Fatalf("the error quotes %x, not the packet as it was sent", quoted)
	}
}
