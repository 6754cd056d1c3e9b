package thread

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

var (
	lamps    = netip.MustParseAddr("ff05::abcd")
	allLamps = []mesh.Pair{{Group: lamps}}
)

// lanPort is what a border router has asked of the LAN, and sent there.
type lanPort struct {
	*device
	wanted []mesh.Pair
	sent   int
}

func (p *lanPort) SetGroups(pairs []mesh.Pair) { p.wanted = pairs }
func (p *lanPort) Forward(ip6.Packet, bool)    { p.sent++ }

func (d *device) withLAN() *lanPort {
	p := &lanPort{device: d}
	p.plug()
	return p
}

func (p *lanPort) plug() {
	p.n.env.Proxy, p.wanted = p, nil
	p.n.SetLAN(mesh.LAN{Up: true})
}

func (p *lanPort) comesToWant(limit time.Duration, pairs []mesh.Pair) {
	p.t.Helper()
	p.within(limit, "the groups are asked of the LAN", func() bool { return slices.Equal(p.wanted, pairs) })
}

// wantArrivals sends a datagram through each sender, and demands that each listener gets it once.
func (w *world) wantArrivals(src netip.Addr, senders []*device, listeners ...*device) {
	w.t.Helper()
	p := udpPacket(src, lamps, 4000, 4000, []byte("on"))
	for _, d := range w.devices {
		d.inbox = nil
	}
	for _, d := range senders {
		d.Send(p)
	}
	w.run(time.Minute)
	for i, d := range listeners {
		if len(d.inbox) != 1 || !slices.Equal(d.inbox[0], p) {
			w.t.Fatalf("listener %d got %x\n%s", i, d.inbox, w)
		}
	}
}

func TestRegisteredGroupsCrossTheBorder(t *testing.T) {
	w := newWorld(t, 1, air.Config{Ideal: true})
	line := w.line(3)
	lan, far := line[0].withLAN(), line[2]
	sleeper, minimal, own := w.child(SleepyEndDevice, far), w.child(MinimalEndDevice, line[1]), w.child(SleepyEndDevice, line[0])
	w.wantArrivals(lanHost, line[:1])
	if lan.counter("mpl_tx_data") > 0 || lan.counter("multicast_no_listener") != 1 {
		t.Fatal("a group without listeners was flooded")
	}

	sleeper.Join(allLamps)
	lan.comesToWant(10*time.Second, allLamps)
	listeners := []*device{sleeper, minimal, own, far}
	for _, d := range listeners {
		d.Join(allLamps)
	}
	w.run(2 * time.Hour) // twice the timeout
	w.wantArrivals(lanHost, line[:1], listeners...)
	w.wantArrivals(sleeper.address(), []*device{sleeper}, listeners[1:]...)
	w.wantArrivals(lan.address(), line[:1], listeners...)
	status := lan.n.Status()
	if lan.sent != 2 || len(status.Groups) != 1 || len(status.Groups[0].Listeners) != 3 || status.Thread.BackboneRouter != status.Thread.RLOC16 {
		t.Fatalf("%d packets went to the LAN, and the status shows %v", lan.sent, status.Groups)
	}

	own.Join(nil)
	w.run(5 * time.Second)
	lan.boot()
	lan.plug()
	lan.comesToWant(30*time.Second, allLamps)
	w.wantArrivals(lanHost, line[:1], sleeper, minimal, far)
	for _, d := range listeners {
		d.Join(nil)
	}
	lan.comesToWant(time.Hour, nil)
}

func TestOnlyOneBorderRouterForwards(t *testing.T) {
	for seed := range uint64(4) {
		w := newWorld(t, seed, air.Config{Ideal: true})
		leader := w.add(RouterEligible).boot().becomes(roleLeader)
		one, other := w.addBorderRouter(leader).boot().becomes(roleRouter), w.addBorderRouter(leader).boot().becomes(roleRouter)
		leader.Join(allLamps)
		primary, secondary := one.withLAN(), other.withLAN()
		if w.run(30 * time.Second); other.n.groups.isPrimary() {
			primary, secondary = secondary, primary
		}
		check := func() {
			t.Helper()
			primary.sent, secondary.sent = 0, 0
			w.wantArrivals(lanHost, []*device{one, other}, leader)
			w.wantArrivals(leader.address(), []*device{leader})
			if !slices.Equal(primary.wanted, allLamps) || len(secondary.wanted) > 0 || primary.sent != 1 || secondary.sent != 0 {
				t.Fatalf("seed %d: they want %v and %v, and sent %d and %d", seed, primary.wanted, secondary.wanted, primary.sent, secondary.sent)
			}
		}
		check()

		primary.n.SetLAN(mesh.LAN{})
		secondary.comesToWant(20*time.Second, allLamps)
		primary, secondary = secondary, primary
		secondary.plug()
		check()

		primary.Kill()
		secondary.comesToWant(5*time.Minute, allLamps)
		primary, secondary = secondary, primary
		secondary.boot()
		secondary.plug()
		w.run(3 * time.Minute)
		check()
	}
}

func TestBadRegistrationsAreRefused(t *testing.T) {
	const status, timeout, addresses, session = 4, 11, 14, 15
	w := newWorld(t, 1, air.Config{Ideal: true})
	line := w.line(2)
	lan := line[0].withLAN()
	w.run(time.Second)
	register := func(to *device, request tlv.List) (answer tlv.List) {
		line[1].n.tmf.Post(coap.Message{To: managementPortOf(to.n.locator(to.n.rloc)), Path: "n/mr", Payload: request},
			func(r coap.Response, _ error) { answer = slices.Clone(r.Payload) })
		w.run(time.Second)
		return answer
	}
	listing := func(groups ...netip.Addr) (l tlv.List) {
		var value []byte
		for _, group := range groups {
			value = append(value, group.AsSlice()...)
		}
		return l.Append(addresses, value)
	}
	answer := func(code uint8, failed tlv.List) tlv.List {
		return append(tlv.List(nil).AppendU8(status, code), failed...)
	}
	for i, c := range []struct{ request, want tlv.List }{
		{nil, answer(6, nil)},
		{tlv.List(nil).Append(addresses, make([]byte, 17)), answer(6, nil)},
		{listing(slices.Repeat([]netip.Addr{lamps}, 16)...), answer(6, nil)},
		{listing(lamps).AppendU16(session, 1), answer(6, nil)},
		{listing(lanHost, lamps, realmAllNodes), answer(2, listing(lanHost, realmAllNodes))},
		{listing(lamps).AppendU32(timeout, 0), answer(0, nil)}, // only a commissioner can end it
	} {
		if got := register(line[0], c.request); !slices.Equal(got, c.want) {
			t.Errorf("request %d: got %x, want %x", i, got, c.want)
		}
	}
	if !slices.Equal(lan.wanted, allLamps) {
		t.Fatalf("the LAN is asked for %v", lan.wanted)
	}
	for group := lamps.Next(); len(lan.wanted) < 256; group = group.Next() {
		register(line[0], listing(group))
	}
	if extra := netip.MustParseAddr("ff0e::1"); !slices.Equal(register(line[0], listing(lamps, extra)), answer(4, listing(extra))) {
		t.Error("a full table takes another group")
	}
	lan.n.SetLAN(mesh.LAN{})
	if got := register(line[0], listing(lamps)); !slices.Equal(got, answer(5, nil)) {
		t.Errorf("a secondary answers %x", got)
	}
}
