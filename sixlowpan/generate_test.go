package sixlowpan

import (
	"encoding/binary"
	"encoding/hex"
	"flag"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// TestMain makes the property tests repeat. The command line can still override these flags.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "6282", "rapid.checks": "1000", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

func node(n byte) mac.Addr { return mac.ExtAddr{0x02, 7: n}.Addr() }

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return b
}

func sampleContexts() *contextTable {
	var t contextTable
	for id, prefix := range map[uint8]string{
		0: "fd00::/64", 1: "2001:db8:1:2::/64", 2: "2001:db8:ab00::/41",
		3: "2001:db8:3:4:aaaa:bbbb:cc00::/104", 15: "2001:db8:f::1234:5678/128",
	} {
		t.set(id, netip.MustParsePrefix(prefix))
	}
	return &t
}

// build returns an IPv6 packet with hop limit 64.
func build(src, dst string, protocol uint8, payload ...[]byte) []byte {
	b := ip6.Append(nil, netip.MustParseAddr(src), netip.MustParseAddr(dst), protocol, 64)
	b = append(b, slices.Concat(payload...)...)
	binary.BigEndian.PutUint16(b[4:], uint16(len(b)-ip6.HeaderLen))
	return b
}

func counting(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(i % 251)
	}
	return b
}

// sample returns a link-local packet of the given size from node 1 to node 2.
func sample(size int) []byte {
	return build("fe80::1", "fe80::2", ip6.ProtoTCP, counting(size-ip6.HeaderLen))
}

// payloads runs a packet through f.
func payloads(t rapid.TB, f *fragmenter, packet []byte, c compressor, env envelope, room int) (all [][]byte) {
	t.Helper()
	if err := f.begin(packet, c, env, room); err != nil {
		t.Fatal(err)
	}
	for prefix, data, ok := f.next(); ok; prefix, data, ok = f.next() {
		all = append(all, slices.Concat(prefix, data))
	}
	return all
}

// testReceiver is the receiver of node 2.
type testReceiver struct {
	*receiver
	counters *stats.Set
}

func newTestReceiver(contexts *contextTable) testReceiver {
	counters := new(stats.Set)
	return testReceiver{newReceiver(loop.NewVirtual(1), counters, node(2), contexts), counters}
}

// feed returns the packets that the payloads from src yield.
func (r testReceiver) feed(src mac.Addr, payloads ...[]byte) (packets [][]byte) {
	for _, payload := range payloads {
		if packet, _ := r.receive(payload, src, node(2)); packet != nil {
			packets = append(packets, slices.Clone(packet))
		}
	}
	return packets
}

// wantCounts checks every counter: those that are not named must be zero.
func wantCounts(t rapid.TB, counters *stats.Set, want map[string]uint64) {
	t.Helper()
	got := counters.Values()
	for name := range want {
		got["sixlowpan_"+name] += 0
	}
	for name, n := range got {
		if short, ours := strings.CutPrefix(name, "sixlowpan_"); ours && n != want[short] {
			t.Errorf("%s = %d, want %d", name, n, want[short])
		}
	}
}

func wantPackets(t rapid.TB, got [][]byte, want ...[]byte) {
	t.Helper()
	if !slices.EqualFunc(got, want, slices.Equal) {
		t.Fatalf("got  %x\nwant %x", got, want)
	}
}

func oneOf[T any](t *rapid.T, label string, choices ...T) T {
	return rapid.SampledFrom(choices).Draw(t, label)
}

func drawBytes(t *rapid.T, n int) []byte { return rapid.SliceOfN(rapid.Byte(), n, n).Draw(t, "bytes") }

func drawLinkAddr(t *rapid.T) mac.Addr {
	return oneOf(t, "link address", mac.ExtAddr(drawBytes(t, 8)).Addr(), mac.ShortAddr(rapid.Uint16().Draw(t, "short")).Addr())
}

func drawContexts(t *rapid.T) *contextTable {
	var table contextTable
	for range rapid.IntRange(0, 6).Draw(t, "contexts") {
		length := oneOf(t, "length", 64, rapid.IntRange(0, 128).Draw(t, "bits"))
		table.set(rapid.Uint8Max(15).Draw(t, "id"), netip.PrefixFrom(netip.AddrFrom16([16]byte(drawBytes(t, 16))), length))
	}
	return &table
}

// drawAddress favours addresses that some mode fits, or misses by one bit.
func drawAddress(t *rapid.T, contexts *contextTable, implied impliedIID) address {
	known := []context{linkLocalContext}
	for id := range uint8(maxContexts) {
		if c, err := contexts.get(id); err == nil {
			known = append(known, *c)
		}
	}
	c, random := oneOf(t, "context", known...), addressFrom(drawBytes(t, 16))
	a := oneOf(t, "address",
		c.complete(implied.bits), c.complete(shortIIDBase|random.low&0xffff), c.complete(random.low), random, address{},
		c.multicastGroup(uint16(random.high), uint32(random.low)),
		address{high: linkLocalGroups, low: random.low & 0xff},
		address{high: 0xff<<56 | random.high&(0xff<<48), low: random.low >> oneOf(t, "zeros", 24, 40)})
	if oneOf(t, "near miss", false, false, false, true) {
		b, bit := a.appendTo(nil), rapid.IntRange(0, 127).Draw(t, "bit")
		b[bit/8] ^= 1 << (bit % 8)
		return addressFrom(b)
	}
	return a
}

// drawPacket returns a packet of at most maxDatagram bytes with a chain of up to depth more headers.
func drawPacket(t *rapid.T, contexts *contextTable, env envelope, depth int) []byte {
	src, dst := drawAddress(t, contexts, env.src), drawAddress(t, contexts, env.dst)
	next, payload := drawChain(t, contexts, env.inside(src, dst), depth)
	word := binary.BigEndian.Uint32(drawBytes(t, 4)) & oneOf[uint32](t, "traffic", 0, 0x0ff00000, 0x003fffff, 0x0fffffff)
	b := binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(nil, 6<<28|word), uint16(len(payload)))
	b = append(b, next, oneOf(t, "hop limit", 1, 64, 255, rapid.Byte().Draw(t, "hops")))
	return append(dst.appendTo(src.appendTo(b)), payload...)
}

func drawChain(t *rapid.T, contexts *contextTable, env envelope, depth int) (protocol uint8, b []byte) {
	protocol = oneOf[uint8](t, "protocol", ip6.ProtoUDP, ip6.ProtoICMP, ip6.ProtoHopByHop, ip6.ProtoIPv6,
		ip6.ProtoRouting, ip6.ProtoDestOpts, ip6.ProtoFragment, protoMobility)
	data := counting(rapid.IntRange(0, oneOf(t, "longest", 40, 900)).Draw(t, "data"))
	switch {
	case protocol == ip6.ProtoUDP:
		for range 2 {
			port := rapid.Uint16().Draw(t, "port")
			b = binary.BigEndian.AppendUint16(b, oneOf(t, "port range", port, shortPortBase|port&0xff, nibblePortBase|port&0xf))
		}
		b = binary.BigEndian.AppendUint16(b, uint16(udpHeaderLen+len(data)+oneOf(t, "length error", 0, 0, 0, 1)))
		return protocol, slices.Concat(b, drawBytes(t, 2), data)
	case protocol == ip6.ProtoICMP || depth == 0:
		return protocol, data
	case protocol == ip6.ProtoIPv6:
		return protocol, drawPacket(t, contexts, env, depth-1)
	}
	next, rest := drawChain(t, contexts, env, depth-1)
	units := oneOf(t, "units", 0, 0, 1, 2, 12, 31, 32)
	if protocol == ip6.ProtoFragment {
		units = 0
	}
	b = append([]byte{next, byte(units)}, drawBytes(t, units*unit+6)...)
	if padding := rapid.IntRange(0, 7).Draw(t, "padding"); hasOptions(protocol) && len(b)-padding >= 4 && len(b)-padding-4 < 256 {
		b[2], b[3] = 0x1e, byte(len(b)-padding-4)
		b = appendPadding(b[:len(b)-padding], padding)
	}
	return protocol, append(b, rest...)
}
