package rpl

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mhcl"
	"github.com/brd-mesh/brd/sixlowpan"
)

var (
	lamps      = netip.MustParseAddr("ff05::abcd")
	realmGroup = netip.MustParseAddr("ff03::abcd")
	allLamps   = []mesh.Pair{{Group: lamps}}

	multicastVariants = map[string]Config{
		"unicast":     {MHCL: mhcl.Aggregate},
		"non-storing": {Mode: NonStoring},
		"broadcast":   {Multicast: MulticastBroadcast},
		"mpl":         {Multicast: MulticastMPL},
	}
)

// groupMesh is a mesh with what its root has asked of the LAN, and sent there.
type groupMesh struct {
	*testMesh
	wanted []mesh.Pair
	toLAN  int
}

func (m *groupMesh) SetGroups(pairs []mesh.Pair) { m.wanted = pairs }
func (m *groupMesh) Forward(ip6.Packet, bool)    { m.toLAN++ }

func newGroupMesh(t failer, seed uint64, medium air.Config, root Config, size int) *groupMesh {
	m := &groupMesh{testMesh: newMesh(t, seed, medium, root, size)}
	start := m.Nodes[0].Protocol
	m.Nodes[0].Protocol = func(env mesh.Env, radio mac.Radio, self mac.ExtAddr) (mesh.Network, error) {
		env.Proxy = m
		return start(env, radio, self)
	}
	return m
}

// forkedMesh has the branches 0-1-2-3, 1-4 and 0-5-6, on an air without collisions.
func forkedMesh(t failer, root Config) *groupMesh {
	m := newGroupMesh(t, 1, air.Config{Ideal: true}, root, 7)
	m.link(0, 1, 2, 3)
	m.link(1, 4)
	m.link(0, 5, 6)
	m.settle()
	return m
}

func (m *groupMesh) join(pairs []mesh.Pair, nodes ...int) {
	for _, i := range nodes {
		m.Nodes[i].Join(pairs)
	}
	m.run(3 * time.Second)
}

func groupPacket(src, group netip.Addr, hopLimit uint8, size int) ip6.Packet {
	p := simnet.EchoRequest(src, group, 7, size)
	p.SetHopLimit(hopLimit)
	return p
}

// wantArrivals sends p, and demands that these nodes get it as often as they are listed, and no other.
func (m *groupMesh) wantArrivals(from int, p ip6.Packet, want ...int) {
	m.t.Helper()
	clear(m.inbox)
	m.Nodes[from].Send(p)
	m.run(8 * time.Second)
	if got := m.arrivals(p); !slices.Equal(got, want) {
		m.t.Fatalf("a packet from %v to %v arrived at %v, want %v\n%s", p.Src(), p.Dst(), got, want, m)
	}
}

func (m *groupMesh) arrivals(p ip6.Packet) (nodes []int) {
	for i := range m.Nodes {
		for _, got := range m.inbox[i] {
			if got.SetHopLimit(p.HopLimit()); slices.Equal(got, p) {
				nodes = append(nodes, i)
			}
		}
	}
	return nodes
}

func (m *groupMesh) total(names ...string) (sum int) {
	for i := range m.Nodes {
		for _, name := range names {
			sum += m.count(i, name)
		}
	}
	return sum
}

func TestGroupsGetEachPacketOnce(t *testing.T) {
	for name, root := range multicastVariants {
		t.Run(name, func(t *testing.T) {
			m := forkedMesh(t, root)
			if got := m.node(3).Status().RPL.Multicast; got != root.Multicast.String() {
				t.Fatalf("the far node's mode is %s", got)
			}
			m.wantArrivals(0, groupPacket(lanHost, lamps, 16, 8))
			if sent := m.total("multicast_tx_packets", "mpl_tx_data"); sent > 0 || m.count(0, "multicast_no_listener") != 1 {
				t.Fatalf("a group without listeners cost %d transmissions", sent)
			}

			m.join(allLamps, 3, 6)
			if !slices.Equal(m.wanted, allLamps) {
				t.Fatalf("the LAN is asked for %v", m.wanted)
			}
			for _, size := range []int{8, 8, 1232} { // the same bytes again are another packet
				m.wantArrivals(0, groupPacket(lanHost, lamps, 16, size), 3, 6)
			}
			m.join(allLamps, 0)
			m.wantArrivals(4, groupPacket(m.address(4), lamps, 16, 8), 0, 3, 6)
			m.wantArrivals(3, groupPacket(m.address(3), lamps, 16, 8), 0, 6)
			m.wantArrivals(0, groupPacket(m.address(0), lamps, 16, 8), 3, 6)
			if m.toLAN != 3 {
				t.Fatalf("%d packets went to the LAN, want the 3 from the mesh", m.toLAN)
			}
			m.wantArrivals(0, groupPacket(lanHost, lamps, 2, 8), 6)
			m.wantArrivals(0, groupPacket(m.node(0).linkLocal, lamps, 16, 8))

			m.join([]mesh.Pair{{Group: realmGroup}, {Group: lamps, Source: lanHost}}, 3)
			m.run(15 * time.Second)
			m.wantArrivals(0, groupPacket(lanHost, lamps, 16, 8), 3, 6)
			m.wantArrivals(0, groupPacket(lanHost.Next(), lamps, 16, 8), 6)
			m.wantArrivals(6, groupPacket(m.address(6), realmGroup, 16, 8), 3)

			m.join(nil, 0, 3, 6)
			if m.run(5 * time.Minute); len(m.wanted) > 0 {
				t.Fatalf("without listeners, the LAN is asked for %v", m.wanted)
			}
		})
	}
}

func TestOnlyBranchesWithListenersCarryAGroup(t *testing.T) {
	m := forkedMesh(t, Config{})
	if m.run(10 * time.Minute); m.total("mld_tx_query", "mld_tx_report", "mld_tx_done") > 0 {
		t.Fatal("a mesh without listeners speaks MLD")
	}
	m.join(allLamps, 2, 3)
	m.run(time.Hour)
	m.wantArrivals(0, groupPacket(lanHost, lamps, 16, 8), 2, 3)
	for i, want := range []int{1, 1, 1, 0, 0, 0, 0} {
		if got := m.count(i, "multicast_tx_packets"); got != want {
			t.Errorf("node %d sent %d copies, want %d", i, got, want)
		}
	}
	if got := m.node(2).Status().Groups; len(got) != 1 || !slices.Equal(got[0].Listeners, []string{"host", m.Nodes[3].Ext.String()}) {
		t.Errorf("the status shows %v", got)
	}
}

func TestListenersOutlastRestartsAndANewMode(t *testing.T) {
	m := forkedMesh(t, Config{})
	m.join(allLamps, 3)
	for _, i := range []int{0, 1, 3} {
		m.boot(i)
		m.run(25 * time.Second)
		m.wantArrivals(0, groupPacket(lanHost, lamps, 16, 8), 3)
	}
	for _, mode := range []Multicast{MulticastMPL, MulticastOff, MulticastBroadcast, MulticastUnicast} {
		m.Nodes[0].Protocol = rootProtocol(Config{Multicast: mode})
		m.boot(0)
		m.run(25 * time.Second)
		if mode == MulticastOff {
			m.wantArrivals(0, groupPacket(lanHost, lamps, 16, 8))
		} else {
			m.wantArrivals(0, groupPacket(lanHost, lamps, 16, 8), 3)
		}
	}
}

func TestConfiguredGroupsAreFloodedUnasked(t *testing.T) {
	m := forkedMesh(t, Config{Multicast: MulticastMPL, Groups: []netip.Addr{lamps}})
	m.wantArrivals(0, groupPacket(lanHost, lamps, 16, 8))
	if !slices.Equal(m.wanted, allLamps) || m.count(2, "mpl_tx_data") == 0 {
		t.Errorf("the LAN is asked for %v, and node 2 relayed %d times", m.wanted, m.count(2, "mpl_tx_data"))
	}
}

// The old parent stays in range, and goes on sending until it is told.
func TestParentChangeDeliversOnce(t *testing.T) {
	m := newGroupMesh(t, 1, air.Config{}, Config{}, 5)
	m.link(0, 1, 2, 3, 4)
	m.settle()
	m.join(allLamps, 3, 4)
	m.link(0, 3)
	m.node(0).trickle.Reset()
	p := groupPacket(lanHost, lamps, 16, 8)
	const packets = 60
	for range packets {
		m.Nodes[0].Send(p)
		m.run(500 * time.Millisecond)
	}
	m.run(5 * time.Second)
	want := slices.Concat(slices.Repeat([]int{3}, packets), slices.Repeat([]int{4}, packets))
	if got := m.arrivals(p); !slices.Equal(got, want) || m.parentOf(3) != 0 || m.count(3, "multicast_rx_duplicate") == 0 {
		t.Fatalf("arrivals at %v, with %d second copies\n%s", got, m.count(3, "multicast_rx_duplicate"), m)
	}
	if groups := m.node(1).Status().Groups; len(groups) > 0 {
		t.Errorf("the old branch keeps %v", groups)
	}
}

func TestNoPacketArrivesTwiceWhileTheTreeChanges(t *testing.T) {
	const size = 9
	rapid.Check(t, func(t *rapid.T) {
		m := newGroupMesh(t, rapid.Uint64().Draw(t, "seed"), air.Config{RxLoss: 0.1}, Config{}, size)
		m.link(0, 1, 2, 5, 4, 3, 6, 7, 8, 5)
		m.link(0, 3)
		m.link(1, 4, 7)
		m.settle()
		m.join(allLamps, 0, 2, 4, 6, 8)
		var sent []ip6.Packet
		for step := range 20 {
			a, b := rapid.IntRange(0, size-1).Draw(t, "a"), rapid.IntRange(0, size-1).Draw(t, "b")
			if step%2 == 0 {
				m.link(a, b)
			} else if parent := m.parentOf(a); parent >= 0 {
				m.cut(a, parent)
			}
			if addresses := m.Nodes[b].Addresses; len(addresses) > 0 {
				sent = append(sent, groupPacket(addresses[0], lamps, 64, step))
				m.Nodes[b].Send(sent[len(sent)-1])
			}
			m.run(time.Duration(rapid.IntRange(0, 4000).Draw(t, "ms")) * time.Millisecond)
		}
		m.run(10 * time.Second)
		for _, p := range sent {
			if got := m.arrivals(p); len(slices.Compact(slices.Clone(got))) != len(got) {
				t.Fatalf("a packet arrived at %v", got)
			}
		}
		if m.toLAN > len(sent) {
			t.Fatalf("of %d packets, %d went to the LAN", len(sent), m.toLAN)
		}
	})
}

func TestUnicastWorksBesideAMulticastFlood(t *testing.T) {
	m := newGroupMesh(t, 1, air.Config{}, Config{}, 4)
	m.link(0, 1, 2, 3)
	m.settle()
	m.join(allLamps, 3)
	var flood func()
	flood = func() {
		m.Nodes[0].Send(groupPacket(lanHost, lamps, 16, 1000))
		m.Loop.After(time.Millisecond, flood)
	}
	flood()
	for range 20 {
		m.wantAnswers(1, 2, 3)
	}
	if dropped := m.count(0, "multicast_drop_group_rate"); dropped < 1000 || len(m.inbox[3]) == 0 {
		t.Errorf("%d packets were dropped", dropped)
	}
}

// A child of another stack reports in MLDv1, and gets and sends packets without the stamp.
func TestChildOfAnotherStack(t *testing.T) {
	m := forkedMesh(t, Config{})
	m.join(allLamps, 6)
	child, parent := m.node(4), m.node(1)
	m.node(4).up.watch.Stop() // its probes would tell what it runs
	m.run(2 * time.Second)
	seen := parent.neighbors.byAddr[m.Nodes[4].Ext]
	seen.extended = false
	var heard []ip6.Packet
	child.link = sixlowpan.NewLink(child.env, child.mac, eavesdropper{linkEvents{child}, &heard})

	report := ip6.AppendICMP(nil, child.linkLocal, lamps, 131, 0)
	report = ip6.Finish(append(append(report, 0, 0, 0, 0), lamps.AsSlice()...))
	ip6.Packet(report).SetHopLimit(1)
	child.groups.broadcast(report)
	m.run(time.Second)
	m.wantArrivals(0, groupPacket(lanHost, lamps, 16, 8), 6)
	if want := groupPacket(lanHost, lamps, 15, 8); len(heard) != 1 || !slices.Equal(heard[0], want) {
		t.Fatalf("the child heard %x", heard)
	}
	own := groupPacket(m.address(4), lamps, 16, 8)
	child.groups.broadcast(own)
	child.groups.broadcast(groupPacket(m.address(3), lamps, 16, 8)) // as RIOT repeats what it hears
	if m.run(time.Second); !slices.Equal(m.arrivals(own), []int{6}) || m.toLAN != 1 {
		t.Errorf("its packet arrived at %v, and %d went to the LAN", m.arrivals(own), m.toLAN)
	}
}

type eavesdropper struct {
	linkEvents
	heard *[]ip6.Packet
}

func (e eavesdropper) Received(packet []byte, _ mac.Addr) {
	if ip6.Packet(packet).Dst() == lamps {
		*e.heard = append(*e.heard, slices.Clone(packet))
	}
}

func FuzzMulticastFromTheAir(f *testing.F) {
	p := groupPacket(testPrefix.Addr().Next(), lamps, 16, 8)
	f.Add([]byte(p))
	f.Add([]byte(stampUp.insert(nil, p)))
	f.Fuzz(func(t *testing.T, packet []byte) {
		for _, mode := range []Multicast{MulticastUnicast, MulticastMPL} {
			m := settledLine(t, Config{Multicast: mode}, 3)
			m.Nodes[2].Join(allLamps)
			m.run(time.Second)
			m.node(1).receive(slices.Clone(packet), m.node(1).parent())
			m.run(time.Second)
			if got := len(m.inbox[2]); got > 1 && ip6.Packet(packet).Dst() == lamps {
				t.Fatalf("one packet arrived %d times", got)
			}
		}
	})
}
