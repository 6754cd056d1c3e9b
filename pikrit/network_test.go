package pikrit

import (
	"bytes"
	"errors"
	"math/rand/v2"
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

const button gateway.Address = 0xb07700ee

var testKey = mac.Key{1}

// address returns that of the node with an index. Node 0 is the coordinator.
func address(i int) gateway.Address {
	if i == 0 {
		return Coordinator
	}
	return 0xa1b20001 + gateway.Address(i)
}

type testMesh struct {
	*simnet.World
	t        *testing.T
	nodes    map[int]*Node
	messages map[int][]gateway.Message
	listed   []gateway.Address
}

type recorder struct {
	m *testMesh
	i int
}

func (r recorder) Received(m gateway.Message) {
	m.Data = slices.Clone(m.Data)
	r.m.messages[r.i] = append(r.m.messages[r.i], m)
}
func (recorder) Reachable(gateway.Address, bool) {}

func newMesh(t *testing.T, loss float64, size int) *testMesh {
	m := &testMesh{World: simnet.New(1, air.Config{RxLoss: loss}), t: t, nodes: map[int]*Node{}, messages: map[int][]gateway.Message{}}
	for i := range size {
		if m.add(Config{Address: address(i)}, testKey); i > 0 {
			m.listed = append(m.listed, address(i))
		}
	}
	return m
}

func (m *testMesh) add(config Config, key mac.Key) int {
	i := len(m.Nodes)
	m.Add(func(env mesh.Env, radio mac.Radio, ext mac.ExtAddr) (mesh.Network, error) {
		var settings gateway.Config
		if config.Secured = true; i == 0 {
			config.Nodes, config.PassiveNodes = m.listed, []gateway.Address{button}
			settings.Prefix = netip.MustParsePrefix("fd00:2::/64")
		}
		link, err := mac.New(env, radio, mac.Config{Channel: 20, PAN: 1, Ext: ext, Key: &key})
		if err == nil {
			m.nodes[i], err = New(env, link, config)
		}
		if err != nil {
			return nil, err
		}
		g := gateway.New(env, m.nodes[i], settings)
		g.Watch(recorder{m, i})
		return g, nil
	})
	return i
}

func (m *testMesh) link(chain ...int) *testMesh {
	for i := 1; i < len(chain); i++ {
		m.Air.Link(m.Nodes[chain[i-1]].Radio, m.Nodes[chain[i]].Radio)
	}
	return m
}

// settle boots the nodes that are off, and lets time pass.
func (m *testMesh) settle(d time.Duration) *testMesh {
	for _, n := range m.Nodes {
		if n.Network == nil {
			if err := n.Boot(); err != nil {
				m.t.Fatal(err)
			}
		}
	}
	m.Loop.Advance(d)
	return m
}

func settledLine(t *testing.T, loss float64, size int) *testMesh {
	m := newMesh(t, loss, size)
	for i := 1; i < size; i++ {
		m.link(i-1, i)
	}
	return m.settle(30 * time.Second)
}

// await runs until an operation has ended, and returns how.
func (m *testMesh) await(begin func(done func(error)) error) error {
	var results []error
	if err := begin(func(err error) { results = append(results, err) }); err != nil {
		return err
	}
	for deadline := m.Loop.Now() + time.Hour; len(results) == 0 && m.Loop.Now() < deadline; {
		m.Loop.Advance(200 * time.Millisecond)
	}
	if m.Loop.Advance(200 * time.Millisecond); len(results) != 1 {
		m.t.Fatalf("done was called with %v", results)
	}
	return results[0]
}

func (m *testMesh) probe(from, to int) error {
	return m.await(func(done func(error)) error { return m.nodes[from].Probe(address(to), done) })
}

func (m *testMesh) wantAnswers(nodes ...int) {
	m.t.Helper()
	for _, i := range nodes {
		if err := m.probe(0, i); err != nil {
			m.t.Fatalf("at %v, node %d: %v", m.Loop.Now(), i, err)
		}
	}
}

func (m *testMesh) send(from int, message gateway.Message) error {
	clear(m.messages)
	message.Data = []byte("hello")
	return m.await(func(done func(error)) error {
		return m.nodes[from].Send(message, func(_ gateway.Receipt, err error) { done(err) })
	})
}

func (m *testMesh) wantMessage(err error, at int, from gateway.Address, port uint16) {
	m.t.Helper()
	if got := m.messages[at]; err != nil || len(m.messages) != 1 || len(got) != 1 || got[0].From != from || got[0].Port != port || string(got[0].Data) != "hello" {
		m.t.Fatalf("%v; messages: %+v", err, m.messages)
	}
}

func (m *testMesh) sendBulk(from, to int, data []byte, progress func(int)) error {
	clear(m.messages)
	return m.await(func(done func(error)) error {
		_, err := m.nodes[from].SendBulk(address(to), data, progress, done)
		return err
	})
}

func (m *testMesh) count(i int, name string) uint64 { return m.Nodes[i].Stats.Counter(name).Value() }

func randomBytes(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

func TestSearchFindsListedNodesWithinFourHops(t *testing.T) {
	m := newMesh(t, 0, 6).link(0, 1, 2, 3, 4, 5)
	stranger, wrongKey := m.add(Config{Address: 0x77}, testKey), m.add(Config{Address: 0x78}, mac.Key{2})
	m.listed = append(m.listed, 0x78)
	m.link(stranger, 0, wrongKey).settle(5*time.Second).wantAnswers(1, 2, 3, 4)
	for _, i := range []int{5, stranger, wrongKey} {
		if m.nodes[i].State() != "detached" {
			t.Errorf("node %d has a routing address", i)
		}
	}
	if err := m.probe(0, 5); !errors.Is(err, gateway.ErrUnreachable) || m.count(wrongKey, "mac_rx_bad_mic") == 0 {
		t.Error(err)
	}
	if far := m.nodes[0].Nodes()[3]; far.Hops != 4 || *far.Via != address(1) || *far.Parent != address(3) {
		t.Errorf("%+v", far)
	}
}

func TestMessagesOfEachKind(t *testing.T) {
	m := settledLine(t, 0, 4)
	for _, port := range []uint16{solidPort, 0, 4711} {
		m.wantMessage(m.send(0, gateway.Message{To: address(3), Port: port}), 3, Coordinator, port)
		m.wantMessage(m.send(3, gateway.Message{To: Coordinator, Port: port}), 0, address(3), port)
		m.wantMessage(m.send(3, gateway.Message{To: address(2), Port: port}), 2, address(3), port)
	}
	m.wantMessage(m.send(0, gateway.Message{To: address(1), Port: 1, Reach: gateway.Neighbors}), 1, Coordinator, 1)
	if err := m.send(3, gateway.Message{To: address(1)}); !errors.Is(err, gateway.ErrUnreachable) {
		t.Errorf("a direct message over two hops: %v", err)
	}
	if err := m.nodes[0].Send(gateway.Message{To: address(1), Data: make([]byte, 81)}, nil); !errors.Is(err, gateway.ErrTooBig) {
		t.Error(err)
	}
}

func TestPassiveParticipant(t *testing.T) {
	m := settledLine(t, 0, 3)
	listed := m.add(Config{Address: button, Partner: address(2)}, testKey)
	unlisted := m.add(Config{Address: button + 1, Partner: address(2)}, testKey)
	m.link(listed, 2, unlisted).settle(time.Second)
	m.wantMessage(m.send(listed, gateway.Message{To: Coordinator, Port: solidPort}), 0, button, solidPort)
	if err := m.send(unlisted, gateway.Message{To: Coordinator}); err != nil || len(m.messages) > 0 || m.count(0, "pikrit_rx_unknown_node") != 1 {
		t.Errorf("%v, %v", err, m.messages)
	}
	if last := m.nodes[0].Nodes()[2]; last.Address != button || *last.Parent != address(2) {
		t.Errorf("%+v", last)
	}
}

func TestRoutesRepairWhenARelayDies(t *testing.T) {
	for _, learnt := range []time.Duration{0, 3 * time.Minute} {
		m := newMesh(t, 0, 6).link(0, 1, 2).link(0, 3, 4, 5).settle(20 * time.Second)
		m.link(5, 2).Loop.Advance(learnt)
		m.Nodes[1].Kill()
		if err := m.probe(0, 2); learnt == 0 && err != nil {
			m.Loop.Advance(10 * time.Second) // only a search can find the way
			m.wantAnswers(2)
		} else if err != nil {
			t.Fatal(err)
		}
		m.wantMessage(m.send(2, gateway.Message{To: Coordinator, Port: 1}), 0, address(2), 1)
		m.settle(5 * time.Minute)
		if got := m.nodes[0].coordinator.state.routeTo(m.nodes[2].self); got.len() != 2 {
			t.Errorf("with the relay back, the route is %v", got)
		}
	}
}

func TestAssignmentsSurviveRestartsAndAreNotReusedSoon(t *testing.T) {
	m := settledLine(t, 0, 4)
	hops := []hop{m.nodes[1].self, m.nodes[2].self, m.nodes[3].self}
	for _, n := range m.Nodes {
		n.Kill()
	}
	newcomer := m.add(Config{Address: 5}, testKey)
	m.listed = []gateway.Address{5, address(2), address(1)}
	m.link(0, newcomer).settle(5*time.Second).wantAnswers(1, 2)
	if got := []hop{m.nodes[1].self, m.nodes[2].self, m.nodes[3].self}; !slices.Equal(got, hops) || m.nodes[newcomer].self != 5 {
		t.Errorf("were %v, are %v; the newcomer has %d", hops, got, m.nodes[newcomer].self)
	}
	if err := m.probe(3, 0); err == nil {
		t.Error("a node that is no longer listed is answered")
	}
}

func TestWeightedPathsKeepTheHopLimit(t *testing.T) {
	s := linkState{links: map[[2]hop]link{}}
	both := func(a, b hop, quality uint8) { s.report(a, b, quality); s.report(b, a, quality) }
	for h := hop(1); h < 6; h++ {
		both(h, h+1, 255)
	}
	both(1, 5, 10)
	if s.routeTo(5) != (route{2, 3, 4, 5}) || s.routeTo(6) != (route{5, 6}) {
		t.Errorf("%v and %v", s.routeTo(5), s.routeTo(6))
	}
	if l := (link{quality: [2]uint8{200, 100}, losses: 0b101, frames: rankWindow}); l.rank() != 60 {
		t.Errorf("rank %d", l.rank())
	}
}

func TestFullNetwork(t *testing.T) {
	m := newMesh(t, 0.05, MaxNodes+1)
	for i := 1; i <= MaxNodes; i++ {
		m.link((i-1)/4, i)
	}
	m.settle(30 * time.Minute)
	for i := 1; i <= MaxNodes; i++ {
		m.wantAnswers(i)
	}
}

func TestFileCrossesFourLossyHops(t *testing.T) {
	m := settledLine(t, 0.1, 5)
	for _, c := range []struct{ from, to, size int }{{0, 4, 256 << 10}, {4, 0, 616}, {0, 4, 0}, {3, 4, 5000}} {
		data, confirmed, start := randomBytes(c.size), -1, m.Loop.Now()
		err := m.sendBulk(c.from, c.to, data, func(bytes int) { confirmed = bytes })
		if got := m.messages[c.to]; err != nil || confirmed != c.size || len(got) != 1 || !got[0].Bulk || !bytes.Equal(got[0].Data, data) {
			t.Fatalf("%+v: %v, %d confirmed, %d messages", c, err, confirmed, len(got))
		}
		t.Logf("%+v took %v", c, m.Loop.Now()-start)
	}
}

func TestTransferRetransmitsOverAnotherRoute(t *testing.T) {
	m := newMesh(t, 0, 5).link(0, 1, 2).link(0, 3, 4, 2).settle(3 * time.Minute)
	data := make([]byte, 20_000)
	err := m.sendBulk(0, 2, data, func(confirmed int) {
		if confirmed > 5000 {
			m.Loop.After(30*time.Millisecond, m.Nodes[1].Kill)
		}
	})
	if err != nil || len(m.messages[2]) != 1 || !bytes.Equal(m.messages[2][0].Data, data) || m.count(0, "pikrit_bulk_retransmissions") == 0 {
		t.Fatal(err, len(m.messages[2]))
	}
}

func TestGapInAUnitGetsAWrongChecksum(t *testing.T) {
	n, data := settledLine(t, 0, 2).nodes[1], []byte("aabbccdd")
	n.initiate(Coordinator, domainBulkB, bulkFrame{perUnit: 3, value: 8})
	for _, step := range []struct {
		offsets []int
		right   bool
	}{{[]int{0, 4}, false}, {[]int{0, 2, 4}, true}} {
		var answer bulkFrame
		for _, offset := range step.offsets {
			n.transfer(Coordinator, domainBulkB, bulkFrame{stageTransfer, 3, uint32(offset), data[offset : offset+2]}, func(a bulkFrame) { answer = a })
		}
		if answer.stage != stageChecksum || (answer.value == unitChecksum(0, data[:6])) != step.right {
			t.Errorf("%v: %+v", step.offsets, answer)
		}
	}
}

func TestFailedTransferSaysSoAndLeavesNothing(t *testing.T) {
	m := settledLine(t, 0, 3)
	err := m.sendBulk(0, 2, randomBytes(20_000), func(int) { m.Nodes[1].Kill() })
	m.Loop.Advance(receiverTime)
	if !errors.Is(err, gateway.ErrUnreachable) || len(m.messages) > 0 || len(m.nodes[2].receiving) > 0 || m.count(2, "pikrit_bulk_failed") != 1 {
		t.Errorf("%v, %d messages", err, len(m.messages))
	}
}

func TestSenderHearsOfSuccessOnlyOnceTheDataIsKept(t *testing.T) {
	for _, outcome := range []struct{ disk, sender error }{{nil, nil}, {errors.New("disk full"), errBrokeOff}} {
		m, kept := settledLine(t, 0, 2), 0
		m.nodes[1].config.Keep = func(_ gateway.Address, _ []byte, done func(error)) {
			m.Loop.After(5*time.Second, func() { kept++; done(outcome.disk) }) // long enough for a retransmission
		}
		if err := m.sendBulk(0, 1, randomBytes(1000), func(int) {}); !errors.Is(err, outcome.sender) || kept != 1 {
			t.Errorf("%v, after keeping it %d times", err, kept)
		}
	}
}

func TestBoundDomainGetsAnErrorFrame(t *testing.T) {
	m := settledLine(t, 0, 2)
	for _, want := range []error{nil, errRefused} {
		cancel, _ := m.nodes[0].SendBulk(address(1), randomBytes(100_000), func(int) {}, nil)
		m.Loop.Advance(time.Second)
		cancel()
		m.Loop.Advance(time.Second)
		if err := m.sendBulk(0, 1, randomBytes(100), func(int) {}); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestPingFromTheLAN(t *testing.T) {
	m := settledLine(t, 0, 4)
	var kinds []uint8
	m.Nodes[0].OnPacket = func(p ip6.Packet) { kinds = append(kinds, p[40]) }
	for range 2 {
		m.Nodes[0].Send(simnet.EchoRequest(netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("fd00:2::a1b2:4"), 1, 56))
		m.Loop.Advance(10 * time.Second)
		m.Nodes[3].Kill()
	}
	if !slices.Equal(kinds, []uint8{ip6.ICMPEchoReply, ip6.AddressUnreachable.Type}) {
		t.Errorf("got %v", kinds)
	}
}
