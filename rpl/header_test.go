package rpl

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mhcl"
	"github.com/brd-mesh/brd/sixlowpan"
)

func TestHopInfoRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		info := hopInfo{true, drawByte[uint8](t, 0, 255), drawByte[uint8](t, 0, 255), rank(rapid.Uint16().Draw(t, "rank"))}
		p := simnet.EchoRequest(lanHost, lanHost, 1, rapid.IntRange(0, 1232).Draw(t, "size"))
		if got, bare := takeHopInfo(info.insert(nil, p)); got != info || !slices.Equal(bare, p) {
			t.Fatalf("%+v came back as %+v in %x", info, got, bare)
		}
	})
}

func TestOtherHopOptionsStay(t *testing.T) {
	p := simnet.EchoRequest(lanHost, lanHost, 1, 0)
	info, got := takeHopInfo(p.Insert(nil, p.First(), ip6.ProtoHopByHop, unhex("0001"+"2304801e0200"+"05020000"+"01020000")))
	if info != (hopInfo{true, flagDown, 30, 512}) || !slices.Equal(got.Extension(got.First()), unhex("3a01"+"010400000000"+"05020000"+"01020000")) {
		t.Errorf("%+v, %x", info, got)
	}
}

func TestSourceRouteVisitsEachHop(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		shared := rapid.IntRange(1, 15).Draw(t, "shared")
		hops := rapid.SliceOfNDistinct(rapid.Map(rapid.Make[[16]byte](), func(a [16]byte) netip.Addr {
			copy(a[:shared], testPrefix.Addr().AsSlice())
			return netip.AddrFrom16(a)
		}), 2, maxHops, rapid.ID).Draw(t, "hops")
		original := simnet.EchoRequest(lanHost, hops[len(hops)-1], 1, 8)
		p := original.Insert(nil, original.First(), ip6.ProtoRouting, appendSourceRoute(nil, hops))
		p.SetDst(hops[0])
		_, route := findSourceRoute(p)
		if len(route) >= 16+(len(hops)-1)*(16-shared) {
			t.Fatalf("%d bytes are more than needed", len(route))
		}
		for _, hop := range hops[1:] {
			if !slices.Equal(withoutSourceRoute(slices.Clone(p)), original) || !route.advance(p) || p.Dst() != hop {
				t.Fatalf("at %v, want %v", p.Dst(), hop)
			}
		}
		if route.segmentsLeft() != 0 || !slices.Equal(withoutSourceRoute(p), original) {
			t.Fatalf("arrived as %x", p)
		}
	})
}

func TestBadSourceRoutes(t *testing.T) {
	m := settledLine(t, Config{Mode: NonStoring}, 3)
	a := m.addresses()
	tooMany := appendSourceRoute(nil, a[1:])
	tooMany[segmentsLeftField] = 9
	for header, want := range map[string]ip6.Problem{
		string(tooMany): ip6.BadField(43),
		string(appendSourceRoute(nil, []netip.Addr{a[1], a[2], a[1], a[2]})): ip6.SourceRouteFailed,
	} {
		echo := simnet.EchoRequest(lanHost, a[1], 1, 8)
		m.inbox[0] = nil
		m.node(1).receive(echo.Insert(nil, echo.First(), ip6.ProtoRouting, []byte(header)), nil)
		m.run(time.Second)
		if len(m.inbox[0]) != 1 || m.inbox[0][0][40] != want.Type || m.inbox[0][0][41] != want.Code || m.inbox[0][0][47] != uint8(want.Parameter) {
			t.Errorf("got %x, want %v", m.inbox[0], want)
		}
	}
}

func TestTunnelEndsAtTheRoot(t *testing.T) {
	m := settledLine(t, Config{}, 2)
	inner := simnet.EchoRequest(m.address(1), lanHost, 1, 8)
	m.Nodes[1].Send(ip6.Finish(append(ip6.Append(nil, m.address(1), m.address(0), ip6.ProtoIPv6, 64), inner...)))
	m.run(time.Second)
	if len(m.inbox[0]) != 1 || !slices.Equal(m.inbox[0][0], inner) {
		t.Errorf("got %x", m.inbox[0])
	}
}

// FuzzNode gives each node of a running mesh a packet from its host and from each neighbour. The fuzzer
// chooses what follows the fixed header, which is made to fit so that the packet gets far.
func FuzzNode(f *testing.F) {
	for variant := range uint8(3) {
		for code, body := range [][]byte{riotDIS, classicDIO, liteDAO, unhex("0000f000")} {
			f.Add(variant, uint8(ip6.ProtoICMP), append([]byte{icmpRPL, uint8(code), 0, 0}, body...))
		}
		for code := range uint8(7) {
			f.Add(variant, uint8(ip6.ProtoICMP), append([]byte{mhcl.ICMPType, code}, make([]byte, 32)...))
		}
		f.Add(variant, uint8(ip6.ProtoHopByHop), unhex("2b00630420000100"+"3b010301ff7000000300000000000000"))
	}
	f.Fuzz(func(t *testing.T, variant, proto uint8, payload []byte) {
		if len(payload) < 8 || len(payload) > 2007 {
			return
		}
		m := settledLine(t, variants[[]string{"storing", "non-storing", "aggregate"}[variant%3]], 3)
		addresses := m.addresses()
		for i := range m.Nodes {
			n := m.node(i)
			for _, from := range slices.Clone(n.neighbors.list) {
				for _, dst := range append(addresses, n.linkLocal, allRPLNodes) {
					for _, src := range []netip.Addr{sixlowpan.LinkLocal(from.addr), addresses[0], addresses[2]} {
						p := ip6.Finish(append(ip6.Append(nil, src, dst, proto, 64), payload...))
						n.Send(p)
						linkEvents{n}.Received(slices.Clone(p), from.addr.Addr())
						linkEvents{n}.Received(slices.Clone(p), mac.ShortAddr(1).Addr())
						linkEvents{n}.Undelivered(from.addr.Addr(), p)
					}
				}
				m.run(time.Second)
			}
			n.Status()
		}
		m.run(time.Minute)
		for _, inbox := range m.inbox {
			for _, p := range inbox {
				if _, err := ip6.Parse(p); err != nil || len(p) > 1280 {
					t.Fatalf("a host got %x: %v", p, err)
				}
			}
		}
	})
}
