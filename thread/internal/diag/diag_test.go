package diag

import (
	"bytes"
	"slices"
	"testing"

	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

var sample = Child{Neighbor: Neighbor{RLOC16: 0x0401, Ext: mac.ExtAddr{1, 2}, Version: 4}, Mode: mle.RxOn, TimeoutSeconds: 240, AgeSeconds: 3}

func TestChildSurvivesEncoding(t *testing.T) {
	value := sample.Bytes()
	if got, ok := ParseChild(value); !ok || got != sample || len(value) != 43 {
		t.Errorf("%d bytes, read as %+v", len(value), got)
	}
}

func TestChildTableEntry(t *testing.T) {
	entry := ChildEntry{ID: 0x101, Mode: mle.RxOn | mle.FullData, Quality: 3}
	// 240 s rounds up to 2^(12-4).
	value := AppendChildEntry(nil, entry, 240)
	if !bytes.Equal(value, []byte{12<<3 | 3<<1 | 1, 0x01, 0x0d}) || !slices.Equal(ParseChildTable(append(value, 9)), []ChildEntry{entry}) {
		t.Errorf("%x", value)
	}
}

func FuzzParsers(f *testing.F) {
	f.Add(sample.Bytes())
	f.Add([]byte(tlv.List(nil).Append(TypeChild, sample.Bytes()).Append(TypeChild, sample.Bytes()).Append(TypeChild, nil)))
	f.Fuzz(func(t *testing.T, b []byte) {
		if c, ok := ParseChild(b); ok {
			if again, _ := ParseChild(c.Bytes()); again != c {
				t.Fatalf("%+v became %+v", c, again)
			}
		}
		if len(ParseChildTable(b)) != len(b)/3 || !bytes.Equal(AppendAddresses(nil, ParseAddresses(b)), b[:len(b)&^15]) {
			t.Fatal("entries were lost")
		}
		var whole, joined tlv.List
		for kind, value := range tlv.List(b).All() {
			whole = whole.Append(kind, value)
		}
		for _, part := range Split(nil, b, 50) {
			joined = append(joined, part[:len(part)-4]...)
		}
		if !bytes.Equal(joined, whole) {
			t.Fatalf("%x was split into %x", whole, joined)
		}
	})
}
