package mac

import (
	"bytes"
	"crypto/aes"
	"encoding/binary"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"

	pionccm "github.com/pion/dtls/v3/pkg/crypto/ccm"
	"pgregory.net/rapid"
)

// The examples of IEEE 802.15.4-2006, annex C.2.
var (
	annexKey     = Key(unhex("c0c1c2c3c4c5c6c7c8c9cacbcccdcecf"))
	annexSender  = ExtAddr(unhex("acde480000000001"))
	annexVectors = []struct{ name, sealed, payload string }{
		{"beacon", "08d0 84 2143 010000000048deac 02 05000000 55cf000051525354 223bc1ec841ab553", "55cf000051525354"},
		{"data", "69dc 84 2143 020000000048deac 010000000048deac 04 05000000 d43e022b", "61626364"},
		{"command", "2bdc 84 2143 020000000048deac ffff 010000000048deac 06 05000000 01d8 4fde529061f9c6f1", "01ce"},
	}
)

func TestAnnexVectors(t *testing.T) {
	ccm := NewCCM(annexKey)
	for _, vector := range annexVectors {
		var f Frame
		psdu := unhex(vector.sealed)
		if err := f.Parse(psdu); err != nil {
			t.Fatalf("%s: %v", vector.name, err)
		}
		if err := f.Open(psdu, ccm, annexSender); err != nil || !bytes.Equal(f.Payload, unhex(vector.payload)) {
			t.Errorf("%s: opened to %x, %v", vector.name, f.Payload, err)
		}
		if got := f.AppendSealed(nil, ccm, annexSender); !bytes.Equal(got, unhex(vector.sealed)) {
			t.Errorf("%s: sealed to %x", vector.name, got)
		}
	}
}

func TestCCMAgreesWithPion(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		key := Key(drawBytes(t, 16, 16))
		level := rapid.SampledFrom([]uint8{1, 2, 3, 5, 6, 7}).Draw(t, "level")
		n := Nonce{ExtAddr(drawBytes(t, 8, 8)), rapid.Uint32().Draw(t, "counter"), level}
		headerSize, size := rapid.IntRange(0, 60).Draw(t, "header"), rapid.IntRange(0, 1280).Draw(t, "payload")
		header, plain := drawBytes(t, headerSize, headerSize), drawBytes(t, size, size)

		block, _ := aes.NewCipher(key[:])
		reference, err := pionccm.NewCCM(block, MICSize(level), 13)
		if err != nil {
			t.Fatal(err)
		}
		nonce := append(binary.BigEndian.AppendUint32(n.Sender[:], n.Counter), level)
		want := reference.Seal(nil, nonce, plain, header)
		if level < 4 {
			want = slices.Concat(plain, reference.Seal(nil, nonce, nil, slices.Concat(header, plain)))
		}

		ccm := NewCCM(key)
		message := slices.Concat(header, plain, make([]byte, MICSize(level)))
		header, payload, mic := message[:headerSize], message[headerSize:][:size], message[headerSize+size:]
		ccm.Seal(n, header, payload, mic)
		if !bytes.Equal(message[headerSize:], want) {
			t.Fatalf("sealed to %x, want %x", message[headerSize:], want)
		}
		bit := rapid.IntRange(0, 8*len(message)-1).Draw(t, "flipped bit")
		message[bit/8] ^= 1 << (bit % 8)
		if ccm.Open(n, header, payload, mic) {
			t.Fatal("opened a changed message")
		}
		message[bit/8] ^= 1 << (bit % 8)
		if !ccm.Open(n, header, payload, mic) || !bytes.Equal(payload, plain) {
			t.Fatalf("opened to %x, want %x", payload, plain)
		}
	})
}

func TestKeyIsRedacted(t *testing.T) {
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d", "%q"} {
		if got := fmt.Sprintf(verb+verb, annexKey, &annexKey); got != redacted+redacted {
			t.Errorf("%s prints %s", verb, got)
		}
	}
	var log strings.Builder
	slog.New(slog.NewJSONHandler(&log, nil)).Info("", "key", annexKey)
	if !strings.Contains(log.String(), `"key":"[redacted]"`) {
		t.Errorf("logged %s", log.String())
	}
}

func BenchmarkSealOpen(b *testing.B) {
	f, ccm, buffer := fullFrame(), NewCCM(annexKey), make([]byte, 0, MaxFrame)
	b.ReportAllocs()
	for b.Loop() {
		var parsed Frame
		psdu := f.AppendSealed(buffer, ccm, ext(1))
		if parsed.Parse(psdu) != nil || parsed.Open(psdu, ccm, ext(1)) != nil {
			b.Fatal("refused")
		}
	}
}
