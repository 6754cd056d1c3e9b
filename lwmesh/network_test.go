package lwmesh

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/mac"
)

var (
	testPrefix = netip.MustParsePrefix("fd00:2::/64")
	lanHost    = netip.MustParseAddr("2001:db8::1")
)

// testMesh has a gateway on each node. The first has the prefix, and its host stands for the LAN.
type testMesh struct {
	*simnet.World
	t        *testing.T
	nodes    []*Node
	messages [][]gateway.Message
	inbox    []ip6.Packet
	frames   []frame
}

type recorder struct{ messages *[]gateway.Message }

func (r recorder) Received(m gateway.Message) {
	m.Data = slices.Clone(m.Data)
	*r.messages = append(*r.messages, m)
}
func (recorder) Reachable(gateway.Address, bool) {}

func newMesh(t *testing.T, configs ...Config) *testMesh {
	m := &testMesh{World: simnet.New(1, air.Config{}), t: t, messages: make([][]gateway.Message, len(configs))}
	m.Air.Tap(func(_ time.Duration, psdu []byte) {
		if f, err := parseFrame(slices.Clone(psdu[:len(psdu)-2])); err == nil {
			m.frames = append(m.frames, f)
		}
	})
	for i, config := range configs {
		if config.Channel = 20; config.PAN == 0 {
			config.PAN = 0x1234
		}
		err := m.Add(func(env mesh.Env, radio mac.Radio, ext mac.ExtAddr) (mesh.Network, error) {
			config.Ext = ext
			n, err := New(env, radio, config)
			if err != nil {
				return nil, err
			}
			var settings gateway.Config
			if i == 0 {
				settings.Prefix = testPrefix
			}
			g := gateway.New(env, n, settings)
			g.Watch(recorder{&m.messages[i]})
			m.nodes = append(m.nodes, n)
			return g, nil
		}).Boot()
		if err != nil {
			t.Fatal(err)
		}
	}
	m.Nodes[0].OnPacket = func(p ip6.Packet) { m.inbox = append(m.inbox, p) }
	m.Loop.Advance(quietTime)
	return m
}

func (m *testMesh) link(chain ...int) *testMesh {
	for i := 1; i < len(chain); i++ {
		m.Air.Link(m.Nodes[chain[i-1]].Radio, m.Nodes[chain[i]].Radio)
	}
	return m
}

func like(config Config, addresses ...uint16) (configs []Config) {
	for _, config.Address = range addresses {
		configs = append(configs, config)
	}
	return configs
}

func newLine(t *testing.T, config Config, addresses ...uint16) *testMesh {
	m := newMesh(t, like(config, addresses...)...)
	for i := 1; i < len(addresses); i++ {
		m.link(i-1, i)
	}
	return m
}

// send sends "hello" from endpoint 1 to 2, and waits until all is over.
func (m *testMesh) send(from int, message gateway.Message) (receipt gateway.Receipt, err error) {
	m.frames = nil
	clear(m.messages)
	message.Port, message.ReplyPort, message.Data = 2, 1, hello
	calls := 0
	if err := m.nodes[from].Send(message, func(r gateway.Receipt, e error) { receipt, err, calls = r, e, calls+1 }); err != nil {
		return receipt, err
	}
	if m.Loop.Advance(5 * time.Second); calls != 1 {
		m.t.Fatalf("done was called %d times", calls)
	}
	return receipt, err
}

func (m *testMesh) wantSent(from int, to gateway.Address) {
	m.t.Helper()
	if receipt, err := m.send(from, gateway.Message{To: to}); err != nil || !receipt.Acknowledged {
		m.t.Fatalf("to %#x: %+v, %v", to, receipt, err)
	}
}

func (m *testMesh) wantReceivers(want ...int) {
	m.t.Helper()
	var got []int
	for i, messages := range m.messages {
		for _, message := range messages {
			if got = append(got, i); message.Port != 2 || message.ReplyPort != 1 || string(message.Data) != "hello" {
				m.t.Errorf("node %d got %+v", i, message)
			}
		}
	}
	if !slices.Equal(got, want) {
		m.t.Errorf("nodes %v got it, want %v", got, want)
	}
}

func (m *testMesh) wantHops(want string) {
	m.t.Helper()
	got := ""
	for _, f := range m.frames {
		got += fmt.Sprintf(" %x>%x", f.macSrc, f.macDst)
	}
	if got != " "+want {
		m.t.Errorf("on the air:%s; want %s", got, want)
	}
}

func (m *testMesh) wantRest() {
	m.t.Helper()
	m.Loop.Advance(10 * time.Second)
	m.frames = nil
	if m.Loop.Advance(10 * time.Second); len(m.frames) > 0 {
		m.t.Fatalf("%d frames, long after", len(m.frames))
	}
}

func (m *testMesh) count(i int, name string) uint64 { return m.Nodes[i].Stats.Counter(name).Value() }

func TestNativeRoutingFloodsOnceThenRoutes(t *testing.T) {
	m := newLine(t, Config{AckControl: 0x42}, 1, 2, 3)
	if receipt, err := m.send(0, gateway.Message{To: 3}); err != nil || receipt != (gateway.Receipt{Acknowledged: true, Control: 0x42}) {
		t.Fatal(receipt, err)
	}
	m.wantHops("1>ffff 2>ffff 3>2 2>1")
	m.wantReceivers(2)
	m.wantSent(0, 3)
	m.wantHops("1>2 2>3 3>2 2>1")
	if receipt, err := m.send(0, gateway.Message{To: 3, Unconfirmed: true}); err != nil || receipt.Acknowledged {
		t.Fatal(receipt, err)
	}
	m.wantHops("1>2 2>3")
}

func TestAODVDiscoversFirst(t *testing.T) {
	m := newLine(t, Config{AODV: true, Key: &testKey, SecureCommands: true}, 1, 2, 3)
	m.wantSent(0, 3)
	m.wantHops("1>ffff 2>ffff 3>2 2>1 1>2 2>3 3>2 2>1")
	if slices.ContainsFunc(m.frames, func(f frame) bool { return !f.has(flagSecured) }) {
		t.Error("a frame is not secured")
	}
	if _, err := m.send(0, gateway.Message{To: 9}); !errors.Is(err, gateway.ErrUnreachable) {
		t.Error(err)
	}
	m.wantHops("1>ffff 2>ffff 3>ffff")
}

func TestRoutesHealWhenARelayDies(t *testing.T) {
	for _, aodv := range []bool{false, true} {
		m := newMesh(t, like(Config{AODV: aodv}, 1, 2, 3, 4, 5, 6)...).link(0, 1, 2, 3)
		m.wantSent(0, 4)
		m.link(1, 4, 5, 3)
		m.Nodes[2].Kill()
		failures := 0
		for _, err := m.send(0, gateway.Message{To: 4}); err != nil; _, err = m.send(0, gateway.Message{To: 4}) {
			if failures++; failures > 2*routeScore {
				t.Fatalf("AODV %v: %v", aodv, err)
			}
		}
		m.wantReceivers(3)
	}
}

func TestRouteErrorEndsTheRoute(t *testing.T) {
	m := newLine(t, Config{}, 1, 2, 3)
	m.wantSent(0, 3)
	delete(m.nodes[1].routes.byTarget, node3)
	if _, err := m.send(0, gateway.Message{To: 3}); err == nil {
		t.Error("no error")
	}
	m.wantHops("1>2 2>1")
	m.wantSent(0, 3)
}

func TestNonRoutingNodeIsNoRelay(t *testing.T) {
	for _, aodv := range []bool{false, true} {
		m := newLine(t, Config{AODV: aodv}, 1, 0x8002, 3)
		m.wantSent(0, 0x8002)
		m.wantSent(1, 3)
		_, _ = m.send(0, gateway.Message{To: 3})
		if r := m.nodes[0].routes.byTarget[node3]; r != nil {
			t.Errorf("AODV %v: route %+v", aodv, r)
		}
		if !aodv {
			m.wantReceivers(2) // it does pass floods on
		}
	}
}

func TestNoAckStormAcrossANonRoutingNode(t *testing.T) {
	m := newLine(t, Config{}, 1, 0x8002, 3)
	m.wantSent(0, 3)
	m.wantRest()
}

func TestBroadcastAndItsReach(t *testing.T) {
	m := newMesh(t, append(like(Config{}, 1, 2, 3, 4), Config{Address: 5, PAN: 0x9999})...).link(4, 0, 1, 2, 3, 1)
	for reach, want := range map[gateway.Reach][]int{gateway.WholeMesh: {1, 2, 3}, gateway.Neighbors: {1}, gateway.AnyNetwork: {1, 4}} {
		if receipt, err := m.send(0, gateway.Message{To: broadcast, Reach: reach}); err != nil || receipt.Acknowledged {
			t.Fatal(receipt, err)
		}
		m.wantReceivers(want...)
		if m.messages[1][0].Reach != reach {
			t.Errorf("reach %d arrived as %d", reach, m.messages[1][0].Reach)
		}
	}
}

func TestMulticastRadii(t *testing.T) {
	// Members are 1, 2, 3, 5 and 8; the sender's frame is not a relay, so it spends no radius.
	for _, c := range []struct {
		member, nonMember uint8
		want              []int
	}{{0, 0, []int{1}}, {1, 5, []int{1, 2}}, {3, 0, []int{1, 2, 3}}, {3, 1, []int{1, 2, 3, 5}}, {3, 2, []int{1, 2, 3, 5, 8}}} {
		configs := like(Config{Key: &testKey, MemberRadius: c.member, NonMemberRadius: c.nonMember}, 0, 1, 2, 3, 4, 5, 6, 7, 8)
		for _, i := range []int{1, 2, 3, 5, 8} {
			configs[i].Groups = []uint16{0x4321}
		}
		m := newMesh(t, configs...).link(0, 1, 2, 3, 4, 5, 6, 7, 8)
		if _, err := m.send(0, gateway.Message{To: 0x4321 | groupBit}); err != nil {
			t.Fatal(err)
		}
		m.wantReceivers(c.want...)
	}
}

// Atmel's non-members reach a group by AODV and unicast, which brd serves but does not do itself.
func TestMulticastEntersTheGroupByUnicast(t *testing.T) {
	configs := like(Config{AODV: true}, 1, 2, 3, 4)
	configs[2].Groups, configs[3].Groups = []uint16{7}, []uint16{7}
	m := newMesh(t, configs...).link(0, 1, 2, 3)
	n := m.nodes[0]
	n.discover(destination{7, true}, func(nextHop uint16, _ bool) {
		f := n.newFrame(7, hello, false)
		f.control, f.srcEndpoint, f.dstEndpoint = flagMulticast, 1, 2
		n.originate(&f, nextHop, func(mac.TxStatus) {})
	})
	m.Loop.Advance(3 * time.Second)
	m.wantHops("1>ffff 2>ffff 3>2 2>1 1>2 2>3 3>ffff")
	m.wantReceivers(2, 3)
}

func TestWrongSecurityIsDroppedAndCounted(t *testing.T) {
	for counter, sender := range map[string]Config{
		"lwmesh_rx_bad_mic":        {Address: 1, Key: &testKey, Cipher: XTEAA},
		"lwmesh_rx_wrong_security": {Address: 1},
	} {
		m := newMesh(t, sender, Config{Address: 2, Key: &testKey}).link(0, 1)
		if _, err := m.send(0, gateway.Message{To: 2}); err == nil || m.count(1, counter) != 1 || len(m.nodes[1].Nodes()) > 0 {
			t.Errorf("%s: %v", counter, err)
		}
		m.wantReceivers()
	}
}

func TestDuplicateWindow(t *testing.T) {
	var s source
	for i, step := range []struct {
		sequence uint8
		at       time.Duration
		isNew    bool
	}{{254, 0, true}, {254, 0, false}, {1, 0, true}, {255, 0, true}, {255, 0, false}, {254, 0, false}, {200, 0, true}, {200, duplicateTime, true}} {
		if s.isNew(step.sequence, step.at) != step.isNew {
			t.Errorf("step %d: %+v", i, s)
		}
	}
}

func datagram(to netip.Addr, port uint16, data []byte) ip6.Packet {
	b := ip6.Append(nil, lanHost, to, ip6.ProtoUDP, 64)
	for _, field := range []uint16{5000, port, uint16(8 + len(data)), 0} {
		b = binary.BigEndian.AppendUint16(b, field)
	}
	return ip6.Finish(append(b, data...))
}

func (m *testMesh) fromLAN(p ip6.Packet) ip6.Packet {
	m.inbox, m.frames = nil, nil
	m.Nodes[0].Send(p)
	if m.Loop.Advance(5 * time.Second); len(m.inbox) == 0 {
		return nil
	}
	return m.inbox[0]
}

var farNode = netip.MustParseAddr("fd00:2::ff:fe00:3")

func TestPingIsAProbeOverTheAir(t *testing.T) {
	for _, config := range []Config{{}, {Key: &testKey}, {AODV: true}} {
		m := newLine(t, config, 0, 2, 3)
		request := simnet.EchoRequest(lanHost, farNode, 7, 56)
		reply := m.fromLAN(request)
		if reply == nil || reply[40] != ip6.ICMPEchoReply || reply.Src() != farNode || !slices.Equal(reply[44:], request[44:]) {
			t.Fatalf("%+v: got %x", config, reply)
		}
		m.wantReceivers() // no application saw it
		if nodes := m.Nodes[0].Network.Nodes(); nodes[len(nodes)-1].Addresses[0] != farNode {
			t.Errorf("%+v", nodes)
		}
		m.Nodes[2].Kill()
		if reply := m.fromLAN(request); reply == nil || reply[40] != 1 || reply[41] != 3 {
			t.Errorf("%+v: from a dead node, got %x", config, reply)
		}
	}
}

func TestProbeOfANeighborIsNotRelayed(t *testing.T) {
	m := newMesh(t, like(Config{}, 0, 2, 3)...).link(1, 0, 2)
	for _, want := range []int{3, 2} {
		if m.fromLAN(simnet.EchoRequest(lanHost, farNode, 7, 8)) == nil || len(m.frames) != want {
			t.Errorf("%d frames, want %d", len(m.frames), want)
		}
	}
}

func TestUDPBothWays(t *testing.T) {
	m := newLine(t, Config{Key: &testKey}, 0, 2, 3)
	answer := func() ip6.Packet {
		m.inbox = nil
		m.wantSent(2, 0)
		if len(m.inbox) != 1 || m.inbox[0].Src() != farNode || !m.inbox[0].ChecksumOK(m.inbox[0].Upper()) {
			t.Fatalf("got %x", m.inbox)
		}
		return m.inbox[0]
	}
	if p := answer(); p.Dst() != m.Nodes[0].Addresses[0] || fmt.Sprintf("%x", p[40:46]) != "f0b1f0b2000d" {
		t.Errorf("with nobody to answer, got %x", p)
	}
	if p := m.fromLAN(datagram(farNode, 61618, hello)); p != nil || len(m.messages[2]) != 1 || m.messages[2][0].Port != 2 {
		t.Fatalf("got %x; the node got %+v", p, m.messages[2])
	}
	if p := answer(); p.Dst() != lanHost || binary.BigEndian.Uint16(p[42:]) != 5000 || string(p[48:]) != "hello" {
		t.Errorf("the answer is %x", p)
	}
	if m.Loop.Advance(6 * time.Minute); answer().Dst() == lanHost {
		t.Error("the flow has not ended")
	}
}

func TestICMPErrors(t *testing.T) {
	m := newLine(t, Config{Key: &testKey}, 0, 3)
	if p := m.fromLAN(datagram(farNode, 61617, make([]byte, 105))); p != nil {
		t.Errorf("a full message got %x", p)
	}
	for want, p := range map[string]ip6.Packet{
		"0200 00000099": datagram(farNode, 61617, make([]byte, 106)),
		"0104 00000000": datagram(farNode, 61616, hello),
		"0103 00000000": datagram(netip.MustParseAddr("fd00:2::ff:fe00:9"), 61617, hello),
	} {
		if got := m.fromLAN(p); got == nil || fmt.Sprintf("%x %x", got[40:42], got[44:48]) != want || !slices.Equal(got[48:], p) {
			t.Errorf("got %x, want %s", got, want)
		}
	}
}

func TestScanFromTheLANIsBounded(t *testing.T) {
	m := newLine(t, Config{}, 0, 2, 3)
	m.wantSent(0, 3)
	m.frames = nil
	for i := range 1000 {
		m.Nodes[0].Send(simnet.EchoRequest(lanHost, ip6.WithIID(testPrefix, Scheme.IID(gateway.Address(100+i))), 1, 8))
		m.Loop.Advance(time.Millisecond)
	}
	if floods := len(m.frames); floods > 3*9 || m.count(0, "gateway_drop_busy") < 980 {
		t.Errorf("%d frames", floods)
	}
	m.wantSent(0, 3)
}

func TestAddressesAsText(t *testing.T) {
	for _, c := range [][2]string{{"4", "0x0004"}, {"  0XABcd ", "0xabcd"}, {"Group-4321", "group-0x4321"}, {"10000", ""}, {"", ""}} {
		text, want := c[0], c[1]
		a, err := Scheme.Parse(text)
		if back, ok := Scheme.FromIID(Scheme.IID(a)); (err != nil) != (want == "") || err == nil && (Scheme.Format(a) != want || !ok || back != a) {
			t.Errorf("%q: %s, %v", text, Scheme.Format(a), err)
		}
	}
}
