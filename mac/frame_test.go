package mac

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"flag"
	"os"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	// Properties repeat from run to run, unless the command line names another seed.
	if err := flag.Set("rapid.seed", "802154"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func ext(n int) ExtAddr { return ExtAddr{0: 2, 6: byte(n >> 8), 7: byte(n)} }

// sameFrame takes empty and nil slices as equal.
func sameFrame(a, b Frame) bool {
	for _, f := range []*Frame{&a, &b} {
		for _, field := range []*[]byte{&f.HeaderIEs, &f.payloadIEs, &f.Payload, &f.MIC} {
			if len(*field) == 0 {
				*field = nil
			}
		}
	}
	return reflect.DeepEqual(a, b)
}

var knownFrames = []struct {
	name, hex string
	frame     Frame
}{
	{"ACK", "1200 6a", Frame{Type: TypeAck, FramePending: true, Seq: 0x6a, DstPAN: BroadcastPAN, SrcPAN: BroadcastPAN}},
	{"2003 beacon request", "0308 01 ffff ffff 07", Frame{
		Type: TypeCommand, Seq: 1, DstPAN: BroadcastPAN, SrcPAN: BroadcastPAN, Dst: BroadcastAddr.Addr(), Payload: []byte{7},
	}},
	{"2006 unicast", "61dc 05 cdab 0200000000000002 0100000000000002 7a33", Frame{
		Type: TypeData, Version: Version2006, AckRequest: true, PANCompression: true, Seq: 5,
		DstPAN: 0xabcd, SrcPAN: 0xabcd, Dst: ext(2).Addr(), Src: ext(1).Addr(), Payload: unhex("7a33"),
	}},
	{"2006 between PANs, key source", "0998 05 0100 0200 0300 0400 15 01020304 a1a2a3a4 07 55 b1b2b3b4", Frame{
		Type: TypeData, Version: Version2006, Seq: 5,
		DstPAN: 1, Dst: ShortAddr(2).Addr(), SrcPAN: 3, Src: ShortAddr(4).Addr(),
		Security: Security{Level: 5, KeyIDMode: 2, Counter: 0x04030201, KeySource: [8]byte{0xa1, 0xa2, 0xa3, 0xa4}, KeyIndex: 7},
		Payload:  []byte{0x55}, MIC: unhex("b1b2b3b4"),
	}},
	{"enhanced ACK with CSL", "0a2a 09 cefa 0104 0d 01000000 02 040d10002000 b1b2b3b4", Frame{
		Type: TypeAck, Version: Version2015, Seq: 9, DstPAN: 0xface, SrcPAN: 0xface, Dst: ShortAddr(0x401).Addr(),
		Security:  Security{Level: 5, KeyIDMode: 1, Counter: 1, KeyIndex: 2},
		HeaderIEs: unhex("040d10002000"), MIC: unhex("b1b2b3b4"),
	}},
	{"2015 with payload IE, no sequence", "41ef 0200000000000002 0100000000000002 003f 0390aabbcc 00f8 55", Frame{
		Type: TypeData, Version: Version2015, PANCompression: true, seqSuppressed: true,
		DstPAN: BroadcastPAN, SrcPAN: BroadcastPAN, Dst: ext(2).Addr(), Src: ext(1).Addr(),
		payloadIEs: unhex("0390aabbcc"), Payload: []byte{0x55},
	}},
}

func TestKnownFrames(t *testing.T) {
	for _, known := range knownFrames {
		var f Frame
		if err := f.Parse(unhex(known.hex)); err != nil || !sameFrame(f, known.frame) {
			t.Errorf("%s: parsed %+v, %v", known.name, f, err)
		}
		if got := known.frame.Append(nil); !bytes.Equal(got, unhex(known.hex)) {
			t.Errorf("%s: encoded %x", known.name, got)
		}
	}
}

func TestParseNamesTheFault(t *testing.T) {
	for text, want := range map[string]error{
		"":                               errTruncated,
		"61dc 05 cdab 02":                errTruncated,
		"0910 05 05 010000":              errTruncated,
		"0910 05 05 01000000 b1b2b3":     errTruncated,
		"0500 05":                        errFrameType,
		"0130 05":                        errVersion,
		"0114 05":                        errAddrMode,
		"4118 05 cdab ffff":              errPANCompression,
		"0900 05 05 01000000 b1b2b3b4":   errLegacySecurity,
		"0910 05 00 01000000":            errLevelZero,
		"0122 05 040d 10":                errIE,
		"0122 05 0090":                   errIE,
		"0122 05 003f 0390aa":            errIE,
		strings.Repeat("00", MaxFrame+1): errTooLong,
	} {
		if err := new(Frame).Parse(unhex(text)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", text, err, want)
		}
	}
}

func TestPANCompressionTable(t *testing.T) {
	none, short, long := Addr{}, ShortAddr(1).Addr(), ext(1).Addr()
	const dst, src = "\xdd\xdd", "\xee\xee"
	for _, row := range []struct {
		dst, src          Addr
		plain, compressed string
	}{
		{none, none, "", dst},
		{short, none, dst, ""}, {long, none, dst, ""},
		{none, short, src, ""}, {none, long, src, ""},
		{long, long, dst, ""},
		{short, short, dst + src, dst}, {short, long, dst + src, dst}, {long, short, dst + src, dst},
	} {
		for compress, want := range map[bool]string{false: row.plain, true: row.compressed} {
			f := Frame{Version: Version2015, PANCompression: compress, DstPAN: 0xdddd, SrcPAN: 0xeeee, Dst: row.dst, Src: row.src}
			encoded := string(f.Append(nil)[3:])
			if strings.Contains(encoded, dst) != strings.Contains(want, dst) || strings.Contains(encoded, src) != strings.Contains(want, src) {
				t.Errorf("%v to %v, compression %v: %x", row.src, row.dst, compress, encoded)
			}
		}
	}
}

func TestAckMatchesTheVersion(t *testing.T) {
	f := Frame{Version: Version2006, Seq: 9, SrcPAN: 0xface, Src: ShortAddr(0x401).Addr()}
	for version, want := range map[Version]string{Version2006: "0200 09", Version2015: "0228 09 cefa 0104"} {
		f.Version = version
		ack := f.Ack()
		if got := ack.Append(nil); !bytes.Equal(got, unhex(want)) {
			t.Errorf("version %d: %x, want %s", version, got, want)
		}
	}
}

func TestFCS(t *testing.T) {
	// The example of section 7.2.10.
	if got := FCS(unhex("0200 6a")); got != 0x79e4 {
		t.Errorf("FCS = %#x", got)
	}
	if got := FCS(unhex("0200 6a e479")); got != 0 {
		t.Errorf("remainder = %#x", got)
	}
}

func drawBytes(t *rapid.T, least, most int) []byte {
	return rapid.SliceOfN(rapid.Byte(), least, most).Draw(t, "bytes")
}

func drawAddr(t *rapid.T) Addr {
	choices := []Addr{{}, ShortAddr(rapid.Uint16().Draw(t, "short")).Addr(), ExtAddr(drawBytes(t, 8, 8)).Addr()}
	return rapid.SampledFrom(choices).Draw(t, "addr")
}

func drawIEs(t *rapid.T, id uint16) (list []byte) {
	for range rapid.IntRange(0, 2).Draw(t, "IEs") {
		content := drawBytes(t, 0, 6)
		list = append(binary.LittleEndian.AppendUint16(list, id|uint16(len(content))), content...)
	}
	return list
}

// drawFrame returns a valid frame in the clear, without a MIC.
func drawFrame(t *rapid.T) Frame {
	flip := func() bool { return rapid.Bool().Draw(t, "flag") }
	upTo := func(most uint8) uint8 { return rapid.Uint8Max(most).Draw(t, "field") }
	f := Frame{
		Type: FrameType(upTo(3)), Version: Version(upTo(2)), AckRequest: flip(), FramePending: flip(),
		Dst: drawAddr(t), Src: drawAddr(t), DstPAN: BroadcastPAN, SrcPAN: BroadcastPAN, Payload: drawBytes(t, 0, 36),
	}
	f.PANCompression = f.mayCompressPAN() && flip()
	if dst, src := f.sentPANs(); dst || src {
		f.DstPAN = PANID(rapid.Uint16().Draw(t, "PAN"))
		f.SrcPAN = f.DstPAN + PANID(bitIf(dst && src, 1))
	}
	if f.Version == Version2015 {
		f.seqSuppressed, f.HeaderIEs, f.payloadIEs = flip(), drawIEs(t, 0x1a<<7), drawIEs(t, 0x9000)
	}
	if !f.seqSuppressed {
		f.Seq = upTo(255)
	}
	if f.Version == version2003 || flip() {
		return f
	}
	s := &f.Security
	s.Level, s.KeyIDMode = 1+upTo(6), upTo(3)
	if f.Version == Version2015 {
		s.CounterSuppressed, s.ASNInNonce = flip(), flip()
	}
	if !s.CounterSuppressed {
		s.Counter = rapid.Uint32().Draw(t, "counter")
	}
	if s.KeyIDMode != 0 {
		s.KeyIndex = upTo(255)
		copy(s.KeySource[:keySourceSize[s.KeyIDMode]], drawBytes(t, 8, 8))
	}
	return f
}

func TestFrameRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want, ccm := drawFrame(t), NewCCM(annexKey)
		psdu := want.AppendSealed([]byte{0xff}, ccm, ext(1))[1:]
		var got Frame
		if err := got.Parse(psdu); err != nil {
			t.Fatalf("%x: %v", psdu, err)
		}
		if again := got.Append(nil); !bytes.Equal(again, psdu) {
			t.Fatalf("%x became %x", psdu, again)
		}
		if err := got.Open(psdu, ccm, ext(1)); err != nil {
			t.Fatal(err)
		}
		if got.MIC = nil; !sameFrame(got, want) {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}

func FuzzFrame(f *testing.F) {
	for _, known := range knownFrames {
		f.Add(unhex(known.hex))
	}
	for _, vector := range annexVectors {
		f.Add(unhex(vector.sealed))
	}
	ccm := NewCCM(annexKey)
	f.Fuzz(func(t *testing.T, data []byte) {
		psdu := bytes.Clone(data)
		var first, second Frame
		if first.Parse(psdu) != nil {
			return
		}
		if err := second.Parse(first.Append(nil)); err != nil || !sameFrame(first, second) {
			t.Fatalf("%+v became %+v, %v", first, second, err)
		}
		if errors.Is(first.Open(psdu, ccm, annexSender), errMIC) && !bytes.Equal(psdu, data) {
			t.Fatalf("a refused frame changed to %x", psdu)
		}
	})
}

func fullFrame() Frame {
	f := knownFrames[2].frame
	f.Security, f.Payload = Security{Level: 5}, make([]byte, 95)
	return f
}

func TestCodecAllocatesNothing(t *testing.T) {
	f, ccm, buffer := fullFrame(), NewCCM(annexKey), make([]byte, 0, MaxFrame)
	if n := testing.AllocsPerRun(10, func() {
		var parsed Frame
		psdu := f.AppendSealed(buffer, ccm, ext(1))
		if parsed.Parse(psdu) != nil || parsed.Open(psdu, ccm, ext(1)) != nil {
			t.Error("refused")
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkAppendParse(b *testing.B) {
	f, buffer := fullFrame(), make([]byte, 0, MaxFrame)
	b.ReportAllocs()
	for b.Loop() {
		if err := new(Frame).Parse(f.Append(buffer)); err != nil {
			b.Fatal(err)
		}
	}
}
