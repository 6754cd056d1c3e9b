package pcap

import (
	"bytes"
	"encoding/hex"
	"flag"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// bigEndian has times in nanoseconds, and one acknowledgement.
const bigEndian = "a1b23c4d00020004000000000000000000000100000000c3" + "00000002000000070000000500000005" + "02006ae479"

func unhex(s string) []byte {
	b, _ := hex.DecodeString(s)
	return b
}

func same(a, b Record) bool { return a.At == b.At && bytes.Equal(a.FrameWithFCS, b.FrameWithFCS) }

func rewrite(records []Record) ([]Record, error) {
	var file bytes.Buffer
	w, err := NewWriter(&file)
	if err != nil {
		return nil, err
	}
	for _, r := range records {
		if err := w.Write(r.At, r.FrameWithFCS); err != nil {
			return nil, err
		}
	}
	return Parse(file.Bytes())
}

func TestRoundTrip(t *testing.T) {
	if err := flag.Set("rapid.seed", "195"); err != nil {
		t.Fatal(err)
	}
	record := rapid.Custom(func(t *rapid.T) Record {
		at := time.Duration(rapid.Int64Range(0, 4e15).Draw(t, "at")) * time.Microsecond
		return Record{at, rapid.SliceOfN(rapid.Byte(), 0, 127).Draw(t, "frame")}
	})
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.SliceOf(record).Draw(t, "records")
		if got, err := rewrite(want); err != nil || !slices.EqualFunc(got, want, same) {
			t.Fatalf("got %v, %v", got, err)
		}
	})
}

func TestParseOtherByteOrder(t *testing.T) {
	got, err := Parse(unhex(bigEndian))
	if want := []Record{{2*time.Second + 7, unhex("02006ae479")}}; err != nil || !slices.EqualFunc(got, want, same) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestParseNamesTheFault(t *testing.T) {
	for want, file := range map[string]string{
		"file header":       bigEndian[:40],
		"not a classic":     "0a0d0d0a" + bigEndian[8:],
		"link type 1 ":      strings.Replace(bigEndian, "000000c3", "00000001", 1),
		"header of frame 2": bigEndian + "00",
		"frame 1, of 5":     bigEndian[:len(bigEndian)-2],
	} {
		if _, err := Parse(unhex(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", want, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(unhex(bigEndian))
	f.Fuzz(func(t *testing.T, file []byte) {
		records, _ := Parse(file)
		sameFrame := func(a, b Record) bool { return bytes.Equal(a.FrameWithFCS, b.FrameWithFCS) }
		if again, err := rewrite(records); err != nil || !slices.EqualFunc(again, records, sameFrame) {
			t.Fatalf("%v became %v, %v", records, again, err)
		}
	})
}
