package thread

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/netdata"
)

func inPrefix(i int) netip.Addr { return ip6.WithIID(testPrefix, iidFrom(uint64(i))) }

func TestAddressIsAskedForOnce(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	line := w.line(3)
	d := w.child(SleepyEndDevice, line[2])
	line[0].reaches(d, d)
	if queries := line[0].counter("thread_address_queries"); queries != 1 {
		t.Errorf("%d queries", queries)
	}
	other := w.child(fullEndDevice, line[2])
	other.Send(udpPacket(other.address(), lanHost, 1, 2, nil))
	w.run(time.Second)
	if line[0].reaches(other); line[0].counter("thread_address_queries") != 1 {
		t.Error("it has asked for an address that it had a packet from")
	}
}

func TestStaleRouteIsReported(t *testing.T) {
	w := newWorld(t, 2, air.Config{})
	line := w.line(3)
	d := w.child(MinimalEndDevice, line[1])
	for name, wrong := range map[string]uint16{"a router": line[2].n.rloc, "a child that is gone": line[2].n.rloc | 5} {
		line[0].n.cache.Snoop(d.address(), wrong)
		line[0].ping(lanHost, d.address(), 16, time.Second)
		if line[0].reaches(d); !slices.Contains([]uint16{d.n.rloc, line[1].n.rloc}, first(line[0].n.cache.Lookup(d.address()))) {
			t.Errorf("the cache still points to %s", name)
		}
	}
}

func first[T any](value T, _ bool) T { return value }

func TestScanOfThePrefixLeavesNodesReachable(t *testing.T) {
	w := newWorld(t, 3, air.Config{})
	line := w.line(3)
	br := line[0]
	br.reaches(line[2])
	br.n.cache.Forget(line[2].address())
	for i := range 5000 {
		br.Send(simnet.EchoRequest(lanHost, inPrefix(i+1), 1, 16))
		w.run(4 * time.Millisecond)
	}
	if br.reaches(line[2]); br.counter("thread_address_queries") > 40 || br.counter("thread_address_queue_full") == 0 {
		t.Errorf("%v", br.troubles())
	}
}

func TestErrorsReachTheSender(t *testing.T) {
	w := newWorld(t, 4, air.Config{})
	line := w.line(2)
	br, d := line[0], w.child(MinimalEndDevice, line[1])
	spent := simnet.EchoRequest(d.address(), br.address(), 1, 16)
	spent.SetHopLimit(1)
	for name, c := range map[string]struct {
		from   *device
		packet ip6.Packet
		want   ip6.Problem
	}{
		"nobody has the address":   {br, simnet.EchoRequest(lanHost, inPrefix(9), 1, 16), ip6.AddressUnreachable},
		"the same from a child":    {d, simnet.EchoRequest(d.address(), inPrefix(8), 1, 16), ip6.AddressUnreachable},
		"too big":                  {br, simnet.EchoRequest(lanHost, d.address(), 1, mesh.MTU), ip6.TooBig},
		"no route out of the mesh": {d, simnet.EchoRequest(d.address(), netip.MustParseAddr("2001:db8::1"), 1, 16), ip6.NoRoute},
		"hop limit":                {d, spent, ip6.HopLimitExceeded},
	} {
		c.from.inbox = nil
		c.from.Send(c.packet)
		if w.run(4 * time.Second); !c.from.got(c.want.Type, c.want.Code) {
			t.Errorf("%s: no error", name)
		}
	}
}

func TestThreadsOwnTrafficDoesNotCross(t *testing.T) {
	w := newWorld(t, 5, air.Config{})
	br := w.leader()
	d := w.child(MinimalEndDevice, br)
	wrap := func(outer ip6.Packet, proto uint8, header []byte) ip6.Packet {
		return ip6.Finish(slices.Concat(ip6.Append(nil, outer.Src(), outer.Dst(), proto, 64), header, outer[ip6.HeaderLen:]))
	}
	forbidden := func(src, dst netip.Addr) map[string]ip6.Packet {
		management := udpPacket(src, dst, 1000, managementPort, []byte("x"))
		return map[string]ip6.Packet{
			"to the management port":   management,
			"from the management port": udpPacket(src, dst, managementPort, 1000, nil),
			"to MLE":                   udpPacket(src, dst, 1000, mle.Port, nil),
			"behind options":           wrap(management, ip6.ProtoDestOpts, []byte{ip6.ProtoUDP, 0, 1, 4, 0, 0, 0, 0}),
			"in a fragment":            wrap(management, ip6.ProtoFragment, []byte{ip6.ProtoUDP, 0, 0, 1, 0, 0, 0, 1}),
			"in a tunnel":              wrap(management, ip6.ProtoIPv6, management[:ip6.HeaderLen]),
			"from a mesh-local source": udpPacket(d.n.meshLocalEID(), dst, 1000, 1000, nil),
			"a router advertisement":   ip6.Finish(append(ip6.AppendICMP(nil, src, dst, 134, 0), make([]byte, 12)...)),
		}
	}
	inward := forbidden(lanHost, d.address())
	inward["to a mesh-local address"] = udpPacket(lanHost, d.n.meshLocalEID(), 1000, 1000, nil)
	inward["to the leader's locator"] = udpPacket(lanHost, br.n.locator(firstALOC), 1000, 1000, nil)
	inward["from a forged member"] = udpPacket(inPrefix(3), d.address(), 1000, 1000, nil)
	for name, p := range inward {
		before := br.counter("thread_drop_filtered")
		if br.Send(p); br.counter("thread_drop_filtered") != before+1 {
			t.Errorf("let in: %s", name)
		}
	}
	outward := forbidden(d.address(), lanHost)
	outward["from a forged LAN host"] = udpPacket(lanHost.Next(), lanHost, 1000, 1000, nil)
	for name, p := range outward {
		before := br.counter("thread_drop_filtered")
		d.n.originate(p)
		if w.run(time.Second); len(br.inbox) > 0 || br.counter("thread_drop_filtered") != before+1 {
			t.Fatalf("let out: %s", name)
		}
	}
	br.Send(udpPacket(lanHost, d.address(), 1000, 5683, nil))
	d.Send(udpPacket(d.address(), lanHost, 5683, 1000, nil))
	if w.run(time.Second); len(br.inbox) != 1 || len(d.inbox) != 1 {
		t.Errorf("of ordinary datagrams, %d left and %d entered", len(br.inbox), len(d.inbox))
	}
}

func TestRealmLocalMulticastReachesEachOnce(t *testing.T) {
	w := newWorld(t, 6, air.Config{})
	line := w.line(3)
	sender := w.child(SleepyEndDevice, line[0])
	full, minimal, sleepy := w.child(fullEndDevice, line[1], line[2]), w.child(MinimalEndDevice, line[2]), w.child(SleepyEndDevice, line[2])
	group := netip.MustParseAddr("ff03::77")
	parentsView := line[2].n.children.at(sleepy.n.rloc)
	line[2].n.setChildAddresses(parentsView, append(slices.Clone(parentsView.addresses), group))
	prefix := testDataset.MeshLocalPrefix().Addr().As16()
	allThreadNodes := netip.AddrFrom16([16]byte(slices.Concat([]byte{0xff, 0x33, 0, 64}, prefix[:8], []byte{0, 0, 0, 1})))

	awake := append(slices.Clone(line), full, minimal)
	for to, want := range map[netip.Addr][]*device{
		realmAllNodes: awake, allThreadNodes: append(slices.Clone(awake), sleepy), group: append(slices.Clone(awake), sleepy),
		netip.MustParseAddr("ff02::fb"): nil,
		netip.MustParseAddr("ff05::c"):  awake, // a node cannot know who listens, in the mesh or on the LAN
	} {
		for _, d := range w.devices {
			d.inbox = nil
		}
		sender.Send(udpPacket(sender.address(), to, 1000, 1000, []byte("on")))
		w.run(3 * time.Second)
		for i, d := range w.devices {
			if got := len(d.inbox); got > 1 || (got == 1) != slices.Contains(want, d) {
				t.Errorf("%v: device %d has it %d times", to, i, got)
			} else if got == 1 && d.inbox[0].First().Proto != ip6.ProtoUDP {
				t.Errorf("%v: device %d has it with MPL's option", to, i)
			}
		}
	}
}

func TestAnycastReachesTheNearestServer(t *testing.T) {
	w := newWorld(t, 7, air.Config{})
	line := w.line(4)
	server := w.child(MinimalEndDevice, line[3])
	client := w.child(SleepyEndDevice, line[2])
	service := netdata.Entries{Services: []netdata.Service{{Enterprise: 1, Data: "s", Stable: true}}}
	server.n.netdata.Publish("test", service)
	line[0].n.netdata.Publish("test", service)
	w.run(5 * time.Second)
	near, far := server.record(1000), line[0].record(1000)
	send := func(from *device, aloc uint16, text string) {
		from.n.sendUDP(netip.AddrPortFrom(netip.Addr{}, 1000), netip.AddrPortFrom(from.n.locator(aloc), 1000), []byte(text))
		w.run(time.Second)
	}
	aloc := line[0].n.netdata.Data().Services[0].ALOC16()
	send(line[3], aloc, "a")
	send(line[1], aloc, "b")
	send(client, firstALOC, "c")
	send(line[0], firstALOC, "d")
	if !slices.Equal(*near, []string{"a"}) || !slices.Equal(*far, []string{"b", "c", "d"}) {
		t.Errorf("the child has %q, the leader %q", *near, *far)
	}
}

func TestTrafficMovesToTheOtherBorderRouter(t *testing.T) {
	w := newWorld(t, 8, air.Config{})
	line := w.line(3)
	second := w.addBorderRouter(line[2])
	second.config.Prefix = netip.MustParsePrefix("fd00:2::/64")
	second.boot().becomes(roleRouter)
	d := w.child(MinimalEndDevice, line[2])
	w.run(time.Minute)
	leavesBy := func(br *device) bool {
		br.inbox = nil
		d.Send(udpPacket(d.address(), lanHost, 1, 2, nil))
		w.run(time.Second)
		return len(br.inbox) == 1
	}
	if !leavesBy(second) || len(d.Addresses) != 1 || !slices.Equal(second.host.Prefixes, []netip.Prefix{testPrefix}) {
		t.Fatalf("the nearer border router routes %v, for a device with %v", second.host.Prefixes, d.Addresses)
	}
	second.Kill()
	w.within(time.Minute, "traffic leaves by the first", func() bool { return leavesBy(line[0]) })
}

func TestTwoDevicesWithOneAddress(t *testing.T) {
	w := newWorld(t, 9, air.Config{})
	line := w.line(3)
	twin := w.child(MinimalEndDevice, line[1])
	twin.n.memory.identity.Secret = line[2].n.memory.identity.Secret
	twin.n.updateAddresses()
	w.run(2 * time.Second)
	line[0].ping(lanHost, twin.address(), 16, time.Second)
	if w.run(5 * time.Second); twin.address() == line[2].address() {
		t.Fatalf("%s", w)
	}
	line[0].reachesAgain(twin, 10*time.Second)
	line[0].reachesAgain(line[2], 10*time.Second)
}

// quietHost is for counting allocations: simnet's host copies each packet.
type quietHost struct{ packets *int }

func (h quietHost) Deliver([]byte)                { *h.packets++ }
func (h quietHost) SetAddressing(mesh.Addressing) {}

// roundTrip returns a function that sends a datagram from the LAN over two routers to a child, and one back.
func roundTrip(t testing.TB) (trip func(), delivered *int) {
	w := newWorld(t, 10, air.Config{Ideal: true})
	line := w.line(3)
	br, d := line[0], w.child(MinimalEndDevice, line[2])
	br.reaches(d)
	w.run(5 * time.Minute)
	delivered = new(int)
	br.n.env.Host, d.n.env.Host = quietHost{delivered}, quietHost{delivered}
	in, out := udpPacket(lanHost, d.address(), 1, 2, make([]byte, 200)), udpPacket(d.address(), lanHost, 2, 1, make([]byte, 200))
	return func() {
		br.n.Send(in)
		d.n.Send(out)
		w.run(time.Microsecond)
	}, delivered
}

func TestForwardingAllocatesNothing(t *testing.T) {
	trip, delivered := roundTrip(t)
	if allocations := testing.AllocsPerRun(100, trip); allocations != 0 || *delivered != 2*101 {
		t.Errorf("%v allocations per round trip, and %d packets delivered", allocations, *delivered)
	}
}

func BenchmarkRoundTripOverThreeHops(b *testing.B) {
	trip, _ := roundTrip(b)
	b.ReportAllocs()
	for b.Loop() {
		trip()
	}
}

func TestNodeAnswersPingsToWhatItsHostLacks(t *testing.T) {
	w := newWorld(t, 11, air.Config{})
	line := w.line(2)
	br, d := line[0], w.child(MinimalEndDevice, line[1])
	for _, to := range []netip.Addr{br.n.meshLocalEID(), br.n.locator(br.n.rloc), br.n.locator(firstALOC), realmAllRouters} {
		// The answer is for a mesh-local address, so it ends at the filter before the child's host.
		before, want := d.counter("thread_drop_filtered"), uint64(1)
		if to.IsMulticast() {
			want = uint64(len(line))
		}
		d.n.originate(simnet.EchoRequest(d.n.meshLocalEID(), to, 1, 8))
		if w.run(time.Second); d.counter("thread_drop_filtered")-before != want || len(br.inbox)+len(d.inbox) > 0 {
			t.Errorf("%v: %v", to, d.troubles())
		}
	}
	if !d.ping(d.address(), realmAllNodes, 16, time.Second) || !d.ping(d.n.own.linkLocal, ip6.AllNodes, 16, time.Second) {
		t.Error("the host's ping to a group has no answer")
	}
}
