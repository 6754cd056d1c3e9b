package rpl

import (
	"encoding/hex"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/mhcl"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(s)
	if err != nil {
		panic(err)
	}
	return b
}

// Message bodies recorded from running nodes below a brd root.
var (
	riotDIS    = unhex("000001020000")
	riotDIO    = unhex("00f0020090000000fd00000000000000000000fffe000000081e4040ffffffffffffffff00000000fd000000000000000000000000000000")
	classicDIO = unhex("00f0028090f00000fd00000000000000000000fffe000000040e0010030a070001000001001e003c" +
		"081e4040ffffffffffffffff00000000fd000000000000000000000000000000")
	riotDAO = unhex("008000f105120080fd00000000000000000000000000000206040000000505120080fd000000000000000000000000000004" +
		"06040000000505120080fd000000000000000000000000000003060400000005")
	classicDAO = unhex("004000f1fd00000000000000000000fffe00000005120080fd00000000000000000000000000000306040000001e")
	liteDAO    = unhex("008000f105120080fd00000000000000000000000000000206140000001efd000000000000009444a50c2b223881")
)

func TestRecordedMessages(t *testing.T) {
	root := netip.MustParseAddr("fd00::ff:fe00:0")
	want := dio{rank: 640, dtsn: 240, dodag: dodag{
		dodagID: dodagID{root: root}, version: 240, grounded: true, mop: mopStoring,
		config: defaultConfig(MRHOF), prefix: defaultStockContext,
	}}
	if got, err := parseDIO(classicDIO); err != nil || got != want || !slices.Equal(got.append(nil), classicDIO) {
		t.Errorf("Classic's DIO: %+v, %v", got, err)
	}
	if got, err := parseDIO(riotDIO); err != nil || got.config.known() || got.prefix != want.prefix {
		t.Errorf("RIOT's DIO: %+v, %v", got, err)
	}
	if got, err := parseDIS(riotDIS); err != nil || got != (dis{}) {
		t.Errorf("RIOT's DIS: %+v, %v", got, err)
	}
	target := netip.MustParsePrefix
	for _, c := range []struct {
		body []byte
		want dao
	}{
		{riotDAO, dao{wantsAck: true, sequence: 241, paths: []path{
			{target: target("fd00::2/128"), lifetime: 5}, {target: target("fd00::4/128"), lifetime: 5},
			{target: target("fd00::3/128"), lifetime: 5},
		}}},
		{classicDAO, dao{dodagID: dodagID{root: root}, sequence: 241, paths: []path{{target: target("fd00::3/128"), lifetime: 30}}}},
		{liteDAO, dao{wantsAck: true, sequence: 241, paths: []path{
			{target: target("fd00::2/128"), lifetime: 30, parent: netip.MustParseAddr("fd00::9444:a50c:2b22:3881")},
		}}},
	} {
		if got, err := parseDAO(c.body, nil); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%x: %+v, %v", c.body, got, err)
		}
		// brd's own differs only in the Path Control bit, which these stacks leave out.
		want := strings.NewReplacer("06040000", "06040080", "06140000", "06140080").Replace(hex.EncodeToString(c.body))
		if got := hex.EncodeToString(c.want.append(nil)); got != want {
			t.Errorf("wrote %s, want %s", got, want)
		}
	}
}

func TestOneTransitServesSeveralTargets(t *testing.T) {
	got, err := parseDAO(unhex("00000001"+"050a0040fd00000000000001"+"00"+"05030008fd"+"06040000071e"+"05030008fe"), nil)
	want := []path{
		{target: netip.MustParsePrefix("fd00:0:0:1::/64"), sequence: 7, lifetime: 30},
		{target: netip.MustParsePrefix("fd00::/8"), sequence: 7, lifetime: 30},
	}
	if err != nil || !slices.Equal(got.paths, want) {
		t.Errorf("%+v, %v", got.paths, err)
	}
}

func TestSolicitedInformation(t *testing.T) {
	d := dodag{dodagID: dodagID{instance: 30, root: netip.MustParseAddr("fd00::1")}, version: 7}
	for option, want := range map[string]bool{
		"1ee0fd00000000000000000000000000000107": true,
		"0020fd00000000000000000000000000000100": true,
		"0040fd00000000000000000000000000000107": false,
		"1e20fd00000000000000000000000000000207": false,
		"1e80fd00000000000000000000000000000108": false,
	} {
		if m, err := parseDIS(unhex("00000713" + option)); err != nil || m.matches(&d) != want {
			t.Errorf("%s: %+v, %v", option, m, err)
		}
	}
}

func TestLollipop(t *testing.T) {
	// The first two pairs are the examples of RFC 6550, section 7.2.
	for _, pair := range [][2]sequence{{240, 5}, {5, 250}, {241, 240}, {0, 255}, {0, 127}, {10, 122}} {
		if !pair[0].newerThan(pair[1]) || pair[1].newerThan(pair[0]) {
			t.Errorf("%d is newer than %d", pair[0], pair[1])
		}
	}
	for _, pair := range [][2]sequence{{7, 7}, {10, 60}, {130, 200}} {
		if pair[0].newerThan(pair[1]) || pair[1].newerThan(pair[0]) {
			t.Errorf("%d and %d have no order", pair[0], pair[1])
		}
	}
	for s, steps := firstSequence, 0; steps < 300; s, steps = s.next(), steps+1 {
		if !s.next().newerThan(s) {
			t.Fatalf("%d does not follow %d", s.next(), s)
		}
	}
}

var (
	anyAddr     = rapid.Map(rapid.Make[[16]byte](), netip.AddrFrom16)
	optionalAny = rapid.OneOf(anyAddr, rapid.Just(netip.Addr{}))
)

func drawByte[T ~uint8](t *rapid.T, low, high uint8) T {
	return T(rapid.Uint8Range(low, high).Draw(t, "byte"))
}

func TestMessagesRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		flag := func() bool { return rapid.Bool().Draw(t, "flag") }
		octet := func() uint8 { return drawByte[uint8](t, 0, 255) }
		word := func() uint16 { return rapid.Uint16Min(1).Draw(t, "word") }

		info := dio{rank: rank(word()), dtsn: sequence(octet()), extended: flag(), dodag: dodag{
			dodagID: dodagID{octet(), anyAddr.Draw(t, "root")}, version: sequence(octet()), grounded: flag(),
			mop: octet() & 7, preference: octet() & 7,
		}}
		if info.extended {
			info.strategy = drawByte[mhcl.Strategy](t, 0, 2)
		}
		if flag() {
			info.config = dodagConfig{octet(), octet(), octet(), octet(), rank(word()), rank(word()), word(), octet() | 1, word()}
			info.prefix = netip.PrefixFrom(netip.AddrFrom16([16]byte{0xfd, octet(), 7: octet()}), 64)
		}
		if got, err := parseDIO(info.append(nil)); err != nil || got != info {
			t.Fatalf("%+v came back as %+v, %v", info, got, err)
		}

		advert := dao{dodagID: dodagID{octet(), optionalAny.Draw(t, "root")}, wantsAck: flag(), extended: flag(), sequence: sequence(octet())}
		for range octet() % 5 {
			target := netip.PrefixFrom(anyAddr.Draw(t, "target"), int(octet())%129).Masked()
			advert.paths = append(advert.paths, path{target, sequence(octet()), octet(), optionalAny.Draw(t, "parent")})
		}
		if got, err := parseDAO(advert.append(nil), nil); err != nil || !reflect.DeepEqual(got, advert) {
			t.Fatalf("%+v came back as %+v, %v", advert, got, err)
		}

		ack := daoAck{advert.dodagID, sequence(octet()), octet()}
		if got, err := parseDAOAck(ack.append(nil)); err != nil || got != ack {
			t.Fatalf("%+v came back as %+v, %v", ack, got, err)
		}
	})
}

// Whatever a parser accepts must survive being written and read again.
func FuzzMessages(f *testing.F) {
	for _, body := range [][]byte{riotDIS, riotDIO, classicDIO, riotDAO, classicDAO, liteDAO} {
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if m, err := parseDIS(body); err == nil {
			if again, err := parseDIS(m.append(nil)); err != nil || again.extended != m.extended {
				t.Errorf("DIS %+v: %+v, %v", m, again, err)
			}
		}
		if m, err := parseDIO(body); err == nil {
			if again, err := parseDIO(m.append(nil)); err != nil || again != m {
				t.Errorf("DIO %+v: %+v, %v", m, again, err)
			}
		}
		if m, err := parseDAO(body, nil); err == nil {
			if again, err := parseDAO(m.append(nil), nil); err != nil || !slices.Equal(again.paths, m.paths) {
				t.Errorf("DAO %+v: %+v, %v", m, again, err)
			}
		}
		if m, err := parseDAOAck(body); err == nil {
			if again, err := parseDAOAck(m.append(nil)); err != nil || again != m {
				t.Errorf("DAO-ACK %+v: %+v, %v", m, again, err)
			}
		}
	})
}
