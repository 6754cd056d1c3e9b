package spinel

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func deframe(d *Deframer, data []byte) (frames [][]byte, errs []error) {
	for len(data) > 0 {
		frame, rest, err := d.Next(data)
		if data = rest; err != nil {
			errs = append(errs, err)
		} else if frame != nil {
			frames = append(frames, bytes.Clone(frame))
		}
	}
	return frames, errs
}

func TestKnownFrames(t *testing.T) {
	for text, frame := range map[string]Frame{
		"7e830202e6357e":   probe,
		"7e80060070ee747e": {Command: CmdIs, Property: PropLastStatus, Value: []byte{byte(StatusResetPowerOn)}},
	} {
		if got := hex.EncodeToString(AppendHDLC(nil, frame.Append(nil))); got != text {
			t.Errorf("%+v is %s, want %s", frame, got, text)
		}
	}
	if got := AppendUint(nil, uint32(PropRadioCapabilities)); !bytes.Equal(got, []byte{0x8b, 0x24}) {
		t.Errorf("packed as %x", got)
	}
}

func TestFrameRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		f := Frame{
			Interface: rapid.Uint8Max(3).Draw(t, "interface"),
			TID:       rapid.Uint8Max(lastTID).Draw(t, "tid"),
			Command:   Command(rapid.OneOf(rapid.Uint32Max(9), rapid.Uint32()).Draw(t, "command")),
			Value:     rapid.SliceOf(rapid.Byte()).Draw(t, "value"),
		}
		if f.Command.hasProperty() {
			f.Property = Property(rapid.Uint32().Draw(t, "property"))
		}
		if got, err := ParseFrame(f.Append(nil)); err != nil || !reflect.DeepEqual(got, f) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func TestFramesSurviveJunkAndAnySplit(t *testing.T) {
	content := rapid.SliceOfN(rapid.OneOf(rapid.Byte(), rapid.SampledFrom([]byte{0x7e, 0x7d, 0x11, 0x13, 0xf8})), 1, 300)
	rapid.Check(t, func(t *rapid.T) {
		var d Deframer
		for _, frame := range rapid.SliceOfN(content, 1, 5).Draw(t, "frames") {
			framed := AppendHDLC(nil, frame)
			if slices.Contains(framed, hdlcXON) || slices.Contains(framed, hdlcXOFF) {
				t.Fatalf("%x would upset software flow control", framed)
			}
			line := append(content.Draw(t, "junk"), framed...)
			var got [][]byte
			for piece := range slices.Chunk(line, rapid.IntRange(1, len(line)).Draw(t, "piece")) {
				frames, _ := deframe(&d, piece)
				got = append(got, frames...)
			}
			if len(got) == 0 || !bytes.Equal(got[len(got)-1], frame) {
				t.Fatalf("got %x", got)
			}
		}
	})
}

func TestDamagedFramesAreRefused(t *testing.T) {
	flipped := AppendHDLC(nil, []byte{1, 2, 3})
	flipped[2] ^= 4
	line := slices.Concat(flipped, AppendHDLC(nil, make([]byte, maxFrame+1)), AppendHDLC(nil, make([]byte, maxFrame)))
	frames, errs := deframe(new(Deframer), line)
	if len(frames) != 1 || len(errs) != 2 || !errors.Is(errs[0], errChecksum) || !errors.Is(errs[1], errTooLong) {
		t.Errorf("%d frames, errors %v", len(frames), errs)
	}
	for _, text := range []string{"", "0106", "c106", "81", "8106", "810680", "8106ffffffff7f"} {
		if f, err := ParseFrame(must(hex.DecodeString(text))); err == nil {
			t.Errorf("%s gave %+v", text, f)
		}
	}
}

func FuzzDeframer(f *testing.F) {
	f.Add(AppendHDLC([]byte{0x7d}, []byte{0x80, 0x7e}))
	f.Fuzz(func(t *testing.T, line []byte) {
		frames, _ := deframe(new(Deframer), line)
		for _, frame := range frames {
			if again, _ := deframe(new(Deframer), AppendHDLC(nil, frame)); len(again) != 1 || !bytes.Equal(again[0], frame) {
				t.Errorf("%x came back as %x", frame, again)
			}
		}
	})
}

func FuzzParseFrame(f *testing.F) {
	f.Add([]byte{0x81, 0x06, 0x00, 0x70})
	f.Fuzz(func(t *testing.T, b []byte) {
		frame, err := ParseFrame(b)
		if err != nil {
			return
		}
		frame.Status()
		if again, err := ParseFrame(frame.Append(nil)); err != nil || !reflect.DeepEqual(again, frame) {
			t.Errorf("%+v came back as %+v, %v", frame, again, err)
		}
	})
}

func BenchmarkCodec(b *testing.B) {
	frame := Frame{Command: CmdIs, Property: PropStreamRaw, Value: bytes.Repeat([]byte{0x7a, 0x7b, 0x7c, 0x7d, 0x7f}, 30)}
	var plain, framed []byte
	var d Deframer
	b.ReportAllocs()
	for b.Loop() {
		plain = frame.Append(plain[:0])
		framed = AppendHDLC(framed[:0], plain)
		raw, _, _ := d.Next(framed)
		must(ParseFrame(raw))
	}
}
