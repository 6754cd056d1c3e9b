package netdata

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
)

var (
	prefix    = netip.MustParsePrefix
	addr      = netip.MustParseAddr
	snapshots = []string{"start", "registered", "removed", "last"}
)

func recorded(t testing.TB, name string) []byte {
	t.Helper()
	text, err := os.ReadFile("testdata/openthread.txt")
	_, rest, found := strings.Cut(string(text), "\n"+name+" ")
	if err != nil || !found {
		t.Fatalf("no recording %s (%v)", name, err)
	}
	return unhex(t, strings.Fields(rest)[0])
}

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(text)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func parse(t testing.TB, b []byte) *Data {
	t.Helper()
	d, err := Parse(b)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func TestParseAgreesWithOpenThread(t *testing.T) {
	d := parse(t, recorded(t, "registered"))
	want := Entries{
		Prefixes: []Prefix{
			{Prefix: prefix("fd00:aaaa::/64"), Flags: Preferred | SLAAC | OnMesh, Stable: true, RLOC16: 0x1800},
			{Prefix: prefix("fd00:aaaa::/64"), Flags: Preferred | SLAAC | DefaultRoute | OnMesh, Preference: Low, Stable: true, RLOC16: 0xb400},
			{Prefix: prefix("2001:db8:1::/64"), Flags: Preferred | DHCP | DefaultRoute | OnMesh, Preference: High, Stable: true, RLOC16: 0x1800},
			{Prefix: prefix("fd00:cccc::/64"), Flags: Preferred | SLAAC | OnMesh, RLOC16: 0xb400},
		},
		Routes: []Route{
			{Prefix: prefix("fc00::/7"), Flags: 0x10, Stable: true, RLOC16: 0x9c00},
			{Prefix: prefix("fd00:bbbb::/48"), Preference: Low, Stable: true, RLOC16: 0x1800},
			{Prefix: prefix("fd00:bbbb::/48"), RLOC16: 0xb400},
			{Prefix: prefix("::/0"), RLOC16: 0x1800},
			{Prefix: prefix("64:ff9b::/96"), Flags: NAT64, Preference: High, Stable: true, RLOC16: 0xb400},
		},
		Services: []Service{
			{ThreadEnterprise, "\x5d", string(unhex(t, "fd112222333344442d805e577e09a07bd120")), true, 0x9c00, 0},
			{ThreadEnterprise, "\x5d", "\x01\x02", true, 0x1800, 0},
			{ThreadEnterprise, "\x5d", "\x03\x04", true, 0xb400, 0},
			{1234, "\xaa\xbb", "\xcc\xdd", true, 0x1800, 1},
		},
	}
	if !d.equal(want) {
		t.Errorf("entries: %+v", d.Entries)
	}
	if !slices.Equal(d.Contexts, []Context{
		{prefix("fd57:47ef:860e:1::/64"), 1, false, true}, {prefix("fd00:aaaa::/64"), 2, true, true},
		{prefix("2001:db8:1::/64"), 3, true, true}, {prefix("fd00:cccc::/64"), 4, true, false},
	}) {
		t.Errorf("contexts: %+v", d.Contexts)
	}
	if session, _ := d.Commissioning.U16(11); session != 2421 {
		t.Errorf("commissioning data: %x", d.Commissioning)
	}
}

func TestStableSubsetIsOpenThreads(t *testing.T) {
	for _, name := range snapshots {
		if got := parse(t, recorded(t, name)).Bytes(true); !bytes.Equal(got, recorded(t, name+".stable")) {
			t.Errorf("%s: %x", name, got)
		}
	}
}

func TestBrokenDataIsRefused(t *testing.T) {
	for name, text := range map[string]string{
		"a lone type":          "03",
		"a short prefix":       "03040040fd00",
		"129 bits":             "03130081" + strings.Repeat("00", 17),
		"half a route":         "0306000001020400",
		"half a border router": "030700000503040031",
		"half a context":       "03050000070111",
		"an inner overrun":     "030400000103",
		"short service data":   "0b0380055d",
		"half a server":        "0b0680015d0d0104",
		"255 bytes":            "fefd" + strings.Repeat("00", 253),
	} {
		if _, err := Parse(unhex(t, text)); err == nil {
			t.Errorf("%s passes", name)
		}
	}
}

func costs(table map[uint16]int) PathCost {
	return func(rloc16 uint16) int { return table[rloc16] }
}

func TestRoute(t *testing.T) {
	d := parse(t, recorded(t, "registered"))
	for _, c := range []struct {
		dst  string
		cost map[uint16]int
		want uint16
	}{
		{"fd99::1", map[uint16]int{0x9c00: 9}, 0x9c00},
		{"fd99::1", map[uint16]int{0x9c00: 16}, 0x1800},
		{"fd00:bbbb::1", map[uint16]int{0xb400: 5}, 0xb400},
		{"fd00:bbbb::1", map[uint16]int{0xb400: 99}, 0x1800},
		{"2001:db8:2::1", nil, 0x1800},
		{"2001:db8:2::1", map[uint16]int{0x1800: 16}, 0xb400}, // the default route of the source's prefix
	} {
		if got, _ := d.Route(addr("fd00:aaaa::1"), addr(c.dst), costs(c.cost)); got != c.want {
			t.Errorf("to %s at %v: through %04x", c.dst, c.cost, got)
		}
	}
	if _, found := parse(t, recorded(t, "start")).Route(addr("fd57:47ef:860e:1::1"), addr("2001:db8::1"), costs(nil)); found {
		t.Error("a route out of nothing")
	}
}

func TestAnycast(t *testing.T) {
	d := parse(t, recorded(t, "registered"))
	d.Commissioning = []byte{borderAgentLocator, 2, 0x44, 0x01}
	d.Services = append(d.Services,
		Service{ThreadEnterprise, BackboneService, "\x02......", true, 0x0400, 2},
		Service{ThreadEnterprise, BackboneService, "\x01......", true, 0x0800, 2})
	cost := costs(map[uint16]int{0x9c00: 3, 0x1800: 2, 0xb400: 1})
	for aloc16, want := range map[uint16]uint16{
		0xfc00: 0x9c00, 0xfc03: 0x1800, 0xfc02: 0, 0xfc10: 0xb400, 0xfc11: 0x1800, 0xfc13: 0, 0xfc35: 0x4401, 0xfc38: 0x0400, 0xfc42: 0,
	} {
		if got, found := d.Anycast(aloc16, 0x9c00, cost); got != want || found != (want != 0) {
			t.Errorf("%04x is served by %04x (%v)", aloc16, got, found)
		}
	}
	if got, _ := d.Anycast(backboneALOC, 0x0800, cost); got != 0x0800 {
		t.Errorf("the leader is not the primary backbone router, but %04x", got)
	}
}

func TestLookupsForForwarding(t *testing.T) {
	d, inside, retired, cost := parse(t, recorded(t, "registered")), addr("fd00:cccc::1"), addr("fd57:47ef:860e:1::1"), costs(nil)
	if !d.OnMesh(inside) || d.OnMesh(retired) || d.Compressible(false) != 0b11101 || d.Compressible(true) != 0b01101 {
		t.Error("wrong about what is on the mesh, or compressible")
	}
	_, compressible := d.ContextFor(retired)
	if c, _ := d.ContextFor(inside); c.ID != 4 || compressible || !d.Context(1).Contains(retired) || d.Context(5).IsValid() {
		t.Error("wrong about the contexts")
	}
	if got := d.BorderRouters(); !slices.Equal(got, []uint16{0x1800, 0x9c00, 0xb400}) {
		t.Errorf("border routers: %04x", got)
	}
	if n := testing.AllocsPerRun(10, func() {
		d.OnMesh(inside)
		d.ContextFor(inside)
		d.Context(2)
		d.Route(inside, retired, cost)
		d.Anycast(0xfc03, 0, cost)
		d.Anycast(0xfc10, 0, cost)
		d.Anycast(0xfc30, 0, cost)
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkRoute(b *testing.B) {
	d, src, dst := parse(b, recorded(b, "registered")), addr("fd00:aaaa::1"), addr("fd99::1")
	for b.Loop() {
		d.Route(src, dst, func(uint16) int { return 1 })
	}
}

func FuzzParse(f *testing.F) {
	for _, name := range snapshots {
		f.Add(recorded(f, name))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		d, err := Parse(b)
		if err != nil {
			return
		}
		parse(t, d.Bytes(true))
		encoded := d.encode()
		if len(encoded) > len(b) {
			t.Fatalf("%x grew to %x", b, encoded)
		}
		again := parse(t, encoded)
		if !again.offeredBy(0).equal(d.offeredBy(0)) || !slices.Equal(again.servers(), d.servers()) || !sameSet(again.Contexts, d.Contexts) {
			t.Fatalf("%x became %x", b, encoded)
		}
	})
}
