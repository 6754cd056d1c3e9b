package lan

import (
	"net"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/mdlayher/ndp"
	"pgregory.net/rapid"
)

func prefixOf(bits int) *rapid.Generator[netip.Prefix] {
	return rapid.Custom(func(t *rapid.T) netip.Prefix {
		bytes := [16]byte(rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "bytes"))
		bytes[0] = 0xfd
		return netip.PrefixFrom(netip.AddrFrom16(bytes), bits).Masked()
	})
}

// The ndp package is the second opinion on the layout.
func TestAdvertisementRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		seconds := func(most time.Duration) time.Duration {
			return time.Duration(rapid.Int64Range(0, int64(most/time.Second)).Draw(t, "seconds")) * time.Second
		}
		valid := seconds(ndp.Infinity)
		p := prefixOption{prefixOf(64).Draw(t, "prefix"), valid, seconds(valid)}
		r := routeOption{prefix: prefixOf(8*rapid.IntRange(1, 16).Draw(t, "bytes")).Draw(t, "route"), lifetime: seconds(ndp.Infinity)}
		m := message{
			kind: typeRouterAdvertisement, hardware: net.HardwareAddr{2, 0, 0, 0, 0, 1}, flags: flagsDHCP | flagStub,
			routerLifetime: seconds(9000 * time.Second), prefixes: []prefixOption{p}, routes: []routeOption{r},
		}
		want := &ndp.RouterAdvertisement{
			ManagedConfiguration: true, OtherConfiguration: true, RouterLifetime: m.routerLifetime,
			Options: []ndp.Option{
				&ndp.LinkLayerAddress{Direction: ndp.Source, Addr: m.hardware},
				&ndp.PrefixInformation{
					Prefix: p.prefix.Addr(), PrefixLength: 64, OnLink: true, AutonomousAddressConfiguration: true,
					ValidLifetime: p.valid, PreferredLifetime: p.preferred,
				},
				&ndp.RouteInformation{Prefix: r.prefix.Addr(), PrefixLength: uint8(r.prefix.Bits()), RouteLifetime: r.lifetime},
			},
		}
		packet := m.marshal()
		if got, err := ndp.ParseMessage(packet); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("ndp read %+v, %v", got, err)
		}
		if got, err := parseMessage(packet); err != nil || !reflect.DeepEqual(got, m) {
			t.Fatalf("read %+v, %v", got, err)
		}
	})
}

func TestOnlyUsablePrefixesAreRead(t *testing.T) {
	good := ispAdvert(time.Hour).marshal()
	for name, change := range map[string]struct{ at, to int }{
		"a /56":                       {18, 56},
		"not on-link":                 {19, 0x40},
		"for DHCPv6 only":             {19, 0x80},
		"preferred longer than valid": {24, 0xff},
		"multicast":                   {32, 0xff},
	} {
		packet := slices.Clone(good)
		packet[change.at] = byte(change.to)
		if m, err := parseMessage(packet); err != nil || m.prefixes != nil {
			t.Errorf("%s: %v, %v", name, m.prefixes, err)
		}
	}
	emptySearchList := []byte{31, 1, 0, 0, 0, 0, 0, 0}
	if m, err := parseMessage(slices.Concat(good, emptySearchList)); err != nil || len(m.prefixes) != 1 {
		t.Errorf("beside an odd DNS option: %v, %v", m.prefixes, err)
	}
}

func FuzzParseMessage(f *testing.F) {
	f.Add(ispAdvert(time.Hour).marshal())
	f.Add(message{kind: typeRouterSolicitation, hardware: make([]byte, 6)}.marshal())
	f.Add(message{kind: typeNeighborAdvertisement, target: isp}.marshal())
	f.Fuzz(func(t *testing.T, packet []byte) {
		n := newVirtualLAN(t, 1)
		a := n.add(lowPrefix)
		n.loop.Advance(2 * time.Second)
		a.receive(isp, packet)
		n.loop.Advance(time.Hour)
		if a.view().offered != lowPrefix {
			t.Errorf("an hour after the last word from another router: %+v", a.view())
		}
		if m, err := parseMessage(packet); err == nil {
			if again, err := parseMessage(m.marshal()); err != nil || !reflect.DeepEqual(again, m) {
				t.Errorf("%+v became %+v, %v", m, again, err)
			}
		}
	})
}
