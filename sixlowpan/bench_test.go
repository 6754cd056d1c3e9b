package sixlowpan

import (
	"fmt"
	"math"
	"testing"

	"github.com/brd-mesh/brd/internal/ip6"
)

// routed returns a UDP packet of the given size as a router sees it.
func routed(size int) []byte {
	return build("2001:db8:1:2::7", "fd00::9", ip6.ProtoHopByHop, unhex("1100 630400000100"), udpTo("fd00::9", counting(size-56)))
}

func forSizes(b *testing.B, run func(b *testing.B, packet []byte, c compressor, env envelope)) {
	for _, size := range []int{72, 1280} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			b.ReportAllocs()
			run(b, routed(size), compressor{sampleContexts(), math.MaxUint16, true}, linkEnvelope(node(1), node(2)))
		})
	}
}

func BenchmarkEncode(b *testing.B) {
	forSizes(b, func(b *testing.B, packet []byte, c compressor, env envelope) {
		var f fragmenter
		for b.Loop() {
			if err := f.begin(packet, c, env, 104); err != nil {
				b.Fatal(err)
			}
			for more := true; more; {
				_, _, more = f.next()
			}
		}
	})
}

func BenchmarkDecode(b *testing.B) {
	forSizes(b, func(b *testing.B, packet []byte, c compressor, env envelope) {
		frames, r := payloads(b, new(fragmenter), packet, c, env, 104), newTestReceiver(c.contexts)
		for b.Loop() {
			var got []byte
			for _, frame := range frames {
				got, _ = r.receive(frame, node(1), node(2))
			}
			if got == nil {
				b.Fatal("no packet")
			}
		}
	})
}

// BenchmarkFragmentFlood measures a frame that evicts a datagram from the full table.
func BenchmarkFragmentFlood(b *testing.B) {
	r, frame := newTestReceiver(new(contextTable)), cut(b, sample(1280), 1, 104)[0]
	b.ReportAllocs()
	for sender := byte(0); b.Loop(); sender++ {
		r.receive(frame, node(sender), node(2))
	}
}
