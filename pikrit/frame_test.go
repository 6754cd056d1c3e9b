package pikrit

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/mac"
)

// withCRC completes a frame that is written in hex.
func withCRC(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return binary.BigEndian.AppendUint16(b, mac.FCS(b))
}

// These are derived from the tables and prose of the thesis, section 3.7, with brd's choices. They are not
// its figures, and no other implementation has checked them.
var derived = map[string]frame{
	"43 000f 0000000d 0000000c 6869": {direct: true, domain: domainSolid, src: 0x0d, dst: 0x0c, payload: []byte("hi")},
	"03 000d 08 04 03080501 6869":    {domain: domainSolid, sender: 8, origin: 4, route: route{3, 8, 5, 1}, payload: []byte("hi")},
	"80 000f 07 01 07ab0000 00000008": {
		encrypted: true, domain: domainSearch, sender: 7, origin: 1, route: route{7, 0xab}, payload: []byte{0, 0, 0, 8},
	},
	"01 000d 07 01 07ab0000 0705": {domain: domainVicinity, sender: 7, origin: 1, route: route{7, 0xab}, payload: []byte{7, 5}},
	"01 0011 ab ab 07010000 000000555b4d": {
		domain: domainVicinity, sender: 0xab, origin: 0xab, route: route{7, 1}, payload: []byte{0, 0, 0, 85, 91, 77},
	},
}

func TestDerivedFrames(t *testing.T) {
	if got := mac.FCS([]byte("123456789")); got != 0x2189 {
		t.Fatalf("the CRC is not CRC-16/KERMIT: %04x", got)
	}
	for text, want := range derived {
		if got, err := parseFrame(withCRC(text)); err != nil || !reflect.DeepEqual(got, want) || !slices.Equal(want.append(nil), withCRC(text)) {
			t.Errorf("%s: %+v, %v", text, got, err)
		}
	}
	f := derived["03 000d 08 04 03080501 6869"]
	if next, last := f.next(); next != 5 || last || f.back() != (route{5, 8, 3, 4}) {
		t.Errorf("next %d, back %v", next, f.back())
	}
}

func TestBadFrames(t *testing.T) {
	for text, want := range map[string]error{
		"03 000c 01 01 02000000": errSize, "03 000b 01 01 00000000": errRoute, "03 000b 01 01 02000300": errRoute,
		"03 000b 01 01 02030200": errRoute, "03 000b 03 01 02030000": errRoute, "03 000b 01 01 02ff0000": errRoute,
	} {
		if _, err := parseFrame(withCRC(text)); !errors.Is(err, want) {
			t.Errorf("%s: %v", text, err)
		}
	}
	if _, err := parseFrame(append(withCRC("03 000b 01 01 02000000")[:10], 0)); !errors.Is(err, errCRC) {
		t.Error(err)
	}
}

func TestFramesRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		bulk := bulkFrame{stage: rapid.Uint8Max(stageError).Draw(t, "stage"), perUnit: rapid.Uint8Max(31).Draw(t, "ratio")}
		if bulk.stage != stageError {
			bulk.value = rapid.Uint32().Draw(t, "value")
		}
		switch bulk.stage {
		case stageChecksum:
			bulk.value >>= 16
		case stageTransfer:
			bulk.data = rapid.SliceOfN(rapid.Byte(), 1, 80).Draw(t, "data")
		}
		f := frame{encrypted: rapid.Bool().Draw(t, "encrypted"), domain: rapid.Uint8Max(63).Draw(t, "domain"), payload: bulk.encode()}
		if f.direct = rapid.Bool().Draw(t, "direct"); f.direct {
			f.src, f.dst = rapid.Make[gateway.Address]().Draw(t, "src"), rapid.Make[gateway.Address]().Draw(t, "dst")
		} else {
			path := rapid.SliceOfNDistinct(rapid.Uint8Range(1, 254), 2, maxHops+1, rapid.ID).Draw(t, "path")
			f.origin, f.sender = hop(path[0]), hop(rapid.SampledFrom(path[:len(path)-1]).Draw(t, "sender"))
			for _, h := range path[1:] {
				f.route = f.route.then(hop(h))
			}
		}
		got, err := parseFrame(f.append(nil))
		gotBulk, bulkErr := parseBulk(got.payload)
		if err != nil || bulkErr != nil || !reflect.DeepEqual(got, f) || !reflect.DeepEqual(gotBulk, bulk) {
			t.Fatalf("%+v came back as %+v, %+v, %v, %v", f, got, gotBulk, err, bulkErr)
		}
	})
}

// FuzzFrame mends the size and the CRC, so that the fuzzer gets past them, and gives each node of a running
// mesh the frame.
func FuzzFrame(f *testing.F) {
	for text := range derived {
		f.Add(withCRC(text))
	}
	f.Add(withCRC("84 0010 02 02 01000000 0800000001"))
	f.Add(withCRC("84 0011 02 02 01000000 280000000061"))
	f.Add(withCRC("ff 0015 a1b200ee a1b20002 ffff a1b200ee 0001"))
	f.Fuzz(func(t *testing.T, b []byte) {
		_, _ = parseFrame(b)
		if len(b) < routedOverhead || len(b) > 95 {
			return
		}
		binary.BigEndian.PutUint16(b[1:], uint16(len(b)))
		binary.BigEndian.PutUint16(b[len(b)-crcLen:], mac.FCS(b[:len(b)-crcLen]))
		if got, err := parseFrame(b); err == nil && !slices.Equal(got.append(nil), b) {
			t.Errorf("%x came back as %x", b, got.append(nil))
		}
		m := settledLine(t, 0, 3)
		for _, n := range m.nodes {
			n.initiate(Coordinator, domainBulkA, bulkFrame{perUnit: 2, value: 100})
			n.receive(slices.Clone(b), mac.ExtAddr{2, 7: 9}, mac.RxInfo{})
		}
		m.Loop.Advance(2 * time.Minute)
		m.nodes[0].Nodes()
	})
}
