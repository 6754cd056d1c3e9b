package sixlowpan

import (
	"bytes"
	"math"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/mac"
)

func TestInterfaceIdentifiers(t *testing.T) {
	ext := mac.ExtAddr{0x00, 0x12, 0x4b, 0, 1, 2, 3, 4}
	ip := netip.MustParseAddr("fe80::212:4b00:102:304")
	if LinkLocal(ext) != ip || ExtAddrOf(ip) != ext {
		t.Errorf("LinkLocal = %v, ExtAddrOf = %v", LinkLocal(ext), ExtAddrOf(ip))
	}
	if got := IID(mac.ShortAddr(0x1234).Addr()); got != [8]byte(unhex("000000fffe001234")) {
		t.Errorf("IID of a short address = %x", got)
	}
}

func TestShortestEncoding(t *testing.T) {
	to := func(dst string) []byte { return build("fe80::1", dst, ip6.ProtoICMP, []byte{0xaa}) }
	from := func(src string) []byte { return build(src, "fe80::2", ip6.ProtoICMP, []byte{0xaa}) }
	with := func(protocol uint8, payload string) []byte {
		return build("fe80::1", "fe80::2", protocol, unhex(payload))
	}
	patched := func(at int, text string) []byte {
		p := to("fe80::2")
		copy(p[at:], unhex(text))
		return p
	}
	plain := compressor{contexts: sampleContexts()}
	contexts := compressor{contexts: sampleContexts(), usable: math.MaxUint16}
	extended := compressor{contexts: sampleContexts(), usable: math.MaxUint16, extended: true}
	tunnel := build("fd00::7", "fd00::2", ip6.ProtoIPv6, build("fd00::7", "fd00::2", ip6.ProtoICMP, []byte{0xaa}))
	empty := with(59, "")

	for name, test := range map[string]struct {
		c      compressor
		packet []byte
		want   string
	}{
		"all elided":          {plain, to("fe80::2"), "7a33 3a aa"},
		"DSCP and ECN":        {plain, patched(0, "6b900000"), "7233 6e 3a aa"},
		"ECN and flow":        {plain, patched(0, "60212345"), "6a33 812345 3a aa"},
		"DSCP and flow":       {plain, patched(0, "6b912345"), "6233 6e012345 3a aa"},
		"hop limit 1":         {plain, patched(7, "01"), "7933 3a aa"},
		"hop limit 255":       {plain, patched(7, "ff"), "7b33 3a aa"},
		"hop limit 0":         {plain, patched(7, "00"), "7833 3a 00 aa"},
		"short identifier":    {plain, from("fe80::ff:fe00:1234"), "7a23 3a 1234 aa"},
		"identifier":          {plain, to("fe80::9"), "7a31 3a 0000000000000009 aa"},
		"unspecified source":  {plain, from("::"), "7a43 3a aa"},
		"unknown to receiver": {plain, to("fd00::2"), "7a30 3a fd000000000000000000000000000002 aa"},
		"context 0":           {contexts, to("fd00::2"), "7a37 3a aa"},
		"context 1":           {contexts, from("2001:db8:1:2::1"), "7af3 10 3a aa"},
		"context of 41 bits":  {contexts, to("2001:db8:ab00::2"), "7ab7 02 3a aa"},
		"gap behind 41 bits":  {contexts, to("2001:db8:ab01::2"), "7a30 3a 20010db8ab0100000000000000000002 aa"},
		"context of 104 bits": {contexts, to("2001:db8:3:4:aaaa:bbbb:cc00:1234"), "7ab6 03 3a 1234 aa"},
		"context of 128 bits": {contexts, to("2001:db8:f::1234:5678"), "7ab7 0f 3a aa"},
		"group of 8 bits":     {plain, to("ff02::1a"), "7a3b 3a 1a aa"},
		"group of 32 bits":    {plain, to("ff05::1:3"), "7a3a 3a 05010003 aa"},
		"group of 48 bits":    {plain, to("ff02::1:ff00:2"), "7a39 3a 0201ff000002 aa"},
		"prefix group":        {extended, to("ff33:40:fd00::1"), "7a3c 3a 3300 00000001 aa"},
		"prefix group, plain": {contexts, to("ff33:40:fd00::1"), "7a38 3a ff330040fd0000000000000000000001 aa"},
		"UDP":                 {plain, with(ip6.ProtoUDP, "1633 1634 0009 cafe aa"), "7e33 f0 16331634 cafe aa"},
		"UDP, short dst":      {plain, with(ip6.ProtoUDP, "1633 f012 0009 cafe aa"), "7e33 f1 163312 cafe aa"},
		"UDP, short src":      {plain, with(ip6.ProtoUDP, "f012 1633 0009 cafe aa"), "7e33 f2 121633 cafe aa"},
		"UDP, nibbles":        {plain, with(ip6.ProtoUDP, "f0b1 f0b2 0009 cafe aa"), "7e33 f3 12 cafe aa"},
		"UDP of wrong length": {plain, with(ip6.ProtoUDP, "f0b1 f0b2 0008 cafe aa"), "7a33 11 f0b1f0b20008cafe aa"},
		"options, plain":      {plain, with(ip6.ProtoHopByHop, "3a00 05020000 0100 aa"), "7a33 00 3a00050200000100 aa"},
		"options less PadN":   {extended, with(ip6.ProtoHopByHop, "3a00 05020000 0100 aa"), "7e33 e0 3a 04 05020000 aa"},
		"options less Pad1":   {extended, with(ip6.ProtoDestOpts, "3a00 1e03010203 00 aa"), "7e33 e6 3a 05 1e03010203 aa"},
		"data like padding":   {extended, with(ip6.ProtoDestOpts, "3a00 1e0400000100 aa"), "7e33 e6 3a 06 1e0400000100 aa"},
		"routing, then UDP":   {extended, with(ip6.ProtoRouting, "1100 0300ff000000 f0b1f0b20008cafe"), "7e33 e3 06 0300ff000000 f3 12 cafe"},
		"tunnel":              {extended, tunnel, "7e57 0000000000000007 ee 7a77 3a aa"},
		"no payload":          {extended, empty, "7a33 3b"},
		"no payload, plain":   {plain, empty, "41 6000000000003b40 fe800000000000000000000000000001 fe800000000000000000000000000002"},
	} {
		t.Run(name, func(t *testing.T) {
			want := unhex(test.want)
			wantPackets(t, payloads(t, new(fragmenter), test.packet, test.c, linkEnvelope(node(1), node(2)), 104), want)
			wantPackets(t, newTestReceiver(test.c.contexts).feed(node(1), want), test.packet)
		})
	}
}

func TestCompressionRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		contexts, env := drawContexts(t), linkEnvelope(drawLinkAddr(t), drawLinkAddr(t))
		packet := drawPacket(t, contexts, env, 3)
		c := compressor{contexts, oneOf(t, "usable", math.MaxUint16, rapid.Uint16().Draw(t, "mask")), rapid.Bool().Draw(t, "extended")}
		headers := c.compress(nil, packet, env, oneOf(t, "limit", math.MaxInt, 0, 1, 2))

		known := *contexts
		known.present &= c.usable
		got, err := decompress(nil, slices.Concat(headers.bytes, packet[headers.covered:]), 0, env, &known)
		if err != nil || !bytes.Equal(got.bytes, packet) {
			t.Fatalf("%x\nsent with headers %x\ncame back as %x, %v", packet, headers.bytes, got.bytes, err)
		}
	})
}

// TestMoreContextsNeverCost checks that the choice of a context pays for the context byte.
func TestMoreContextsNeverCost(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		contexts, env := drawContexts(t), linkEnvelope(drawLinkAddr(t), drawLinkAddr(t))
		packet := drawPacket(t, contexts, env, 1)
		size := func(usable uint16) int {
			return len(compressor{contexts, usable, true}.compress(nil, packet, env, math.MaxInt).bytes)
		}
		if some := rapid.Uint16().Draw(t, "mask"); size(math.MaxUint16) > size(some) {
			t.Fatalf("%d bytes with all contexts, %d with some", size(math.MaxUint16), size(some))
		}
	})
}

func FuzzCompress(f *testing.F) {
	f.Add(uint8(ip6.ProtoUDP), unhex("f0b1f0b20009cafe aa"), uint8(104), true)
	f.Add(uint8(ip6.ProtoHopByHop), slices.Concat(unhex("2900 05020000 0100"), sample(200)), uint8(60), true)
	f.Add(uint8(ip6.ProtoRouting), counting(300), uint8(80), false)
	f.Fuzz(func(t *testing.T, protocol uint8, payload []byte, room uint8, extended bool) {
		packet := build("fe80::1", "fd00::5", protocol, payload[:min(len(payload), maxDatagram-ip6.HeaderLen)])
		c := compressor{sampleContexts(), math.MaxUint16, extended}
		frames := payloads(t, new(fragmenter), packet, c, linkEnvelope(node(1), node(2)), max(int(room), 45))
		wantPackets(t, newTestReceiver(c.contexts).feed(node(1), frames...), packet)
	})
}
