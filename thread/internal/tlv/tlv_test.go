package tlv

import (
	"bytes"
	"testing"
)

func TestNumbers(t *testing.T) {
	l := List(nil).AppendU8(1, 0x11).AppendU16(2, 0x2122).AppendU32(3, 0x31323334).Append(4, []byte("ABCDEFGH"))
	if want := "\x01\x01\x11\x02\x02\x21\x22\x03\x04\x31\x32\x33\x34\x04\x08ABCDEFGH"; string(l) != want {
		t.Fatalf("wrote %x", l)
	}
	if v, found := l.U32(3); v != 0x31323334 || !found {
		t.Errorf("U32: %x, %v", v, found)
	}
	if v, found := l.U16(3); v != 0x3132 || !found {
		t.Errorf("the start of a longer value: %x, %v", v, found)
	}
	if _, found := l.U32(2); found {
		t.Error("a short value counts")
	}
	if _, found := l.U8(5); found || l.Has(5) || !l.Has(1) {
		t.Error("wrong about which types are there")
	}
}

func TestLengths(t *testing.T) {
	for size, head := range map[int]string{0: "\x07\x00", 254: "\x07\xfe", 255: "\x07\xff\x00\xff", 1000: "\x07\xff\x03\xe8"} {
		l := List(nil).Append(7, make([]byte, size))
		if value, found := l.Find(7); string(l[:len(l)-size]) != head || !found || len(value) != size || !l.Valid() {
			t.Errorf("%d bytes begin with %x and read as %d", size, l[:len(l)-size], len(value))
		}
		if cut := l[:len(l)-1]; cut.Valid() || cut.Has(7) {
			t.Errorf("%d bytes, cut short, pass", size)
		}
	}
}

func TestFindingAllocatesNothing(t *testing.T) {
	l := List(nil).AppendU8(1, 1).AppendU16(2, 2)
	if n := testing.AllocsPerRun(10, func() { l.U16(2) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzList(f *testing.F) {
	f.Add([]byte("\x01\x01\x11\x02\xff\x00\x01\x22\x03"))
	f.Fuzz(func(t *testing.T, b []byte) {
		var again List
		for kind, value := range List(b).All() {
			again = again.Append(kind, value)
		}
		if !again.Valid() || len(again) > len(b) {
			t.Fatalf("%x became %x", b, again)
		}
		for kind := range List(b).All() {
			was, _ := List(b).Find(kind)
			if is, found := again.Find(kind); !found || !bytes.Equal(was, is) {
				t.Fatalf("type %d: %x became %x", kind, was, is)
			}
		}
	})
}
