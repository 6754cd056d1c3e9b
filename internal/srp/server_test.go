package srp

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/internal/mdns"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/srp/srptest"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

var (
	routable, meshLocal = netip.MustParseAddr("fd00:1::7"), netip.MustParseAddr("fd00:dead::7")
	device              = netip.AddrPortFrom(meshLocal, 49152)
	lamp                = srptest.Service{Name: "Lamp._matter._tcp", Port: 5540, TXT: []string{`k=\000\255<\"`}, Subtypes: []string{"_L1", "_S2"}}
)

const lampName, lampType = "Lamp._matter._tcp.local.", "_matter._tcp.local."

// rig is a server that can be killed, beside another host on the LAN.
type rig struct {
	testing.TB
	*Server
	clock, life  *loop.Loop
	disk         mesh.Disk
	own, another *mdns.Engine
}

func newRig(t testing.TB) *rig {
	r := &rig{TB: t, clock: loop.NewVirtual(1), disk: mesh.Disk{}}
	r.another = mdns.New(r.clock, &stats.Set{})
	r.attach(r.another, "fe80::2", &r.own)
	r.restart()
	return r
}

func (r *rig) attach(e *mdns.Engine, address string, peer **mdns.Engine) {
	own := netip.MustParseAddr(address)
	e.Attach([]netip.Addr{own}, func(_ mdns.Peer, message []byte) {
		r.clock.After(time.Millisecond, func() { (*peer).Receive(mdns.Peer{Addr: netip.AddrPortFrom(own, 5353)}, message) })
	})
}

// restart loses whatever is not on the disk.
func (r *rig) restart() {
	if r.life != nil {
		r.life.Close()
	}
	r.life = r.clock.Fork()
	r.own = mdns.New(r.life, &stats.Set{})
	r.attach(r.own, "fe80::1", &r.another)
	var err error
	r.Server, err = New(Config{
		Loop: r.life, Store: r.disk.Open(r.life), Stats: &stats.Set{}, Log: slog.New(slog.DiscardHandler), MDNS: r.own,
		Cede: func(string, []netip.Addr) {}, Changed: func() {},
	})
	if err != nil {
		r.Fatal(err)
	}
	r.SetMeshLocal(netip.PrefixFrom(meshLocal, 64).Masked())
}

// send returns within a few milliseconds of the reply, or nil after ten seconds.
func (r *rig) send(message []byte) (reply *dns.Msg) {
	r.Receive(device, message, func(b []byte) {
		if reply != nil {
			r.Error("there are two replies")
		}
		if reply = new(dns.Msg); reply.Unpack(b) != nil {
			r.Errorf("the reply is %x", b)
		}
	})
	for end := r.clock.Now() + 10*time.Second; reply == nil && r.clock.Now() < end; {
		r.clock.Advance(5 * time.Millisecond)
	}
	return reply
}

func (r *rig) expect(code int, message []byte) *dns.Msg {
	r.Helper()
	reply := r.send(message)
	if reply == nil || reply.Rcode != code {
		r.Fatalf("want %s, got %v", dns.RcodeToString[code], reply)
	}
	return reply
}

// advertises compares the data of the records that the LAN is given.
func (r *rig) advertises(name string, kind uint16, want ...string) {
	r.Helper()
	records, _ := r.own.Lookup(name, kind)
	var got []string
	for _, rr := range records {
		got = append(got, strings.TrimPrefix(rr.String(), rr.Header().String()))
	}
	if !slices.Equal(got, want) {
		r.Errorf("%s has %q, want %q", name, got, want)
	}
}

func (r *rig) advertisesLamp() {
	r.Helper()
	r.advertises("pump.local.", dns.TypeAAAA, routable.String())
	r.advertises(lampName, dns.TypeANY, "0 0 5540 pump.local.", `"`+lamp.TXT[0]+`"`)
	for _, from := range []string{lampType, "_L1._sub." + lampType, "_S2._sub." + lampType} {
		r.advertises(from, dns.TypePTR, lampName)
	}
}

func newPump() *srptest.Client {
	return srptest.NewClient("pump", routable, meshLocal, netip.MustParseAddr("fe80::7"))
}

func TestAConfirmedUpdateOutlastsAKill(t *testing.T) {
	r, pump := newRig(t), newPump()
	r.expect(dns.RcodeSuccess, pump.Update(1, lamp))
	r.advertisesLamp()
	port := r.Port()
	r.restart()
	r.clock.Advance(2 * time.Second)
	r.advertisesLamp()
	if r.Port() != port {
		t.Errorf("the port has moved from %d to %d", port, r.Port())
	}
	r.expect(dns.RcodeYXDomain, newPump().Update(2))
	r.expect(dns.RcodeSuccess, pump.Update(3, lamp))
}

func TestUpdatesReplaceAndRemove(t *testing.T) {
	r, pump, moved := newRig(t), newPump(), lamp
	r.expect(dns.RcodeSuccess, pump.Update(1, lamp))
	r.expect(dns.RcodeSuccess, pump.Update(2)) // a service that is not named stays
	r.advertisesLamp()

	moved.Port, moved.TXT, moved.Subtypes = 1, []string{"a"}, []string{"_S2"}
	r.expect(dns.RcodeSuccess, pump.Update(3, moved))
	r.advertises(lampName, dns.TypeANY, "0 0 1 pump.local.", `"a"`)
	r.advertises("_L1._sub."+lampType, dns.TypePTR)

	r.expect(dns.RcodeSuccess, pump.Update(4, srptest.Service{Name: lamp.Name}))
	r.advertises(lampType, dns.TypePTR)
	r.expect(dns.RcodeYXDomain, srptest.NewClient("valve", routable).Update(5, lamp))

	pump.Lease, pump.KeyLease = 0, 0
	r.expect(dns.RcodeSuccess, pump.Update(6))
	r.advertises("pump.local.", dns.TypeAAAA)
	r.expect(dns.RcodeSuccess, newPump().Update(7, lamp))
}

func TestLeasesAreBoundedAndEnd(t *testing.T) {
	r, pump := newRig(t), newPump()
	for asked, want := range map[[2]uint32]string{{1, 1}: "30 30", {1 << 30, 1 << 30}: "97200 1209600", {7200, 86400}: "7200 86400"} {
		pump.Lease, pump.KeyLease = asked[0], asked[1]
		if got := r.expect(dns.RcodeSuccess, pump.Update(1)).IsEdns0().Option[0].String(); got != want {
			t.Errorf("%v is granted as %s", asked, got)
		}
	}
	pump.Lease, pump.KeyLease = 60, 600
	r.expect(dns.RcodeSuccess, pump.Update(2, lamp))
	r.clock.Advance(59 * time.Second)
	r.advertisesLamp()
	r.clock.Advance(2 * time.Second)
	r.advertises("pump.local.", dns.TypeAAAA)
	r.advertises(lampType, dns.TypePTR)
	r.restart()
	r.expect(dns.RcodeYXDomain, newPump().Update(3))
	r.clock.Advance(600 * time.Second)
	r.expect(dns.RcodeSuccess, newPump().Update(4, lamp))
}

func TestANameOfTheLANIsRefusedWithAllOfItsUpdate(t *testing.T) {
	r := newRig(t)
	claim, err := r.another.Claim("pump.local.", func() {})
	if err != nil {
		t.Fatal(err)
	}
	claim.Set(dnsmsg.AddressRecords("pump.local.", []netip.Addr{netip.MustParseAddr("192.0.2.2")}))
	r.clock.Advance(5 * time.Second)
	r.expect(dns.RcodeYXDomain, newPump().Update(1, lamp))
	r.clock.Advance(5 * time.Second)
	r.advertises(lampType, dns.TypePTR)
	claim.Release()
	r.expect(dns.RcodeSuccess, newPump().Update(2, lamp))
}

func TestRefusals(t *testing.T) {
	pump := newPump()
	spoil := func(change func(*dns.Msg)) []byte {
		m := pump.Unsigned(1, lamp)
		change(m)
		return pump.Sign(m)
	}
	unsigned, _ := pump.Unsigned(1, lamp).Pack()
	good, crowded := pump.Update(1, lamp), lamp
	for i := range maxSubtypes {
		crowded.Subtypes = append(crowded.Subtypes, fmt.Sprint("_", i))
	}
	for name, c := range map[string]struct {
		message []byte
		code    int
	}{
		"unsigned":          {unsigned, dns.RcodeRefused},
		"another's key":     {newPump().Sign(pump.Unsigned(1, lamp)), dns.RcodeRefused},
		"changed later":     {[]byte(strings.Replace(string(good), "Lamp", "Damp", 1)), dns.RcodeRefused},
		"cut short":         {good[:len(good)-1], dns.RcodeFormatError},
		"another zone":      {spoil(func(m *dns.Msg) { m.Question[0].Name = "example.org." }), dns.RcodeNotAuth},
		"outside the zone":  {spoil(func(m *dns.Msg) { m.Ns[len(m.Ns)-2].Header().Name = "example.org." }), dns.RcodeNotZone},
		"no lease":          {spoil(func(m *dns.Msg) { m.Extra = nil }), dns.RcodeRefused},
		"no key":            {spoil(func(m *dns.Msg) { m.Ns = m.Ns[:len(m.Ns)-1] }), dns.RcodeRefused},
		"a control code":    {pump.Update(1, srptest.Service{Name: `\027[2J._a._tcp`, Port: 1}), dns.RcodeRefused},
		"too many subtypes": {pump.Update(1, crowded), dns.RcodeRefused},
		"no address":        {srptest.NewClient("pump").Update(1), dns.RcodeRefused},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			if r.expect(c.code, c.message); len(r.hosts)+len(r.claims) > 0 {
				t.Error("it has left a trace")
			}
		})
	}
}

func TestAFullTableMakesRoomOnlyFromReservations(t *testing.T) {
	const each = 128
	r, pump := newRig(t), newPump()
	r.own.Detach()
	for first := 0; first < maxServices; first += each {
		services := make([]srptest.Service, each)
		for i := range services {
			services[i] = srptest.Service{Name: fmt.Sprintf("s%d._t%d._tcp", first+i, first), Port: 1}
		}
		r.expect(dns.RcodeSuccess, pump.Update(1, services...))
	}
	r.expect(dns.RcodeServerFailure, pump.Update(2, lamp))
	r.expect(dns.RcodeSuccess, pump.Update(3, srptest.Service{Name: "s0._t0._tcp"}))
	r.expect(dns.RcodeSuccess, pump.Update(4, lamp))
}

// FuzzUpdate signs what it is given, so that it gets beyond that check.
func FuzzUpdate(f *testing.F) {
	pump := newPump()
	for _, services := range [][]srptest.Service{{lamp}, {{Name: lamp.Name}}} {
		message, _ := pump.Unsigned(1, services...).Pack()
		f.Add(message)
	}
	f.Add(pump.Update(1, lamp))
	f.Fuzz(func(t *testing.T, message []byte) {
		r, signer := newRig(t), *pump
		r.Receive(device, message, func([]byte) {})
		m, err := dnsmsg.Parse(message)
		if err != nil {
			return
		}
		own := signer.Unsigned(0).Ns
		for i, rr := range m.Ns {
			if key, ok := rr.(*dns.KEY); ok { // each run of the fuzzer has another
				key.PublicKey, m.Ns[i] = own[len(own)-1].(*dns.KEY).PublicKey, key
			}
		}
		if _, err := m.Pack(); err != nil || m.Response {
			return
		}
		m.Id++
		if r.send(signer.Sign(&m.Msg)) == nil {
			t.Fatal("there is no reply")
		}
		describe := func() (list []string) {
			for _, h := range r.Hosts() {
				list = append(list, fmt.Sprint(dnsmsg.Key(h.Name), h.Addresses, len(h.Services)))
			}
			return list
		}
		r.clock.Advance(5 * time.Second)
		before := describe()
		if r.restart(); !slices.Equal(before, describe()) {
			t.Errorf("a restart turns %q into %q", before, describe())
		}
	})
}
