package ncp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/spinel"
)

var (
	ownPrefix = netip.MustParsePrefix("fd00:1::/64")
	lanHost   = netip.MustParseAddr("fd00:2::1")
	lamp      = netip.MustParseAddr("fd00:1::7")
	home      = network(1)
)

func network(seed uint64) dataset.Dataset {
	return dataset.Random(rand.New(rand.NewPCG(seed, 0))).WithMeshLocalPrefix(netip.PrefixFrom(dongleEID, 64)).
		WithChannel(15).WithActiveTimestamp(dataset.NewTimestamp(5, 0, false))
}

// testHost is the stack above the node.
type testHost struct {
	addressing mesh.Addressing
	delivered  [][]byte
}

func (h *testHost) Deliver(packet []byte)           { h.delivered = append(h.delivered, bytes.Clone(packet)) }
func (h *testHost) SetAddressing(a mesh.Addressing) { h.addressing = a }

// bench runs a node in virtual time, and stands for the client between it and the fake.
type bench struct {
	*Node
	testHost
	t        testing.TB
	loop     *loop.Loop
	line     *loop.Loop // a fork that is closed with each connection
	dongle   *fake
	disk     mesh.Disk
	counters stats.Set
	// lose says which requests get no answer.
	lose   func(spinel.Frame) bool
	resets int
}

func newBench(t testing.TB) *bench {
	b := &bench{t: t, loop: loop.NewVirtual(1), disk: mesh.Disk{}, lose: func(spinel.Frame) bool { return false }}
	b.line = b.loop.Fork()
	b.dongle = newFake(func(f spinel.Frame) { b.line.After(time.Millisecond, func() { events{b.Node}.Notified(f) }) })
	return b
}

// start runs a new node on the bench's disk and dongle, for a second.
func (b *bench) start(config Config) *bench {
	b.t.Helper()
	b.line.Close()
	if b.Node != nil {
		b.env.Loop.Close()
	}
	l := b.loop.Fork()
	node, err := New(mesh.Env{Loop: l, Host: &b.testHost, Store: b.disk.Open(l), Stats: &b.counters, Log: slog.New(slog.DiscardHandler)}, config)
	if err != nil {
		b.t.Fatal(err)
	}
	b.Node, node.client = node, client{b}
	b.connect()
	b.loop.Advance(time.Second)
	return b
}

func routerConfig() Config { return Config{BorderRouter: true, Prefix: ownPrefix, Seed: home} }

func leading(t testing.TB) *bench { return newBench(t).start(routerConfig()).attach() }

func (b *bench) attach() *bench {
	b.dongle.attach(roleLeader)
	b.loop.Advance(2 * time.Second)
	return b
}

func (b *bench) connect() {
	b.line = b.loop.Fork()
	events{b.Node}.Connected(spinel.Connection{})
}

type client struct{ *bench }

func (client) Run(context.Context)  {}
func (c client) Reboot(cause error) { c.Reset(cause) }

func (c client) Reset(cause error) {
	c.resets++
	c.line.Close()
	c.dongle.restart()
	events{c.Node}.Disconnected(cause)
	c.loop.After(200*time.Millisecond, c.connect)
}

func (c client) Request(f spinel.Frame, timeout time.Duration, done func(spinel.Frame, error)) {
	if c.lose(f) {
		c.line.After(timeout, func() { done(spinel.Frame{}, errors.New("no reply")) })
		return
	}
	reply := c.dongle.handle(f)
	c.line.After(2*time.Millisecond, func() { done(reply, nil) })
}

func (b *bench) wantCount(name string, want uint64) {
	b.t.Helper()
	if got, exists := b.counters.Values()[name]; got != want || !exists {
		b.t.Errorf("%s is %d, want %d", name, got, want)
	}
}

// wantRegistered takes the prefixes and then the routes, each with its flags.
func (b *bench) wantRegistered(want string) {
	b.t.Helper()
	var lists []string
	for _, p := range []spinel.Property{propPrefixes, propRoutes} {
		var texts []string
		for _, item := range b.dongle.registered[p] {
			texts = append(texts, fmt.Sprintf("%s/%d %02x", netip.AddrFrom16([16]byte(item)), item[16], item[18]))
		}
		slices.Sort(texts)
		lists = append(lists, strings.Join(texts, ", "))
	}
	if got := strings.Join(lists, "; "); got != want {
		b.t.Errorf("registered %q, want %q", got, want)
	}
}

// wantNetwork checks the node, its disk and the dongle.
func (b *bench) wantNetwork(active, replaced dataset.Dataset) {
	b.t.Helper()
	stored, _, err := threadrule.LoadDatasets(b.env.Store.Load)
	if err != nil || !stored.Active.Equal(active) || !stored.Replaced.Equal(replaced) || !b.Datasets().Active.Equal(active) {
		b.t.Errorf("stored %v, replacing %v (%v); want %v and %v", stored.Active, stored.Replaced, err, active, replaced)
	}
	if !bytes.Equal(b.dongle.values[propActiveDataset], active.Bytes()) || !b.dongle.on(propStackUp) || !b.Radio().Ready {
		b.t.Errorf("the dongle does not run %v: %+v", active, b.Radio())
	}
}

func udp(src, dst netip.Addr, port uint16, payload string) ip6.Packet {
	b := ip6.Append(nil, src, dst, ip6.ProtoUDP, 64)
	b = append(b, 0xc0, 0, byte(port>>8), byte(port), 0, byte(udpHeaderLen+len(payload)), 0, 0)
	return ip6.Finish(append(b, payload...))
}

func (b *bench) fromMesh(packet []byte) {
	events{b.Node}.Notified(spinel.Frame{Command: spinel.CmdIs, Property: propPackets, Value: appendData(nil, packet)})
}
