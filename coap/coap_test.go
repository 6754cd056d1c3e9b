package coap

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"
	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

var (
	group   = netip.MustParseAddrPort("[ff03::2]:61631")
	anycast = netip.MustParseAddrPort("[fd00::fc00]:61631")
)

func addr(i int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom16([16]byte{0xfd, 15: byte(i)}), 61631)
}

// network joins endpoints. The last one also answers at the anycast address, from its own.
type network struct {
	*loop.Loop
	stats     stats.Set
	endpoints []*Endpoint
	sent      [][]byte
	times     []time.Duration
	lose      func() bool
}

func newNetwork(seed uint64, size int) *network {
	n := &network{Loop: loop.NewVirtual(seed), lose: func() bool { return false }}
	for i := range size {
		send := func(_ netip.Addr, to netip.AddrPort, datagram []byte) {
			n.sent, n.times = append(n.sent, datagram), append(n.times, n.Now())
			for j, e := range n.endpoints {
				if j != i && (to == addr(j) || to == group || to == anycast && j == size-1) && !n.lose() {
					n.After(time.Millisecond, func() { e.Receive(addr(i), to.Addr(), datagram) })
				}
			}
		}
		n.endpoints = append(n.endpoints, New(Config{
			Loop: n.Loop, Stats: &n.stats, Send: send, Anycast: func(a netip.Addr) bool { return a == anycast.Addr() },
		}))
	}
	return n
}

type outcomes []string

func (o *outcomes) add(r Response, err error) {
	if err != nil {
		*o = append(*o, err.Error())
	} else {
		*o = append(*o, fmt.Sprintf("%v %s", r.Code, r.Payload))
	}
}

func echo(r *Request) { r.Respond(Changed, r.Payload) }

func TestExchanges(t *testing.T) {
	timeout := errTimeout.Error()
	for name, c := range map[string]struct {
		request   Message
		want      outcomes
		datagrams int
	}{
		"piggybacked":         {Message{To: addr(1), Path: "a/echo"}, outcomes{"Changed x"}, 2},
		"non-confirmable":     {Message{To: addr(1), Path: "a/echo", NonConfirmable: true}, outcomes{"Changed x"}, 2},
		"separate":            {Message{To: addr(1), Path: "a/slow"}, outcomes{"Content late"}, 4},
		"only acknowledged":   {Message{To: addr(1), Path: "a/mute"}, outcomes{timeout}, 2},
		"unknown path":        {Message{To: addr(1), Path: "a"}, outcomes{"NotFound "}, 2},
		"anycast":             {Message{To: anycast, Path: "a/echo"}, outcomes{"Changed x"}, 2},
		"group":               {Message{To: group, Path: "a/echo"}, outcomes{"Changed x", "Changed x", timeout}, 3},
		"group, unknown path": {Message{To: group, Path: "a"}, outcomes{timeout}, 1},
		"nobody":              {Message{To: addr(9), Path: "a"}, outcomes{timeout}, 5},
	} {
		n := newNetwork(1, 3)
		for _, e := range n.endpoints {
			e.Handle("a/echo", echo)
			e.Handle("a/mute", (*Request).Acknowledge)
			e.Handle("a/slow", func(r *Request) {
				r.Acknowledge()
				n.After(time.Minute, func() { r.Respond(codes.Content, []byte("late")) })
			})
		}
		var got outcomes
		c.request.Payload = []byte("x")
		n.endpoints[0].Post(c.request, got.add)
		n.Advance(time.Hour)
		if !slices.Equal(got, c.want) || len(n.sent) != c.datagrams {
			t.Errorf("%s: %q in %d datagrams, want %q in %d", name, got, len(n.sent), c.want, c.datagrams)
		}
		if slices.ContainsFunc(n.endpoints, func(e *Endpoint) bool { return len(e.exchanges) > 0 }) {
			t.Errorf("%s: an exchange is left", name)
		}
	}
}

func TestRetransmissionTimes(t *testing.T) {
	n := newNetwork(1, 1)
	n.endpoints[0].Post(Message{To: addr(9), Path: "a/sd"}, func(Response, error) { n.times = append(n.times, n.Now()) })
	n.Advance(time.Hour)
	first := n.times[1]
	if want := []time.Duration{0, first, 3 * first, 7 * first, 15 * first, 31 * first}; !slices.Equal(n.times, want) ||
		first < 2*time.Second || first >= 3*time.Second {
		t.Errorf("sent and given up at %v", n.times)
	}
	if d := n.sent[0]; string(d[:2]) != "\x42\x02" || string(d[6:]) != "\xb1a\x02sd" {
		t.Errorf("the request is %x", d)
	}
}

func TestAnswersOnTheWire(t *testing.T) {
	for name, c := range map[string]struct{ in, out string }{
		"a request":           {"\x42\x02\x12\x34TK\xb1a\xffhi", "\x62\x44\x12\x34TK\xffhi"},
		"a ping":              {"\x40\x00\x12\x34", "\x70\x00\x12\x34"},
		"GET":                 {"\x40\x01\x12\x34\xb1a", "\x60\x85\x12\x34"},
		"a critical option":   {"\x40\x02\x12\x34\xb1a\xd1\x03\x08", "\x60\x82\x12\x34"},
		"an empty payload":    {"\x40\x02\x12\x34\xb1a\xff", "\x70\x00\x12\x34"},
		"a stray response":    {"\x41\x44\x12\x34T", "\x70\x00\x12\x34"},
		"a stray ACK":         {"\x60\x00\x12\x34", ""},
		"a request in an ACK": {"\x60\x02\x12\x34\xb1a", ""},
		"another version":     {"\x80\x02\x12\x34\xb1a", ""},
	} {
		n := newNetwork(1, 1)
		n.endpoints[0].Handle("a", echo)
		n.endpoints[0].Receive(addr(1), addr(0).Addr(), []byte(c.in))
		if got := string(bytes.Join(n.sent, nil)); got != c.out {
			t.Errorf("%s: answered %x, want %x", name, got, c.out)
		}
	}
}

func TestDuplicates(t *testing.T) {
	n, calls := newNetwork(1, 1), 0
	e := n.endpoints[0]
	e.Handle("a", func(r *Request) {
		calls++
		echo(r)
	})
	expect := func(what string, id int, token byte, more int) {
		t.Helper()
		before := calls
		if e.Receive(addr(1), addr(0).Addr(), []byte{0x41, 2, byte(id >> 8), byte(id), token, 0xb1, 'a'}); calls != before+more {
			t.Fatalf("%s reached the handler %d times", what, calls-before)
		}
	}
	expect("the first", 0, 1, 1)
	n.Advance(exchangeLifetime - 1)
	expect("a repetition", 0, 1, 0)
	n.Advance(1)
	expect("a reused ID", 0, 1, 1)
	expect("a restarted peer's request", 0, 2, 1)
	for id := range maxReplies {
		expect("another", id+1, 1, 1)
	}
	if evicted := n.stats.Values()["coap_replies_evicted"]; evicted != 1 || len(e.replies.byKey) != maxReplies {
		t.Errorf("%d evicted, %d kept", evicted, len(e.replies.byKey))
	}
}

func TestLimitCancelAndAbort(t *testing.T) {
	n := newNetwork(1, 1)
	e, got := n.endpoints[0], map[error]int{}
	post := func() *Exchange {
		return e.Post(Message{To: addr(9), Path: "a"}, func(_ Response, err error) { got[err]++ })
	}
	post().Cancel()
	for range maxExchanges + 2 {
		post()
	}
	post().Cancel()
	if e.Abort(); len(got) > 0 {
		t.Fatalf("called back at once: %v", got)
	}
	n.Advance(time.Hour)
	if len(got) != 2 || got[errBusy] != 2 || got[errAborted] != maxExchanges || len(n.sent) != maxExchanges+1 {
		t.Errorf("%v after %d datagrams", got, len(n.sent))
	}
}

func TestOnlyThePeerEndsAnExchange(t *testing.T) {
	n := newNetwork(1, 1)
	var got outcomes
	n.endpoints[0].Post(Message{To: addr(1), Path: "a"}, got.add)
	reset := append([]byte{0x70, 0}, n.sent[0][2:4]...)
	if n.endpoints[0].Receive(addr(2), addr(0).Addr(), reset); got != nil {
		t.Fatalf("a stranger caused %q", got)
	}
	if n.endpoints[0].Receive(addr(1), addr(0).Addr(), reset); !slices.Equal(got, outcomes{ErrReset.Error()}) {
		t.Errorf("the peer caused %q", got)
	}
}

func TestEachRequestTakesEffectOnceUnderLoss(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := newNetwork(rapid.Uint64().Draw(t, "seed"), 2)
		n.lose = func() bool { return n.Rand().IntN(3) == 0 }
		var served, ended [30]int
		n.endpoints[1].Handle("a", func(r *Request) {
			if served[r.Payload[0]]++; r.Payload[0]%2 == 0 {
				r.Acknowledge()
			}
			echo(r)
		})
		for i := range served {
			n.endpoints[0].Post(Message{To: addr(1), Path: "a", Payload: []byte{byte(i)}}, func(r Response, err error) {
				if ended[i]++; !errors.Is(err, errTimeout) && !bytes.Equal(r.Payload, []byte{byte(i)}) {
					t.Fatalf("request %d: %x, %v", i, r.Payload, err)
				}
			})
		}
		n.Advance(time.Hour)
		if slices.Max(served[:]) != 1 || slices.Min(ended[:]) != 1 || slices.Max(ended[:]) != 1 {
			t.Fatalf("served %v, ended %v", served, ended)
		}
	})
}

func FuzzReceive(f *testing.F) {
	f.Add([]byte("\x42\x02\x12\x34TK\xb1a\xffhi"))
	f.Add([]byte("\x62\x44\x12\x34TK\xffhi"))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		n := newNetwork(1, 1)
		n.endpoints[0].Handle("a", echo)
		for range 2 {
			n.endpoints[0].Receive(addr(1), addr(0).Addr(), datagram)
		}
		for _, answer := range n.sent {
			if len(answer) > len(datagram) {
				t.Fatalf("%x drew the longer %x", datagram, answer)
			}
		}
	})
}
