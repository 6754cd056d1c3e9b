package nat64

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

var (
	shared, server = netip.MustParseAddr("192.168.255.254"), netip.MustParseAddr("192.0.2.2")
	node, server6  = netip.MustParseAddr("fd00:1::7"), netip.MustParseAddr("fd00:64::192.0.2.2")
)

const tcpACK = 0x10

type rig struct {
	*Translator
	loop           *loop.Loop
	toHost, toMesh [][]byte
}

func newRig(prefix string) *rig {
	r := &rig{loop: loop.NewVirtual(1)}
	r.Translator = New(Config{
		Loop: r.loop, Stats: &stats.Set{}, Prefix: netip.MustParsePrefix(prefix), Address: shared,
		ToHost: func(p []byte) { r.toHost = append(r.toHost, slices.Clone(p)) },
		ToMesh: func(p []byte) { r.toMesh = append(r.toMesh, slices.Clone(p)) },
	})
	return r
}

func newPrivateRig() *rig { return newRig("fd00:64::/96") }

// pass gives it packets of either version, and returns what comes out on each side.
func (r *rig) pass(packets ...[]byte) (toHost, toMesh [][]byte) {
	r.toHost, r.toMesh = nil, nil
	for _, p := range packets {
		if !r.FromHost(p) {
			r.FromMesh(p)
		}
	}
	r.loop.Advance(0)
	return r.toHost, r.toMesh
}

// checksum and build share nothing with the translator, which adjusts checksums and never makes them.
func checksum(parts ...[]byte) uint16 {
	total := 0
	for i, b := range slices.Concat(parts...) {
		total += int(b) << (8 * (1 - i%2))
	}
	return ^uint16((total-1)%0xffff + 1)
}

func u16(values ...uint16) (b []byte) {
	for _, v := range values {
		b = binary.BigEndian.AppendUint16(b, v)
	}
	return b
}

// build puts a message into a packet. protoICMP4 stands for either ICMP.
func build(src, dst netip.Addr, proto uint8, message []byte) []byte {
	message, size := slices.Clone(message), uint16(len(message))
	at := map[uint8]int{ip6.ProtoUDP: 6, ip6.ProtoTCP: 16, protoICMP4: 2}[proto]
	if proto == protoICMP4 && src.Is6() {
		proto = ip6.ProtoICMP
	}
	ends := slices.Concat(src.AsSlice(), dst.AsSlice())
	value := checksum(ends, u16(size, uint16(proto)), message)
	if proto == protoICMP4 {
		value = checksum(message)
	} else if proto == ip6.ProtoUDP && value == 0 {
		value = 0xffff
	}
	copy(message[at:], u16(value))
	if src.Is6() {
		return slices.Concat(u16(0x6000, 0, size), []byte{proto, 9}, ends, message)
	}
	return slices.Concat(header4(ends, proto, size, 0), message)
}

func header4(ends []byte, proto uint8, size, fragment uint16) []byte {
	h := slices.Concat(u16(0x4500, 20+size, 0, fragment), []byte{9, proto, 0, 0}, ends)
	copy(h[10:], u16(checksum(h)))
	return h
}

// withoutID checks an IPv4 header's checksum, and takes its identification out.
func withoutID(p []byte) []byte {
	if checksum(p[:20]) != 0 {
		return nil
	}
	return slices.Concat(header4(p[12:20], p[9], uint16(len(p)-20), binary.BigEndian.Uint16(p[6:]))[:12], p[12:])
}

func udpMessage(from, to uint16, data []byte) []byte {
	return append(u16(from, to, uint16(8+len(data)), 0), data...)
}

func tcpMessage(from, to, flags uint16, data []byte) []byte {
	return append(u16(from, to, 1, 2, 3, 4, 0x5000|flags, 1000, 0, 0), data...)
}

func echoMessage(kind, id uint16, data []byte) []byte { return append(u16(kind<<8, 0, id, 1), data...) }

func udpOut(port uint16) []byte { return build(node, server6, ip6.ProtoUDP, udpMessage(port, 7, nil)) }
func udpIn(port uint16) []byte  { return build(server, shared, ip6.ProtoUDP, udpMessage(7, port, nil)) }

func TestBothDirectionsMatchPacketsBuiltAnew(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data, port := rapid.SliceOfN(rapid.Byte(), 0, 1212).Draw(t, "data"), rapid.Uint16().Draw(t, "port")
		proto := rapid.SampledFrom([]uint8{ip6.ProtoUDP, ip6.ProtoTCP, protoICMP4}).Draw(t, "protocol")
		message := func(out, six bool, port uint16) []byte {
			from, to, kind := port, uint16(7), map[[2]bool]uint16{{true, true}: 128, {true, false}: 8, {false, true}: 129}[[2]bool{out, six}]
			if !out {
				from, to = to, from
			}
			return map[uint8][]byte{
				ip6.ProtoUDP: udpMessage(from, to, data), ip6.ProtoTCP: tcpMessage(from, to, tcpSYN, data), protoICMP4: echoMessage(kind, port, data),
			}[proto]
		}
		r, taken := newPrivateRig(), -1
		for _, n := range []netip.Addr{node, node.Next()} { // both use one port
			sent, _ := r.pass(build(n, server6, proto, message(true, true, port)))
			if len(sent) != 1 {
				t.Fatalf("%d packets leave", len(sent))
			}
			outer := binary.BigEndian.Uint16(sent[0][20:])
			if proto == protoICMP4 {
				outer = binary.BigEndian.Uint16(sent[0][24:])
			}
			if want := build(shared, server, proto, message(true, false, outer)); !bytes.Equal(withoutID(sent[0]), want) || int(outer) == taken {
				t.Fatalf("out: got %x, want %x, and not port %d", sent[0], want, taken)
			}
			taken = int(outer)
			_, got := r.pass(build(server, shared, proto, message(false, false, outer)))
			if want := build(server6, n, proto, message(false, true, port)); len(got) != 1 || !bytes.Equal(got[0], want) {
				t.Fatalf("in: got %x, want %x", got, want)
			}
		}
	})
}

func TestOnlyAnswersGetIn(t *testing.T) {
	r := newPrivateRig()
	r.pass(udpOut(5000))
	for name, p := range map[string][]byte{
		"another port":     udpIn(5001),
		"another host":     build(server.Next(), shared, ip6.ProtoUDP, udpMessage(7, 5000, nil)),
		"another service":  build(server, shared, ip6.ProtoUDP, udpMessage(8, 5000, nil)),
		"another protocol": build(server, shared, ip6.ProtoTCP, tcpMessage(7, 5000, tcpSYN, nil)),
		"a ping":           build(server, shared, protoICMP4, echoMessage(8, 5000, nil)),
	} {
		if _, got := r.pass(p); got != nil {
			t.Errorf("%s gets in", name)
		}
	}
	unchecked := udpIn(5000)
	clear(unchecked[26:28])
	if _, got := r.pass(unchecked); len(got) != 1 || !bytes.Equal(got[0], build(server6, node, ip6.ProtoUDP, udpMessage(7, 5000, nil))) {
		t.Errorf("an answer without a checksum becomes %x", got)
	}
}

func TestSessionsEnd(t *testing.T) {
	out := func(flags uint16) []byte { return build(node, server6, ip6.ProtoTCP, tcpMessage(5000, 7, flags, nil)) }
	in := func(flags uint16) []byte { return build(server, shared, ip6.ProtoTCP, tcpMessage(7, 5000, flags, nil)) }
	for name, c := range map[string]struct {
		packets [][]byte
		lasts   time.Duration
	}{
		"UDP":         {[][]byte{udpOut(1)}, 5 * time.Minute},
		"echo":        {[][]byte{build(node, server6, protoICMP4, echoMessage(128, 1, nil))}, time.Minute},
		"unanswered":  {[][]byte{out(tcpSYN)}, 4 * time.Minute},
		"established": {[][]byte{out(tcpSYN), in(tcpSYN | tcpACK), out(tcpACK)}, 124 * time.Minute},
		"half closed": {[][]byte{out(tcpSYN), in(tcpSYN | tcpACK), out(tcpFIN)}, 124 * time.Minute},
		"closed":      {[][]byte{out(tcpSYN), in(tcpSYN | tcpACK), out(tcpFIN), in(tcpFIN), out(tcpACK)}, 4 * time.Minute},
		"reset":       {[][]byte{out(tcpSYN), in(tcpSYN | tcpACK), in(tcpRST)}, 4 * time.Minute},
	} {
		r := newPrivateRig()
		r.pass(c.packets...)
		r.loop.Advance(c.lasts - time.Second)
		before := r.Sessions()
		if r.loop.Advance(time.Second); before != 1 || r.Sessions()+len(r.table.byNode)+len(r.table.byPort)+len(r.table.perNode) != 0 {
			t.Errorf("%s: %d sessions before %v, and %d then", name, before, c.lasts, r.Sessions())
		}
	}
}

// refusal returns the code of the Destination Unreachable that alone answers a packet, or -1.
func (r *rig) refusal(packet []byte) int {
	r.loop.Advance(time.Second)
	if sent, got := r.pass(packet); sent == nil && len(got) == 1 && got[0][40] == unreachable6 {
		return int(got[0][41])
	}
	return -1
}

func TestLimitsAreToldToTheNode(t *testing.T) {
	const addressUnreachable = 3
	r, from := newPrivateRig(), node
	open := func(port uint16) []byte { return build(from, server6, ip6.ProtoUDP, udpMessage(port, 7, nil)) }
	for range MaxSessions / maxNodeSessions {
		for port := range uint16(maxNodeSessions) {
			if sent, _ := r.pass(open(port)); len(sent) != 1 {
				t.Fatalf("session %d of %v is refused", port, from)
			}
		}
		if r.refusal(open(9999)) != addressUnreachable {
			t.Fatalf("%v has too many", from)
		}
		from = from.Next()
	}
	if r.refusal(open(1)) != addressUnreachable || r.count.full.Value() != 1 {
		t.Error("the table overflows")
	}
	if _, got := r.pass(udpIn(0)); len(got) != 1 {
		t.Error("the first session was lost")
	}
}

func TestSomeAddressesAreOutOfReach(t *testing.T) {
	const prohibited = 1
	for _, text := range []string{"127.0.0.1", "169.254.1.1", "224.0.0.251", "255.255.255.255", "0.0.0.1", shared.String(), "10.0.0.1", "100.64.0.1"} {
		p := build(node, netip.MustParseAddr("64:ff9b::"+text), ip6.ProtoUDP, udpMessage(1, 7, nil))
		if code := newRig("64:ff9b::/96").refusal(p); code != prohibited {
			t.Errorf("%s gives %d", text, code)
		}
	}
}

func TestErrorsQuoteWhatTheirReceiverSent(t *testing.T) {
	r, relay := newPrivateRig(), netip.MustParseAddr("198.51.100.1")
	sent, _ := r.pass(udpOut(5000))
	_, got := r.pass(build(relay, shared, protoICMP4, append(u16(0x0b00, 0, 0, 0), sent[0]...)))
	if want := build(r.embed(relay), node, protoICMP4, append(u16(0x0300, 0, 0, 0), udpOut(5000)...)); len(got) != 1 || !bytes.Equal(got[0], want) {
		t.Errorf("Time Exceeded becomes %x, want %x", got, want)
	}
	_, got = r.pass(udpIn(5000))
	sent, _ = r.pass(build(node, server6, protoICMP4, append(u16(0x0104, 0, 0, 0), got[0]...)))
	if want := build(shared, server, protoICMP4, append(u16(0x0303, 0, 0, 0), udpIn(5000)...)); len(sent) != 1 || !bytes.Equal(withoutID(sent[0]), want) {
		t.Errorf("Port Unreachable becomes %x, want %x", sent, want)
	}
}

func TestLargeAnswers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r, data := newPrivateRig(), bytes.Repeat([]byte{7}, rapid.IntRange(1233, maxReassembled-8).Draw(t, "size"))
		r.pass(udpOut(5000))
		whole := build(server, shared, ip6.ProtoUDP, udpMessage(7, 5000, data))
		unsplittable := slices.Concat(header4(whole[12:20], ip6.ProtoUDP, uint16(len(whole)-20), dontFragment4), whole[20:])
		if sent, got := r.pass(unsplittable); got != nil || len(sent) != 1 || !bytes.Equal(sent[0][20:22], []byte{3, 4}) || !bytes.Equal(sent[0][26:28], u16(1260)) {
			t.Fatalf("with Don't Fragment, the host gets %x", sent)
		}

		var fragments [][]byte
		for offset, size := 0, 8*rapid.IntRange(8, 155).Draw(t, "units"); offset < len(whole)-20; offset += size {
			piece, field := whole[20+offset:], uint16(offset/8)
			if len(piece) > size {
				piece, field = piece[:size], field|moreFragments4
			}
			fragments = append(fragments, slices.Concat(header4(whole[12:20], ip6.ProtoUDP, uint16(len(piece)), field), piece))
		}
		_, got := r.pass(rapid.Permutation(fragments).Draw(t, "order")...)
		var joined []byte
		for _, p := range got {
			if len(p) > mesh.MTU || p[6] != ip6.ProtoFragment || int(binary.BigEndian.Uint16(p[42:])&^7) != len(joined) {
				t.Fatalf("the mesh gets %x", p)
			}
			joined = append(joined, p[48:]...)
		}
		if want := build(server6, node, ip6.ProtoUDP, udpMessage(7, 5000, data)); !bytes.Equal(joined, want[40:]) {
			t.Fatalf("the node gets %d other bytes", len(joined))
		}
	})
}

func FuzzTranslate(f *testing.F) {
	f.Add(udpOut(5000), udpIn(5000))
	f.Add(build(node, server6, ip6.ProtoTCP, tcpMessage(1, 7, tcpSYN, nil)), build(server, shared, ip6.ProtoTCP, tcpMessage(7, 1, tcpACK, nil)))
	f.Add(build(node, server6, protoICMP4, echoMessage(128, 1, nil)), build(server, shared, protoICMP4, echoMessage(0, 1, nil)))
	f.Add(build(node, server6, protoICMP4, append(u16(0x0104, 0, 0, 0), build(server6, node, ip6.ProtoUDP, udpMessage(7, 5000, nil))...)),
		build(server, shared, protoICMP4, append(u16(0x0303, 0, 0, 0), build(shared, server, ip6.ProtoUDP, udpMessage(5000, 7, nil))...)))
	f.Fuzz(func(t *testing.T, one, other []byte) {
		r := newPrivateRig()
		sent, got := r.pass(udpOut(5000), one, other, mended(one), mended(other))
		for _, p := range sent {
			if len(p) < 28 || withoutID(p) == nil || int(binary.BigEndian.Uint16(p[2:])) != len(p) || !bytes.Equal(p[12:16], shared.AsSlice()) {
				t.Errorf("the host gets %x", p)
			}
		}
		for _, p := range got {
			if parsed, err := ip6.Parse(p); err != nil || len(p) > mesh.MTU || !r.config.Prefix.Contains(parsed.Src()) {
				t.Errorf("the mesh gets %x: %v", p, err)
			}
		}
	})
}

// mended gives a packet the length and the checksums that the fuzzer would hardly find.
func mended(p []byte) []byte {
	switch {
	case len(p) >= 48 && p[0]>>4 == 6 && p[6] == ip6.ProtoICMP:
		return build(netip.AddrFrom16([16]byte(p[8:])), netip.AddrFrom16([16]byte(p[24:])), protoICMP4, slices.Concat(p[40:42], u16(0), p[44:]))
	case len(p) >= 28 && p[9] == protoICMP4:
		return build(server, shared, protoICMP4, slices.Concat(p[20:22], u16(0), p[24:]))
	case len(p) >= 20:
		return slices.Concat(header4(p[12:20], p[9], uint16(len(p)-20), binary.BigEndian.Uint16(p[6:])), p[20:])
	default:
		return p
	}
}
