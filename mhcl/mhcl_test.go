package mhcl

import (
	"encoding/hex"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// The tests of whole meshes are in package rpl, which builds the tree.

func TestPartitionKeepsTheReserve(t *testing.T) {
	space := Range{0, 255}
	for _, c := range []struct {
		strategy Strategy
		wants    []int
		want     []Range
	}{
		{Greedy, []int{1, 1, 1}, []Range{{1, 79}, {80, 158}, {159, 237}}},
		{Aggregate, []int{6, 1, 3}, []Range{{1, 143}, {144, 166}, {167, 237}}},
		{Aggregate, []int{200, 40}, nil},
	} {
		if got := partition(c.strategy, space, c.wants); !slices.Equal(got, c.want) {
			t.Errorf("%v for %v: %v", c.strategy, c.wants, got)
		}
	}
}

func TestSharesNeverOverlap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		held := []Range{run(10, rapid.IntRange(1, 5000).Draw(t, "size")), run(0xfff0, rapid.IntRange(1, 14).Draw(t, "extra"))}
		wants := rapid.SliceOfN(rapid.IntRange(1, 50), 1, 40)
		given := partition(rapid.SampledFrom([]Strategy{Greedy, Aggregate}).Draw(t, "strategy"), held[0], wants.Draw(t, "first"))
		for _, want := range wants.Draw(t, "late") {
			if share, ok := fromReserve(gaps(held, given), want, false); ok && share.size() < want {
				t.Fatalf("%v for %d", share, want)
			} else if ok {
				given = append(given, share)
			}
		}
		uses := map[uint16]int{held[0].First: 1, held[1].First: 1}
		for _, r := range append(gaps(held, given), given...) {
			for a := int(r.First); a <= int(r.Last); a++ {
				if uses[uint16(a)]++; uses[uint16(a)] > 1 || !held[0].covers(r) && !held[1].covers(r) {
					t.Fatalf("%v: given %v of %v", r, given, held)
				}
			}
		}
		if len(uses) != held[0].size()+held[1].size() {
			t.Fatalf("addresses are lost: given %v of %v", given, held)
		}
	})
}

func TestTableFindsTheInnermostLatestRange(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var entries []entry
		for added := range rapid.Uint64Range(0, 20).Draw(t, "entries") {
			// Aligned blocks are disjoint or nested, as ranges are.
			size := 1 << rapid.IntRange(0, 6).Draw(t, "bits")
			r := run(0xffc0+size*rapid.IntRange(0, 64/size-1).Draw(t, "block"), size)
			entries = append(entries, entry{r, &child{}, added})
		}
		built := table{}.build(slices.Clone(entries))
		for a := 0xffb0; a <= 0xffff; a++ {
			best := entry{Range: Range{0, 0xffff}}
			for _, e := range entries {
				if e.covers(run(a, 1)) && e.size() <= best.size() {
					best = e
				}
			}
			if built.lookup(uint16(a)) != best.child {
				t.Fatalf("%04x belongs to %v; table %v", a, best.Range, built)
			}
		}
	})
}

func TestStabilizerWaitsForQuiet(t *testing.T) {
	l := loop.NewVirtual(1)
	var changes int
	var stableAt time.Duration
	const first = 64 * time.Millisecond
	s := newStabilizer(l, first, func() { changes++ }, func() { stableAt = l.Now() })
	for range 3 {
		s.change(8)
		l.Advance(4 * first)
	}
	if stableAt != 0 {
		t.Fatalf("stable at %v, amid changes", stableAt)
	}
	l.Advance(time.Minute)
	// The waits after the last change add up to at least 1+2+4+8 intervals, and to less than twice that.
	if quiet := stableAt - 8*first; changes != 3 || quiet < 15*first || quiet > 36*first {
		t.Errorf("%d changes, stable after %v", changes, quiet)
	}
}

type encodable interface{ encode() Message }

func parser[T encodable](parse func([]byte) (T, error)) func([]byte) (encodable, error) {
	return func(b []byte) (encodable, error) { return parse(b) }
}

var parsers = map[uint8]func([]byte) (encodable, error){
	codeRequest: parser(parseRequest), codeRequestAck: parser(parseRequestAck), codeGrant: parser(parseGrant),
	codeGrantAck: parser(parseGrantAck), codeReport: parser(parseReport), codeConfirm: parser(parseConfirm),
}

var node2, node1 = mac.ExtAddr{2, 7: 2}, mac.ExtAddr{2, 7: 1}

// The examples of docs/mhcl-wire.md, by their bytes.
var examples = map[string]encodable{
	"80 01 11223344 0003 aabbccdd 00 00":          request{requestFresh, 1, 0x11223344, 3, 0xaabbccdd, nil, nil},
	"00 01 11223344":                              requestAck{statusOK, 1, 0x11223344},
	"aabbccdd 11223344 0001 0600 00015180":        grant{0xaabbccdd, 0x11223344, Range{1, 0x600}, leaseTime},
	"aabbccdd":                                    grantAck{0xaabbccdd},
	"00 02 11223344 0000 01020304 01 00010600 00": request{0, 2, 0x11223344, 0, 0x01020304, []Range{{1, 0x600}}, nil},
	"0200000000000002 0200000000000001 55667788 11223344 80 01 00010600 00": report{
		node2, node1, 0x55667788, 0x11223344, reportLeased, []Range{{1, 0x600}}, nil,
	},
	"0200000000000002 55667788 11223344 00015180 00 00": confirm{node2, 0x55667788, 0x11223344, leaseTime, nil, nil},
}

func TestDocumentedExamples(t *testing.T) {
	for text, m := range examples {
		encoded := m.encode()
		if got := hex.EncodeToString(encoded.Body); got != strings.ReplaceAll(text, " ", "") {
			t.Errorf("%+v is %s", m, got)
		}
		for size := range encoded.Body {
			if _, err := parsers[encoded.Code](encoded.Body[:size]); err == nil {
				t.Errorf("%d bytes of %s were accepted", size, text)
			}
		}
	}
}

func TestMessagesRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		u8 := func() uint8 { return rapid.Uint8().Draw(t, "u8") }
		u16 := func() uint16 { return rapid.Uint16().Draw(t, "u16") }
		u32 := func() uint32 { return rapid.Uint32().Draw(t, "u32") }
		ext := func() mac.ExtAddr { return rapid.Make[mac.ExtAddr]().Draw(t, "ext") }
		one := func() Range { a, b := u16(), u16(); return Range{min(a, b), max(a, b)} }
		some := func() (ranges []Range) {
			for range u8() {
				ranges = append(ranges, one())
			}
			return ranges
		}
		lease := time.Duration(u32()) * time.Second
		for _, m := range []encodable{
			request{u8(), u8(), u32(), u16(), u32(), some(), some()}, requestAck{u8(), u8(), u32()},
			grant{u32(), u32(), one(), lease}, grantAck{u32()},
			report{ext(), ext(), u32(), u32(), u8(), some(), some()}, confirm{ext(), u32(), u32(), lease, some(), some()},
		} {
			encoded := m.encode()
			if got, err := parsers[encoded.Code](encoded.Body); err != nil || !reflect.DeepEqual(got, m) {
				t.Fatalf("%+v came back as %+v, %v", m, got, err)
			}
		}
	})
}

func FuzzMessages(f *testing.F) {
	for _, m := range examples {
		f.Add(m.encode().Body)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, parse := range parsers {
			if m, err := parse(body); err == nil && !strings.HasPrefix(string(body), string(m.encode().Body)) {
				t.Errorf("%x was read as %+v", body, m)
			}
		}
	})
}
