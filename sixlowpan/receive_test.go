package sixlowpan

import (
	"bytes"
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/mac"
)

// recorded holds payloads of frames recorded from running nodes, and the packets that tshark reads.
var recorded = map[string]struct {
	src, dst        mac.Addr
	payload, packet string
}{
	"RIOT, router solicitation": {node(1), mac.BroadcastAddr.Addr(),
		"7b3b3a02 85007a230000000001020200000000000001000000000000",
		`6000000000183aff fe800000000000000000000000000001 ff020000000000000000000000000002
		85007a230000000001020200000000000001000000000000`},
	"RIOT, forwarded echo": {node(2), node(3),
		`78003a3f fd000000000000000000000000000001 fd000000000000000000000000000004
		8000a5ba0a85000064425300000102030405060708090a0b`,
		`6000000000183a3f fd000000000000000000000000000001 fd000000000000000000000000000004
		8000a5ba0a85000064425300000102030405060708090a0b`},
	"Contiki-NG RPL Lite, DAO-ACK with a source route": {node(2), node(3),
		"7cd7003f0000000000000001 e23a0e0300ff7000000200000000000000 9b0379b30000f100",
		`6000000000182b3f fd000000000000000000000000000001 fd000000000000000000000000000003
		3a010300ff7000000200000000000000 9b0379b30000f100`},
	"Contiki-NG RPL Classic, echo with the RPL option": {node(1), node(2),
		"7ef5000000000000000004 e03a066304801e0080 80002d43000100020405060708090a0b0c0d0e0f10111213",
		`6000000000200040 fd000000000000000000000000000001 fd000000000000000000000000000004
		3a006304801e0080 80002d43000100020405060708090a0b0c0d0e0f10111213`},
}

func TestRecordedFrames(t *testing.T) {
	for name, frame := range recorded {
		got, _ := newTestReceiver(sampleContexts()).receive(unhex(frame.payload), frame.src, frame.dst)
		if !bytes.Equal(got, unhex(frame.packet)) {
			t.Errorf("%s: got %x", name, got)
		}
	}
}

var dropped = map[string]struct{ payload, counter string }{
	"empty":                      {"", "rx_malformed"},
	"not 6LoWPAN":                {"00 1122", "rx_unsupported"},
	"HC1":                        {"42 fb e0 40", "rx_unsupported"},
	"short IPv6 header":          {"41 6000", "rx_malformed"},
	"wrong payload length":       {"41 6000000000013b40" + strings.Repeat("00", 32), "rx_malformed"},
	"wrong IP version":           {"41 4000000000003b40" + strings.Repeat("00", 32), "rx_malformed"},
	"cut address":                {"7a03 3a fd00", "rx_malformed"},
	"cut before next header":     {"7e33", "rx_malformed"},
	"source context":             {"7af3 90 3a aa", "rx_unknown_context"},
	"group context":              {"7abc 09 3a 330000000001 aa", "rx_unknown_context"},
	"reserved unicast mode":      {"7a34 3a aa", "rx_malformed"},
	"reserved multicast mode":    {"7a3d 3a aabbccddeeff", "rx_malformed"},
	"unknown next header":        {"7e33 d0 aa", "rx_unsupported"},
	"reserved extension":         {"7e33 ea 3a 00", "rx_unsupported"},
	"cut extension":              {"7e33 e0 3a 06 00", "rx_malformed"},
	"unaligned routing header":   {"7e33 e2 3a 02 0300", "rx_malformed"},
	"checksum, unknown routing":  {"7e33 e3 06 630100000000 f7 12", "rx_unsupported"},
	"checksum, empty route":      {"7e33 e3 06 030100000000 f7 12", "rx_malformed"},
	"tunnels without end":        {strings.Repeat("7e33 ee", 60), "rx_malformed"},
	"cut fragment header":        {"e050 0001", "rx_malformed"},
	"datagram below 40 bytes":    {"c000 0001 7a33 3a aa", "rx_malformed"},
	"first fragment too long":    {"c028 0001 7a33 3a aa", "rx_malformed"},
	"later fragment at offset 0": {"e050 0001 00 7a33 3a", "rx_malformed"},
	"fragment past the end":      {"e050 0001 0a aa", "rx_malformed"},
	"unaligned fragment":         {"e050 0001 06 aa", "rx_malformed"},
	"empty fragment":             {"e050 0001 06", "rx_malformed"},
	"cut mesh header":            {"bf 20 0001 00", "rx_malformed"},
	"cut broadcast header":       {"50", "rx_malformed"},
	"mesh header for another":    {"b5 0001 0002 7a33 3a aa", "rx_mesh_not_for_us"},
}

func TestBadFramesAreCounted(t *testing.T) {
	for name, test := range dropped {
		t.Run(name, func(t *testing.T) {
			r := newTestReceiver(sampleContexts())
			wantPackets(t, r.feed(node(1), unhex(test.payload)))
			wantCounts(t, r.counters, map[string]uint64{test.counter: 1})
		})
	}
}

func TestElidedAddressNeedsLinkAddress(t *testing.T) {
	r := newTestReceiver(sampleContexts())
	wantPackets(t, r.feed(mac.Addr{}, unhex("7a33 3a aa")))
	wantCounts(t, r.counters, map[string]uint64{"rx_malformed": 1})
}

func TestFragmentHeaderWithEitherLengthByte(t *testing.T) {
	want := build("fe80::1", "fe80::2", ip6.ProtoFragment, unhex("3a00 000112345678 aa"))
	got := newTestReceiver(sampleContexts()).feed(node(1), unhex("7e33 e4 3a 06 000112345678 aa"), unhex("7e33 e4 3a 00 000112345678 aa"))
	wantPackets(t, got, want, want)
}

func TestTunnelToGroupKeepsLinkIdentifier(t *testing.T) {
	want := build("fe80::1", "ff02::1", ip6.ProtoIPv6, build("fe80::1", "fe80::2", ip6.ProtoICMP, []byte{0xaa}))
	wantPackets(t, newTestReceiver(sampleContexts()).feed(node(1), unhex("7e3b 01 ee 7a33 3a aa")), want)
}

// udpTo returns a UDP header and data, from fe80::1 and with the checksum that dst expects.
func udpTo(dst string, data []byte) []byte {
	header := binary.BigEndian.AppendUint16(unhex("f0b1 f0b2"), uint16(udpHeaderLen+len(data)))
	return ip6.Finish(build("fe80::1", dst, ip6.ProtoUDP, header, []byte{0, 0}, data))[ip6.HeaderLen:]
}

func TestElidedChecksum(t *testing.T) {
	const far = "fd000000000000000000000000000009"
	data := counting(11)
	for name, test := range map[string]struct{ headers, final string }{
		"direct":           {"7e33", "fe80::2"},
		"tunnel":           {"7e33 ee 7e30" + far, "fd00::9"},
		"route done":       {"7e33 e3 0e 0300ff700000 0900000000000000", "fe80::2"},
		"RPL route":        {"7e33 e3 0e 0302fe500000 07 0809 0000000000", "fe80::809"},
		"mobile route":     {"7e33 e3 16 020100000000" + far, "fd00::9"},
		"segment route":    {"7e33 e3 26 040101000000" + far + "fe800000000000000000000000000002", "fd00::9"},
		"route, then nest": {"7e33 e3 16 020100000000" + far + "ee 7e33", "fe80::2"},
	} {
		got := newTestReceiver(sampleContexts()).feed(node(1), slices.Concat(unhex(test.headers+"f7 12"), data))
		if want := udpTo(test.final, data); len(got) != 1 || !bytes.HasSuffix(got[0], want) {
			t.Errorf("%s: got %x, want it to end with %x", name, got, want)
		}
	}
}

func TestElidedChecksumOfFragments(t *testing.T) {
	data := counting(16)
	got := newTestReceiver(sampleContexts()).feed(node(1),
		slices.Concat(unhex("c040 0001 7e33 f7 12"), data[:8]), slices.Concat(unhex("e040 0001 07"), data[8:]))
	wantPackets(t, got, build("fe80::1", "fe80::2", ip6.ProtoUDP, udpTo("fe80::2", data)))
}

func TestElidedChecksumIsNeverZero(t *testing.T) {
	cancelling := udpTo("fe80::2", []byte{0, 0})[6:8]
	got := newTestReceiver(sampleContexts()).feed(node(1), slices.Concat(unhex("7e33 f7 12"), cancelling))
	wantPackets(t, got, build("fe80::1", "fe80::2", ip6.ProtoUDP, unhex("f0b1 f0b2 000a ffff"), cancelling))
}

func TestContextRemoval(t *testing.T) {
	contexts := sampleContexts()
	contexts.set(0, netip.Prefix{})
	r := newTestReceiver(contexts)
	wantPackets(t, r.feed(node(1), unhex("7a37 3a aa")))
	wantCounts(t, r.counters, map[string]uint64{"rx_unknown_context": 1})
}

func TestMeshHeaderStandsInForLinkAddresses(t *testing.T) {
	r := newTestReceiver(sampleContexts())
	packet, origin := r.receive(unhex("af 20 1234 0200000000000002 7a33 3a aa"), node(7), node(2))
	wantPackets(t, [][]byte{packet}, build("fe80::ff:fe00:1234", "fe80::2", ip6.ProtoICMP, []byte{0xaa}))
	if origin != mac.ShortAddr(0x1234).Addr() {
		t.Errorf("origin = %v", origin)
	}
}

func TestFloodedPacketArrivesOnce(t *testing.T) {
	for _, final := range []mac.ShortAddr{mac.BroadcastAddr, 0x8001} {
		r := newTestReceiver(sampleContexts())
		packet := build("fe80::1", "ff02::1", ip6.ProtoICMP, counting(100))
		frames := payloads(t, new(fragmenter), packet, compressor{contexts: r.contexts}, linkEnvelope(node(1), final.Addr()), 80)
		headers := broadcastHeader{sequence: 9}.appendTo(meshHeader{3, node(1), final.Addr()}.appendTo(nil))
		first, second := slices.Concat(headers, frames[0]), slices.Concat(headers, frames[1])

		wantPackets(t, r.feed(node(7), first))
		wantPackets(t, r.feed(node(8), first, second), packet)
		wantPackets(t, r.feed(node(9), first, second))
		r.loop.Advance(floodTime)
		wantPackets(t, r.feed(node(9), first, second), packet)
		wantCounts(t, r.counters, map[string]uint64{"rx_broadcast_duplicate": 3})
	}
}

func TestMeshHeaderRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		mesh := meshHeader{rapid.Byte().Draw(t, "hops"), drawLinkAddr(t), drawLinkAddr(t)}
		broadcast := broadcastHeader{rapid.Byte().Draw(t, "sequence")}
		b := broadcast.appendTo(mesh.appendTo([]byte{0xff}))[1:] // as behind a MAC header
		gotMesh, rest, err := parseMesh(b)
		if !isMesh(b) || err != nil || gotMesh != mesh || !isBroadcast(rest) {
			t.Fatalf("%x gave %v, %v", b, gotMesh, err)
		}
		if got, rest, err := parseBroadcast(rest); err != nil || got != broadcast || len(rest) != 0 {
			t.Fatalf("%x gave %v, %v", b, got, err)
		}
	})
}

func FuzzMeshHeader(f *testing.F) {
	f.Add(unhex("af 20 1234 0200000000000002 aa"))
	f.Fuzz(func(t *testing.T, payload []byte) {
		if h, _, err := parseMesh(payload); isMesh(payload) && err == nil {
			if again, _, err := parseMesh(h.appendTo(nil)); err != nil || again != h {
				t.Fatalf("%v came back as %v, %v", h, again, err)
			}
		}
	})
}

// FuzzDecompress sends whatever is accepted once more.
func FuzzDecompress(f *testing.F) {
	for _, frame := range recorded {
		f.Add(unhex(frame.payload))
	}
	for _, test := range dropped {
		f.Add(unhex(test.payload))
	}
	c, env := compressor{sampleContexts(), math.MaxUint16, true}, linkEnvelope(node(1), node(2))
	f.Fuzz(func(t *testing.T, payload []byte) {
		out, err := decompress(nil, payload, 0, env, c.contexts)
		if err != nil || payload[0] == dispatchIPv6 {
			return
		}
		out.checksum.restore(out.bytes)
		wantPackets(t, newTestReceiver(c.contexts).feed(node(1), payloads(t, new(fragmenter), out.bytes, c, env, 104)...), out.bytes)
	})
}

// FuzzReceive reads its input as frames, each behind a byte that holds its length and one of two senders.
func FuzzReceive(f *testing.F) {
	f.Add(unhex("10 c040 0001 7e33 f7 12 0001020304050607 0d e040 0001 07 0001020304050607"))
	f.Add(unhex("8c b3 0001 ffff 5009 7a3b 3a 01 aa 0c b3 0001 ffff 5009 7a3b 3a 01 aa"))
	f.Fuzz(func(t *testing.T, input []byte) {
		r := newTestReceiver(sampleContexts())
		for len(input) > 0 {
			end := min(1+int(input[0]&0x7f), len(input))
			for _, packet := range r.feed(node(input[0]>>7), input[1:end]) {
				if len(packet) > maxDatagram || int(binary.BigEndian.Uint16(packet[4:])) != len(packet)-ip6.HeaderLen {
					t.Fatalf("delivered %x", packet)
				}
			}
			input = input[end:]
		}
		if n := len(r.reassembly.active); n > 2*maxReassembliesPerSender {
			t.Fatalf("two senders hold %d datagrams", n)
		}
	})
}
