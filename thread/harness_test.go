package thread

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

var (
	testPrefix  = netip.MustParsePrefix("fd00:1::/64")
	lanHost     = netip.MustParseAddr("fd00:aaaa::1")
	testDataset = dataset.Random(rand.New(rand.NewPCG(1, 1))).WithChannel(15)
)

type world struct {
	*simnet.World
	t       testing.TB
	devices []*device
	pings   uint32
}

// device is a node with its host, which keeps what it is given.
type device struct {
	*simnet.Node
	*world
	n      *Node
	config Config
	host   mesh.Addressing
	inbox  []ip6.Packet
	// diskDelay is added to each write.
	diskDelay time.Duration
}

type slowStore struct {
	mesh.Store
	loop  *loop.Loop
	delay time.Duration
}

func (s slowStore) Save(record string, value any, durable func()) {
	s.Store.Save(record, value, func() {
		if durable != nil {
			s.loop.After(s.delay, durable)
		}
	})
}

type watchedHost struct {
	mesh.Host
	d *device
}

func (h watchedHost) SetAddressing(a mesh.Addressing) {
	h.d.host = a
	h.Host.SetAddressing(a)
}

func newWorld(t testing.TB, seed uint64, medium air.Config) *world {
	return &world{World: simnet.New(seed, medium), t: t}
}

// add returns a device that is off, in range of those given.
func (w *world) add(mode Mode, near ...*device) *device {
	d := &device{world: w, config: Config{Mode: mode, Seed: testDataset}}
	d.Node = w.Add(func(env mesh.Env, radio mac.Radio, ext mac.ExtAddr) (network mesh.Network, err error) {
		d.config.Ext, env.Host = ext, watchedHost{env.Host, d}
		if d.diskDelay > 0 {
			env.Store = slowStore{env.Store, env.Loop, d.diskDelay}
		}
		d.n, err = New(env, radio, d.config)
		return d.n, err
	})
	d.OnPacket = func(p ip6.Packet) { d.inbox = append(d.inbox, p) }
	w.devices = append(w.devices, d)
	d.near(near...)
	return d
}

func (w *world) addBorderRouter(near ...*device) *device {
	d := w.add(RouterEligible, near...)
	d.config.BorderRouter, d.config.Prefix = true, testPrefix
	return d
}

// leader returns a border router that leads.
func (w *world) leader() *device { return w.addBorderRouter().boot().becomes(roleLeader) }

// child returns a device that has attached, and registered its address.
func (w *world) child(mode Mode, near ...*device) *device {
	d := w.add(mode, near...).boot().becomes(roleChild)
	w.run(2 * time.Second)
	return d
}

func (w *world) router(near ...*device) *device {
	d := w.add(RouterEligible, near...).boot().becomes(roleRouter)
	w.run(10 * time.Second)
	return d
}

// line returns a leading border router, and routers that each hear only the one before and after.
func (w *world) line(length int) []*device {
	line := []*device{w.leader()}
	for len(line) < length {
		line = append(line, w.router(line[len(line)-1]))
	}
	return line
}

func (w *world) run(d time.Duration) { w.Loop.Advance(d) }

// within returns how long it took for the condition to hold.
func (w *world) within(limit time.Duration, what string, holds func() bool) time.Duration {
	w.t.Helper()
	start := w.Loop.Now()
	for !holds() {
		if w.Loop.Now()-start > limit {
			w.t.Fatalf("not within %v: %s\n%s", limit, what, w)
		}
		w.run(50 * time.Millisecond)
	}
	return w.Loop.Now() - start
}

func (w *world) String() string {
	var b strings.Builder
	for i, d := range w.devices[:min(len(w.devices), 40)] {
		if d.Network != nil {
			fmt.Fprintf(&b, "%d: %v %04x in %08x, %d routers, %d children, %v\n",
				i, d.n.role, d.n.rloc, d.n.leader.Partition, d.n.routes.IDs().Len(), d.n.children.count, d.troubles())
		}
	}
	return b.String()
}

func (w *world) living() []*device {
	return slices.DeleteFunc(slices.Clone(w.devices), func(d *device) bool { return d.Network == nil })
}

// united reports whether the devices that are on form one partition, whose leader is among them.
func (w *world) united() bool {
	living := w.living()
	return slices.ContainsFunc(living, func(d *device) bool { return d.n.role == roleLeader }) &&
		!slices.ContainsFunc(living, func(d *device) bool {
			return !d.n.attached() || d.n.data.stale || d.n.memory.resuming || !d.n.samePartition(living[0].n.leader)
		})
}

func (d *device) near(others ...*device) {
	for _, other := range others {
		d.Air.Link(d.Radio, other.Radio)
	}
}

func (d *device) apart(others ...*device) {
	for _, other := range others {
		d.Air.Unlink(d.Radio, other.Radio)
	}
}

func (d *device) boot() *device {
	d.t.Helper()
	if err := d.Boot(); err != nil {
		d.t.Fatal(err)
	}
	return d
}

func (d *device) becomes(r role) *device {
	d.t.Helper()
	d.within(5*time.Minute, "a device becomes "+r.String(), func() bool { return d.n.role == r })
	return d
}

func (d *device) counter(name string) uint64 {
	d.t.Helper()
	value, exists := d.Stats.Values()[name]
	if !exists {
		d.t.Fatalf("there is no counter %s", name)
	}
	return value
}

func (d *device) troubles() (list []string) {
	for name, value := range d.Stats.Values() {
		if value > 0 && !strings.Contains(name, "frames") && !strings.Contains(name, "polls") {
			list = append(list, fmt.Sprint(strings.TrimPrefix(name, "thread_"), "=", value))
		}
	}
	slices.Sort(list)
	return list
}

func (d *device) address() netip.Addr {
	d.t.Helper()
	if len(d.Addresses) == 0 {
		d.t.Fatalf("a device has no address\n%s", d.world)
	}
	return d.Addresses[0]
}

// got reports whether the host has had an ICMPv6 message of a type and code.
func (d *device) got(kind, code uint8) bool {
	return slices.ContainsFunc(d.inbox, func(p ip6.Packet) bool {
		m, isICMP := p.ICMP()
		return isICMP && m[0] == kind && m[1] == code && p.ChecksumOK(p.Upper())
	})
}

// ping sends through the device as its host would, and reports whether an answer comes within limit.
func (d *device) ping(src, dst netip.Addr, size int, limit time.Duration) bool {
	d.pings++
	d.inbox = nil
	d.Send(simnet.EchoRequest(src, dst, d.pings, size))
	for end := d.Loop.Now() + limit; d.Loop.Now() < end; {
		d.run(10 * time.Millisecond)
		if slices.ContainsFunc(d.inbox, func(p ip6.Packet) bool {
			m, isICMP := p.ICMP()
			return isICMP && m[0] == ip6.ICMPEchoReply && binary.BigEndian.Uint32(m[4:]) == d.pings && len(m) == 8+size
		}) {
			return true
		}
	}
	return false
}

// reaches demands that a small and a full packet from the LAN are answered at the first try.
func (d *device) reaches(others ...*device) {
	d.t.Helper()
	for _, other := range others {
		for _, size := range []int{16, 1232} {
			if !d.ping(lanHost, other.address(), size, 5*time.Second) {
				d.t.Fatalf("%04x does not answer %d bytes\n%s", other.n.rloc, size, d.world)
			}
		}
	}
}

// reachesAgain demands that some ping from the LAN is answered within limit.
func (d *device) reachesAgain(other *device, limit time.Duration) {
	d.t.Helper()
	took := d.within(limit, "an answer to a ping", func() bool {
		return len(other.Addresses) > 0 && d.ping(lanHost, other.address(), 16, 1200*time.Millisecond)
	})
	if took > limit {
		d.t.Fatalf("an answer only after %v\n%s", took, d.world)
	}
}

func udpPacket(src, dst netip.Addr, srcPort, dstPort uint16, payload []byte) ip6.Packet {
	b := ip6.Append(nil, src, dst, ip6.ProtoUDP, ip6.DefaultHopLimit)
	for _, field := range []uint16{srcPort, dstPort, uint16(udpHeaderLen + len(payload)), 0} {
		b = binary.BigEndian.AppendUint16(b, field)
	}
	return ip6.Finish(append(b, payload...))
}

// record adds a listener within the node, and returns what it will get.
func (d *device) record(port uint16) *[]string {
	var payloads []string
	d.n.listen(listener{port: port, receive: func(g *datagram) { payloads = append(payloads, string(g.payload)) }})
	return &payloads
}
