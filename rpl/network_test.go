package rpl

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/simnet"
)

func eachVariant(t *testing.T, test func(t *testing.T, root Config)) {
	for name, root := range variants {
		t.Run(name, func(t *testing.T) { test(t, root) })
	}
}

func TestFullPacketsCrossTheMesh(t *testing.T) {
	eachVariant(t, func(t *testing.T, root Config) {
		m := newMesh(t, 1, air.Config{}, root, 6)
		m.link(0, 1, 2, 3, 4)
		m.link(1, 5)
		m.settle()
		for i := 1; i < 6; i++ {
			if !m.ping(0, m.address(i), 1232) {
				t.Errorf("node %d does not answer the LAN", i)
			}
		}
		if !m.ping(5, m.address(4), 1232) || !m.ping(4, m.address(0), 1232) {
			t.Error("no answer within the mesh")
		}
		if got := m.inbox[3][0]; got.First().Proto != ip6.ProtoICMP || got.HopLimit() != 62 {
			t.Errorf("the host of node 3 got %x", got[:48])
		}
	})
}

func TestRoutesLastAndThenExpire(t *testing.T) {
	for _, name := range []string{"storing", "storing-of0", "non-storing"} {
		m := settledLine(t, variants[name], 4)
		m.run(3 * time.Hour)
		m.wantAnswers(1, 2, 3)
		m.Nodes[3].Kill()
		m.run(31 * time.Minute)
		if got := m.node(0).Status().RPL.Routes; got != 2 {
			t.Errorf("%s: %d routes are left, want 2", name, got)
		}
	}
}

func TestNodesShowsTheTree(t *testing.T) {
	eachVariant(t, func(t *testing.T, root Config) {
		m := settledLine(t, root, 4)
		nodes := m.node(0).Nodes()
		if len(nodes) != 4 || !nodes[0].Self || m.node(0).Status().State != "root" || m.node(3).Status().State != "joined" {
			t.Fatalf("%+v", nodes)
		}
		for i := 1; i < 4; i++ {
			n := nodes[i]
			if n.ID != m.Nodes[i].Ext.String() || n.Parent != nodes[i-1].ID || n.Hops != i || n.Via != nodes[1].ID ||
				!slices.Equal(n.Addresses, m.Nodes[i].Addresses) || (n.Link != nil) != (i == 1) || len(n.Ranges) > 0 != (root.MHCL != 0) {
				t.Errorf("node %d: %+v", i, n)
			}
		}
	})
}

func TestICMPErrors(t *testing.T) {
	eachVariant(t, func(t *testing.T, root Config) {
		m := settledLine(t, root, 4)
		far, nobody := m.address(3), netip.MustParseAddr("fd12:3456::dead")
		m.wantError(0, simnet.EchoRequest(lanHost, nobody, 1, 8), 0, ip6.AddressUnreachable)
		m.wantError(3, simnet.EchoRequest(far, nobody, 1, 8), 0, ip6.AddressUnreachable)
		m.wantError(0, simnet.EchoRequest(lanHost, far, 1, 1233), 0, ip6.TooBig)
		for hop := 1; hop <= 2; hop++ {
			p := simnet.EchoRequest(lanHost, far, 1, 8)
			p.SetHopLimit(uint8(hop))
			m.wantError(0, p, hop, ip6.HopLimitExceeded)
		}
		m.Nodes[3].Kill()
		m.run(3 * time.Second)
		m.wantError(0, simnet.EchoRequest(lanHost, far, 1, 8), 2, ip6.AddressUnreachable)

		m.inbox[0] = nil
		for range 100 {
			m.Nodes[0].Send(simnet.EchoRequest(lanHost, nobody, 1, 8))
		}
		m.run(time.Second)
		if got := len(m.inbox[0]); got != 10 {
			t.Errorf("%d errors for a burst, want 10", got)
		}
	})
}

func TestRestartedRootReachesItsNodesAtOnce(t *testing.T) {
	eachVariant(t, func(t *testing.T, root Config) {
		m := settledLine(t, root, 5)
		before := m.addresses()
		m.boot(0)
		m.run(time.Second)
		m.wantAnswers(4, 3, 2, 1)
		if !slices.Equal(before, m.addresses()) || !m.ping(0, m.address(4), 1232) {
			t.Errorf("addresses were %v, are %v; or no full packet", before, m.addresses())
		}
	})
}

func TestRestartedRootAsksForRoutesThatItDidNotSave(t *testing.T) {
	for _, name := range []string{"storing", "non-storing"} {
		m := settledLine(t, variants[name], 5)
		m.run(10 * time.Minute)
		delete(m.Nodes[0].Disk, recordRoutes)
		m.boot(0)
		m.run(5 * time.Second)
		m.wantAnswers(1, 2, 3, 4)
	}
}

func TestRootWithoutStateMovesPastTheOldVersion(t *testing.T) {
	m := settledLine(t, Config{}, 4)
	for range 3 {
		if err := m.node(0).Repair(); err != nil {
			t.Fatal(err)
		}
		m.run(5 * time.Second)
	}
	old := m.node(3).dodag.version
	m.Nodes[0].Disk = mesh.Disk{}
	m.boot(0)
	m.run(30 * time.Second)
	m.wantAnswers(1, 2, 3)
	if now := m.node(3).dodag.version; old != firstSequence+3 || now != old+1 {
		t.Errorf("version went from %d to %d; the root has %d", old, now, m.node(0).dodag.version)
	}
}

func TestRootWithoutStateLeavesTheVersionThatItFinds(t *testing.T) {
	m := settledLine(t, Config{}, 3)
	m.Nodes[0].Disk, m.Nodes[0].Ext[1] = mesh.Disk{}, 0xee
	m.boot(0)
	m.run(5 * time.Second)
	m.wantAnswers(1, 2)
	if got := m.node(2).dodag.version; got != firstSequence+1 {
		t.Errorf("version %d", got)
	}
}

func TestGlobalRepair(t *testing.T) {
	eachVariant(t, func(t *testing.T, root Config) {
		m := settledLine(t, root, 5)
		before := m.addresses()
		if m.node(1).Repair() == nil || m.node(0).Repair() != nil {
			t.Fatal("only the root repairs")
		}
		m.run(5 * time.Second)
		if got := m.node(4).Status().RPL.Version; got != 241 || !slices.Equal(before, m.addresses()) {
			t.Errorf("version %d, addresses %v", got, m.addresses())
		}
		m.wantAnswers(1, 2, 3, 4)
	})
}

func TestNodesFollowANewPrefixAndMode(t *testing.T) {
	m := settledLine(t, Config{}, 4)
	for _, root := range []Config{
		{Prefix: netip.MustParsePrefix("fd99::/64")},
		{Prefix: netip.MustParsePrefix("fd99::/64"), Mode: NonStoring, Objective: OF0},
	} {
		m.Nodes[0].Protocol = rootProtocol(root)
		m.boot(0)
		m.run(30 * time.Second)
		m.wantAnswers(1, 2, 3)
		if s := m.node(3).Status(); !root.Prefix.Contains(m.address(3)) || s.RPL.Mode != root.Mode.String() || s.RPL.Objective != root.Objective.String() {
			t.Errorf("%+v, %+v", s, s.RPL)
		}
	}
}

// The way round leads through the node's own former child, so it takes poisoning.
func TestLocalRepairTurnsABranchAround(t *testing.T) {
	eachVariant(t, func(t *testing.T, root Config) {
		m := newMesh(t, 1, air.Config{}, root, 8)
		m.link(0, 1, 2, 3)
		m.link(0, 4, 5, 6, 7)
		m.settle()
		m.link(7, 3)
		before := m.addresses()
		m.Nodes[1].Kill()
		m.run(time.Minute)
		if m.parentOf(2) != 3 || m.parentOf(3) != 7 || m.address(2) != before[2] || m.address(3) != before[3] {
			t.Fatalf("parents are %d and %d", m.parentOf(2), m.parentOf(3))
		}
		m.wantAnswers(2, 3)
	})
}

func TestBetterParentAndNoPath(t *testing.T) {
	eachVariant(t, func(t *testing.T, root Config) {
		m := settledLine(t, root, 6)
		m.link(0, 4)
		m.run(10 * time.Minute)
		if m.parentOf(4) != 0 || m.count(4, "rpl_local_repairs") != 0 {
			t.Fatalf("node 4 is below %d", m.parentOf(4))
		}
		m.wantAnswers(1, 2, 3, 4, 5)
		if !m.ping(2, m.address(5), 8) || !m.ping(5, m.address(2), 8) {
			t.Error("no way between the old branch and the new")
		}
		if got := m.node(2).tableSize(); got > 1 {
			t.Errorf("node 2 keeps %d routes", got)
		}
	})
}

func TestChildThatWasAwayIsReachedAgain(t *testing.T) {
	eachVariant(t, func(t *testing.T, root Config) {
		m := settledLine(t, root, 5)
		m.cut(2, 3)
		m.run(3 * time.Second)
		for range 2 {
			if m.ping(0, m.address(4), 8) {
				t.Fatal("an answer without a link")
			}
		}
		m.link(2, 3)
		m.run(25 * time.Second)
		m.wantAnswers(3, 4)
	})
}

func TestStoppedNodeWithdraws(t *testing.T) {
	for _, name := range []string{"storing", "non-storing"} {
		m := settledLine(t, variants[name], 4)
		m.node(3).Stop()
		m.run(time.Second)
		if got := m.node(0).Status().Nodes; got != 2 {
			t.Errorf("%s: the root knows %d nodes", name, got)
		}
	}
}

func TestRestartedRouterGetsItsRoutesBack(t *testing.T) {
	eachVariant(t, func(t *testing.T, root Config) {
		m := settledLine(t, root, 5)
		before := m.addresses()
		m.boot(2)
		m.run(8 * time.Second)
		if m.parentOf(2) != 1 || !slices.Equal(before, m.addresses()) {
			t.Fatalf("parent %d, addresses %v", m.parentOf(2), m.addresses())
		}
		m.wantAnswers(2, 3, 4)
	})
}

func TestFullTableRefusesAndEvictsNobody(t *testing.T) {
	for _, mode := range []Mode{Storing, NonStoring} {
		m := settledLine(t, Config{Mode: mode, RouteLimit: 2}, 3)
		late := m.add(protocol(Config{}))
		m.link(0, late)
		m.settle()
		m.wantAnswers(1, 2)
		if m.ping(0, m.address(late), 8) || m.count(0, "rpl_routes_refused") == 0 || m.count(late, "rpl_daos_refused_above") == 0 {
			t.Errorf("%v: the third node was not refused", mode)
		}
		m.node(2).Stop()
		m.run(3 * time.Minute)
		m.wantAnswers(late)
	}
}

func TestLoopIsDetected(t *testing.T) {
	m := settledLine(t, Config{}, 5)
	// Node 2 is made to believe in its grandchild, which no message would lead it to.
	m.link(2, 4)
	m.cut(1, 2)
	n := m.node(2)
	n.up.parent = n.neighbors.add(m.Nodes[4].Ext, nil, m.Loop.Now())
	n.up.parent.extended = true
	m.Nodes[3].Send(simnet.EchoRequest(m.address(3), lanHost, 1, 8))
	m.run(time.Second)
	if drops, forwards := m.count(4, "rpl_drop_loop"), m.count(4, "rpl_forwarded"); drops != 1 || forwards != 1 {
		t.Errorf("%d drops after %d rounds", drops, forwards)
	}
	m.run(time.Minute)
	if m.parentOf(2) != -1 || m.parentOf(3) != -1 || m.parentOf(4) != -1 {
		t.Errorf("the loop lasts: parents %d, %d, %d", m.parentOf(2), m.parentOf(3), m.parentOf(4))
	}
}

func TestStaleRouteIsRemovedByTheReturningPacket(t *testing.T) {
	m := settledLine(t, Config{}, 4)
	m.node(2).removeRoutes(func(*route) bool { return true })
	m.wantError(0, simnet.EchoRequest(lanHost, m.address(3), 1, 8), 0, ip6.AddressUnreachable)
	if got := m.node(0).tableSize() + m.node(1).tableSize(); got != 3 {
		t.Errorf("%d routes are left on the way, want 3", got)
	}
}

func TestBorderFilters(t *testing.T) {
	m := settledLine(t, Config{Mode: NonStoring}, 3)
	echo := simnet.EchoRequest(lanHost, m.address(1), 1, 8)
	steered := echo.Insert(nil, echo.First(), ip6.ProtoRouting, appendSourceRoute(nil, m.addresses()[1:]))
	control := ip6.Finish(daoAck{}.append(ip6.AppendICMP(nil, m.address(0), m.address(1), icmpRPL, codeDAOAck)))
	m.Nodes[0].Send(steered)
	m.Nodes[0].Send(control)
	m.Nodes[0].Send(ip6.Finish(append(ip6.Append(nil, lanHost, m.address(1), ip6.ProtoIPv6, 64), steered...)))
	m.Nodes[2].Send(simnet.EchoRequest(netip.MustParseAddr("2001:db8::bad"), lanHost, 1, 8))
	m.run(time.Second)
	if got := m.count(0, "rpl_drop_filtered"); got != 4 || len(m.inbox[0])+len(m.inbox[1])+len(m.inbox[2]) > 0 {
		t.Errorf("%d filtered; delivered: %v", got, m.inbox)
	}
}

func TestIdleMeshDoesNotWrite(t *testing.T) {
	eachVariant(t, func(t *testing.T, root Config) {
		m := settledLine(t, root, 4)
		for _, n := range m.Nodes {
			clear(n.Disk)
		}
		m.run(5 * time.Hour)
		for i, n := range m.Nodes {
			for record := range n.Disk {
				t.Errorf("node %d wrote %s", i, record)
			}
		}
	})
}

func BenchmarkForwardOverThreeHops(b *testing.B) {
	for _, name := range []string{"storing", "non-storing", "aggregate"} {
		b.Run(name, func(b *testing.B) {
			m := settledLine(b, variants[name], 4)
			p := simnet.EchoRequest(lanHost, m.address(3), 1, 16)
			m.node(3).env.Host = discardHost{}
			b.ReportAllocs()
			for b.Loop() {
				m.Nodes[0].Send(p)
				m.run(20 * time.Millisecond)
			}
		})
	}
}

type discardHost struct{ mesh.Host }

func (discardHost) Deliver([]byte) {}
