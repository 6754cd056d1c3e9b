package sixlowpan

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/mac"
)

// cut returns the payloads of a packet under a tag. They name both addresses, so anyone may send them.
func cut(t rapid.TB, packet []byte, tag uint16, room int) [][]byte {
	return payloads(t, &fragmenter{tag: tag - 1}, packet, compressor{contexts: new(contextTable)}, envelope{}, room)
}

func TestFragmentsRoundTripInAnyOrder(t *testing.T) {
	var f fragmenter
	rapid.Check(t, func(t *rapid.T) {
		contexts, src := drawContexts(t), drawLinkAddr(t)
		env, room := linkEnvelope(src, node(2)), rapid.IntRange(45, 116).Draw(t, "room")
		packet := oneOf(t, "packet", drawPacket(t, contexts, env, 3), sample(rapid.IntRange(40, maxDatagram).Draw(t, "size")))
		original := slices.Clone(packet)
		frames := payloads(t, &f, packet, compressor{contexts, math.MaxUint16, rapid.Bool().Draw(t, "extended")}, env, room)
		for _, frame := range frames {
			if len(frame) > room {
				t.Fatalf("payload of %d bytes", len(frame))
			}
		}

		frames = rapid.Permutation(frames).Draw(t, "order")
		early, last := frames[:len(frames)-1], frames[len(frames)-1]
		r := newTestReceiver(contexts)
		wantPackets(t, r.feed(src, slices.Concat(early, early)...))
		wantPackets(t, r.feed(src, last), original)
		wantPackets(t, [][]byte{packet}, original)
		wantCounts(t, r.counters, map[string]uint64{"rx_fragment_duplicate": uint64(len(early))})
	})
}

func TestFragmentSizes(t *testing.T) {
	for _, test := range []struct {
		size, room int
		extended   bool
		want       []int
	}{
		{141, 104, false, []int{104}},
		{142, 104, false, []int{103, 11}},
		{235, 104, false, []int{103, 104}},
		{236, 104, false, []int{103, 101, 9}},
		{200, 120, false, []int{111, 61}}, // expands to 144 bytes, since 152 is too much for Contiki-NG
		{200, 120, true, []int{119, 53}},
	} {
		var got []int
		c := compressor{contexts: new(contextTable), extended: test.extended}
		for _, payload := range payloads(t, new(fragmenter), sample(test.size), c, linkEnvelope(node(1), node(2)), test.room) {
			got = append(got, len(payload))
		}
		if !slices.Equal(got, test.want) {
			t.Errorf("%+v: got %v", test, got)
		}
	}
}

func TestLongHeaderStaysInline(t *testing.T) {
	packet := build("fe80::1", "fe80::2", ip6.ProtoHopByHop, unhex("2b00 630400000100 3a10"), counting(134), counting(20))
	c := compressor{contexts: new(contextTable), extended: true}
	frames := payloads(t, new(fragmenter), packet, c, linkEnvelope(node(1), node(2)), 104)
	if want := unhex("c0cc 0001 7e33 e0 2b 06 630400000100 3a10 0001"); !bytes.HasPrefix(frames[0], want) {
		t.Errorf("first fragment is %x", frames[0])
	}
	wantPackets(t, newTestReceiver(c.contexts).feed(node(1), frames...), packet)
}

func TestNoRoom(t *testing.T) {
	for _, room := range []int{0, 12, 22} {
		var f fragmenter
		err := f.begin(sample(100), compressor{contexts: new(contextTable)}, envelope{}, room)
		if _, _, more := f.next(); !errors.Is(err, errNoRoom) || more {
			t.Errorf("room %d: %v, payloads: %v", room, err, more)
		}
	}
}

func TestOverlapBeginsAgain(t *testing.T) {
	packet, other := sample(300), sample(300)
	other[ip6.HeaderLen]++
	frames := cut(t, packet, 1, 104)
	for name, stale := range map[string][][]byte{
		"other size":  cut(t, packet, 1, 80)[:2],
		"other bytes": cut(t, other, 1, 104)[:2],
	} {
		t.Run(name, func(t *testing.T) {
			r := newTestReceiver(new(contextTable))
			wantPackets(t, r.feed(node(1), slices.Concat(stale, frames)...), packet)
			wantCounts(t, r.counters, map[string]uint64{"reassembly_overlap": 1})
		})
	}
}

func TestDatagramsAreKeptApart(t *testing.T) {
	r := newTestReceiver(new(contextTable))
	datagrams := []struct {
		src  mac.Addr
		tag  uint16
		size int
	}{{node(1), 1, 160}, {node(3), 1, 160}, {node(1), 2, 160}, {node(1), 1, 168}}
	for _, d := range datagrams {
		wantPackets(t, r.feed(d.src, cut(t, sample(d.size), d.tag, 104)[0]))
	}
	for _, d := range datagrams {
		wantPackets(t, r.feed(d.src, cut(t, sample(d.size), d.tag, 104)[1]), sample(d.size))
	}
	wantCounts(t, r.counters, nil)
}

func TestReassemblyTimesOut(t *testing.T) {
	r := newTestReceiver(new(contextTable))
	late, timely := cut(t, sample(160), 1, 104), cut(t, sample(160), 2, 104)
	r.feed(node(1), late[0])
	r.loop.Advance(time.Second)
	r.feed(node(1), timely[0])
	r.loop.Advance(reassemblyTime - time.Second)
	wantPackets(t, r.feed(node(1), late[1], timely[1]), sample(160))
	wantCounts(t, r.counters, map[string]uint64{"reassembly_timeout": 1})

	r.loop.Advance(reassemblyTime)
	wantCounts(t, r.counters, map[string]uint64{"reassembly_timeout": 2})
	if r.reassembly.timer.Running() {
		t.Error("the timer runs with nothing to expire")
	}
}

func TestFloodDoesNotStarveOthers(t *testing.T) {
	const flood = 2000
	for name, test := range map[string]struct {
		senders int
		want    map[string]uint64
	}{
		"one sender":   {1, map[string]uint64{"reassembly_sender_limit": flood - maxReassembliesPerSender}},
		"many senders": {50, map[string]uint64{"reassembly_full": flood - (maxReassemblies - 1)}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newTestReceiver(new(contextTable))
			good := cut(t, sample(1280), 1, 104)
			r.feed(node(1), good[0])
			for i := range flood {
				origin := meshHeader{1, mac.ShortAddr(i).Addr(), node(2)}.appendTo(nil)
				r.feed(node(byte(100+i%test.senders)), append(origin, cut(t, sample(1280), uint16(i), 90)[0]...))
			}
			wantPackets(t, r.feed(node(1), good[1:]...), sample(1280))
			wantCounts(t, r.counters, test.want)
			if n := len(r.reassembly.active) + len(r.reassembly.spare); n > maxReassemblies {
				t.Errorf("%d buffers", n)
			}
		})
	}
}

func FuzzFragmentHeader(f *testing.F) {
	f.Add(unhex("c500 1234 aa"))
	f.Add(unhex("e500 1234 11 aa"))
	f.Fuzz(func(t *testing.T, payload []byte) {
		if !isFragment(payload) {
			return
		}
		if h, rest, err := parseFragment(payload); err == nil && !bytes.Equal(append(h.appendTo(nil), rest...), payload) {
			t.Fatalf("%x was read as %+v", payload, h)
		}
	})
}
