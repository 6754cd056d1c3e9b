package lwmesh

import (
	"encoding/binary"
	"encoding/hex"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/mac"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

var (
	testKey = mac.Key(unhex("000102030405060708090a0b0c0d0e0f"))
	hello   = []byte("hello")
	twenty  = unhex("202122232425262728292a2b2c2d2e2f30313233")
)

func example(macSequence uint8, macDst, macSrc uint16, control, sequence uint8, src, dst uint16, endpoints uint8, payload []byte) frame {
	f := frame{
		macSequence: macSequence, pan: 0x1234, macDst: macDst, macSrc: macSrc,
		control: control, sequence: sequence, src: src, dst: dst, payload: payload,
	}
	f.srcEndpoint, f.dstEndpoint = nibbles(endpoints)
	return f
}

func multicastExample() frame {
	f := example(12, broadcast, 2, flagMulticast|flagLinkLocal, 4, 1, 0x4321, 0x21, hello)
	f.nonMember, f.member = radius{1, 2}, radius{4, 4}
	return f
}

var node3 = destination{address: 3}

// These frames, with their FCS, were worked out from Atmel's stack; none was recorded from a device.
var examples = []struct {
	name, hex string
	cipher    Cipher
	frame     frame
}{
	{"flood", "4188013412ffff0100 00010100030021 68656c6c6f 0977", AES, example(1, broadcast, 1, 0, 1, 1, 3, 0x21, hello)},
	{"routed", "618802341202000100 01020100030021 68656c6c6f a428", AES, example(2, 2, 1, 1, 2, 1, 3, 0x21, hello)},
	{"ack", "618807341202000300 00050300010000 000200 31d5", AES,
		example(7, 2, 3, 0, 5, 3, 1, 0, command{id: commandAck, sequence: 2}.encode())},
	{"route error", "618809341201000200 00040200010000 010100030000 8dba", AES,
		example(9, 1, 2, 0, 4, 2, 1, 0, command{id: commandRouteError, origin: 1, target: node3}.encode())},
	{"route request", "4188033412ffff0100 04030100ffff00 020100030000ff 19fe", AES,
		example(3, broadcast, 1, 4, 3, 1, broadcast, 0, command{id: commandRouteRequest, origin: 1, target: node3, forward: 255}.encode())},
	{"route reply", "61880b341201000200 00060200010000 030100030000bac7 d8ff", AES,
		example(11, 1, 2, 0, 6, 2, 1, 0, command{
			id: commandRouteReply, origin: 1, target: node3, forward: combine(combine(255, 240), 200), reverse: combine(255, 200),
		}.encode())},
	{"multicast", "41880c3412ffff0200 0c040100214321 2144 68656c6c6f 97b3", AES, multicastExample()},
	{"AES", "618805341202000100 03050100030011 189a8c1297 ea7dcd77 4647", AES, example(5, 2, 1, 3, 5, 1, 3, 0x11, hello)},
	{"AES, two blocks", "618806341202000100 03060100030011 e4f89b9d180ecebb39e2be179f59daf41bcb697d acd00bac 9cd0", AES,
		example(6, 2, 1, 3, 6, 1, 3, 0x11, twenty)},
	{"AES, two endpoints", "618807341202000100 03070100030021 c1ba5ab627 6fc60f30 18a6", AES, example(7, 2, 1, 3, 7, 1, 3, 0x21, hello)},
	{"AES ack", "618808341202000300 02060300010000 6253c0 4bccf7bf 49bb", AES,
		example(8, 2, 3, 2, 6, 3, 1, 0, command{id: commandAck, sequence: 5}.encode())},
	{"XTEA-A", "618808341202000100 03080100030021 6e67d300255fad75b03b0ff08a848510b5f0a9db 4cb9328f 73a0", XTEAA,
		example(8, 2, 1, 3, 8, 1, 3, 0x21, twenty)},
	{"XTEA-B", "618808341202000100 03080100030021 6e6747b072e48e72d04c2b2b2f2d1a3dbc157b19 5d2dbd9f 4e23", XTEAB,
		example(8, 2, 1, 3, 8, 1, 3, 0x21, twenty)},
}

func TestExampleFrames(t *testing.T) {
	for _, e := range examples {
		cipher, want := newBlockFunction(e.cipher, testKey), unhex(e.hex)
		f := e.frame
		if f.payload = slices.Clone(f.payload); f.has(flagSecured) {
			cipher.seal(&f)
		}
		psdu := f.append(nil)
		if got := binary.LittleEndian.AppendUint16(psdu, mac.FCS(psdu)); !slices.Equal(got, want) {
			t.Errorf("%s: wrote %x", e.name, got)
		}
		got, err := parseFrame(want[:len(want)-2])
		if err != nil || got.has(flagSecured) && !cipher.open(&got) || !reflect.DeepEqual(got, e.frame) {
			t.Errorf("%s: read %+v, %v", e.name, got, err)
		}
	}
}

func TestRouteErrorOfTheFirstVersion(t *testing.T) {
	if c, err := parseCommand(unhex("0101000300")); err != nil || c != (command{id: commandRouteError, origin: 1, target: node3}) {
		t.Errorf("%+v, %v", c, err)
	}
	for _, wrong := range []string{"", "0002", "00020000", "01010003", "020100030000", "04010003000000"} {
		if _, err := parseCommand(unhex(wrong)); err == nil {
			t.Errorf("%s was accepted", wrong)
		}
	}
}

func TestFramesRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		u8 := func() uint8 { return rapid.Uint8().Draw(t, "u8") }
		u16 := func() uint16 { return rapid.Uint16().Draw(t, "u16") }
		data := rapid.SliceOfN(rapid.Byte(), 0, maxPayload-micLen-multicastLen).Draw(t, "data")
		sent := example(u8(), u16(), u16(), u8()|flagSecured, u8(), u16(), u16(), u8(), slices.Clone(data))
		if sent.has(flagMulticast) {
			sent.member, sent.nonMember = radius{u8() & 15, u8() & 15}, radius{u8() & 15, u8() & 15}
		}
		cipher := newBlockFunction(Cipher(u8()%3), rapid.Make[mac.Key]().Draw(t, "key"))
		cipher.seal(&sent)
		got, err := parseFrame(sent.append(nil))
		if err != nil || !reflect.DeepEqual(got, sent) || !cipher.open(&got) || !slices.Equal(got.payload, data) {
			t.Fatalf("%+v came back as %+v, %v", sent, got, err)
		}
	})
}

func FuzzFrame(f *testing.F) {
	for _, e := range examples {
		psdu := unhex(e.hex)
		f.Add(psdu[:len(psdu)-2])
	}
	f.Fuzz(func(t *testing.T, psdu []byte) {
		if got, err := parseFrame(psdu); err == nil {
			if again := got.append(nil); !slices.Equal(again[2:], psdu[2:]) {
				t.Errorf("%x came back as %x", psdu, again)
			}
			if c, err := parseCommand(got.payload); err == nil {
				if again, err := parseCommand(c.encode()); err != nil || again != c {
					t.Errorf("%+v came back as %+v, %v", c, again, err)
				}
			}
		}
		// A running mesh must come to rest after it, whatever it was.
		for _, config := range []Config{{Groups: []uint16{0x4321}}, {AODV: true, Key: &testKey}} {
			m := newLine(t, config, 1, 2, 3)
			for _, n := range m.nodes {
				n.receive(slices.Clone(psdu), mac.RxInfo{RSSI: -60})
			}
			m.wantRest()
		}
	})
}
