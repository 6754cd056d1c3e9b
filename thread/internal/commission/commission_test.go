package commission

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/mac"
)

// recordedOffer is OpenThread's Discovery Response while any joiner is allowed.
const recordedOffer = "ff111a220f02c002810258000208111111112222222203076272642d6c61620801ff120203e8"

func TestRecordedOffer(t *testing.T) {
	message, _ := hex.DecodeString(recordedOffer)
	want := Offer{[8]byte{0x11, 0x11, 0x11, 0x11, 0x22, 0x22, 0x22, 0x22}, Steering{0xff}, 1000}
	if o, ok := ParseOffer(message); !ok || !reflect.DeepEqual(o, want) {
		t.Errorf("%+v, %v", o, ok)
	}
	for size := range message {
		if _, ok := ParseOffer(message[:size]); ok {
			t.Errorf("accepted the first %d bytes", size)
		}
	}
}

func TestChecksumsOfSteeringData(t *testing.T) {
	if xmodem, umts := crc16(0x1021, []byte("123456789")), crc16(0x8005, []byte("123456789")); xmodem != 0x31c3 || umts != 0xfee8 {
		t.Errorf("the check values are %04x and %04x", xmodem, umts)
	}
}

func TestSteeringAdmitsItsJoinersAndFewOthers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var selectors []joining.Selector
		for _, text := range rapid.SliceOfN(rapid.StringMatching(`[0-9a-f]{16}`), 0, 4).Draw(t, "joiners") {
			s, _ := joining.ParseSelector(text)
			selectors = append(selectors, s)
		}
		steering, strangers := NewSteering(selectors), 0
		for _, s := range selectors {
			if !steering.Admits(s.SteeringID()) {
				t.Fatalf("%x does not admit %v", steering, s)
			}
		}
		for i := range 200 {
			if steering.Admits(joining.ID(mac.ExtAddr{1, byte(i)})) {
				strangers++
			}
		}
		if strangers > 10 {
			t.Fatalf("%x admits %d of 200 strangers", steering, strangers)
		}
	})
}

func TestGuardChargesForGuessesMadeSideBySide(t *testing.T) {
	var g Guard
	const guesses = 200
	for i := range guesses {
		g.Wrong(netip.AddrFrom4([4]byte{10, 0, 0, byte(i)}), 0)
	}
	fresh, paid := netip.MustParseAddr("10.0.1.1"), (guesses-freeGuessesAll+1)*guessCostAll
	if g.Allows(fresh, paid-time.Second) || !g.Allows(fresh, paid) || len(g.guessers) != maxGuessers {
		t.Errorf("the debt is paid at %v, with %d guessers", g.paidAt, len(g.guessers))
	}
}

func FuzzMessages(f *testing.F) {
	offer, _ := hex.DecodeString(recordedOffer)
	f.Add(offer)
	f.Add([]byte(ChannelMask(1 << 15)))
	f.Add([]byte(Relay{Joiner: netip.MustParseAddrPort("[fe80::1]:1000"), Datagram: bytes.Repeat([]byte{1}, 300), KEK: new(mac.Key)}.TLVs()))
	f.Fuzz(func(t *testing.T, b []byte) {
		Channels(b)
		if o, ok := ParseOffer(b); ok && o.Steering.AdmitsAll() && !o.Steering.Admits(mac.ExtAddr{1}) {
			t.Fatalf("%x admits all, but not one", o.Steering)
		}
		if r, ok := ParseRelay(b); ok {
			if again, ok := ParseRelay(r.TLVs()); !ok || !bytes.Equal(again.TLVs(), r.TLVs()) {
				t.Fatalf("%+v came back as %+v", r, again)
			}
		}
	})
}
