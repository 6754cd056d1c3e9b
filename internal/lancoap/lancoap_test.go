package lancoap

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/udp/coder"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

var client = netip.MustParseAddrPort("192.168.1.2:40000")

// Requests are spelt out: a confirmable GET with the message ID 1 and the token "t", and then options.
const (
	get         = "\x41\x01\x00\x01t"
	getStatus   = get + "\xb6status"
	observation = get + "\x60\x56status"
)

type rig struct {
	testing.TB
	*Server
	loop   *loop.Loop
	status string
	inbox  []message.Message
}

func newRig(t testing.TB) *rig {
	r := &rig{TB: t, loop: loop.NewVirtual(1), status: "1"}
	r.Server = New(Config{
		Loop: r.loop, Stats: &stats.Set{}, Allow: netip.Addr.IsPrivate,
		Resources: []Resource{{Path: "/status", Type: "brd.status", Read: func() []byte { return []byte(r.status) }}},
	})
	return r
}

func (r *rig) sendFrom(from netip.AddrPort, datagram string) []message.Message {
	r.inbox = nil
	r.Receive(Client{from, func(b []byte) {
		m := message.Message{Options: make(message.Options, 0, maxOptions)}
		if _, err := coder.DefaultCoder.Decode(b, &m); err != nil {
			r.Fatalf("it sent %x: %v", b, err)
		}
		r.inbox = append(r.inbox, m)
	}}, []byte(datagram))
	return r.inbox
}

func (r *rig) ask(datagram string) message.Message {
	r.Helper()
	replies := r.sendFrom(client, datagram)
	if len(replies) != 1 {
		r.Fatalf("%q has %d replies", datagram, len(replies))
	}
	return replies[0]
}

func (r *rig) during(d time.Duration) []message.Message {
	r.inbox = nil
	r.loop.Advance(d)
	return r.inbox
}

func (r *rig) answer(kind message.Type, to message.Message) {
	r.sendFrom(client, string([]byte{0x40 | byte(kind)<<4, 0, byte(to.MessageID >> 8), byte(to.MessageID)}))
}

func TestVerdicts(t *testing.T) {
	for datagram, want := range map[string]codes.Code{
		getStatus:                           codes.Content,
		get + "\xbb.well-known\x04core":     codes.Content,
		get + "\xb3key":                     codes.NotFound,
		"\x41\x03\x00\x01t\xb6status\xff{}": codes.MethodNotAllowed,
		getStatus + "\x60":                  codes.NotAcceptable, // Accept: text/plain
		getStatus + "\xc1\x07":              codes.BadRequest,    // a block size that is reserved
		getStatus + "\xc1\x10":              codes.BadOption,     // a block beyond the end
		get + "\x10\xa6status":              codes.BadOption,     // If-Match
	} {
		if m := newRig(t).ask(datagram); m.Code != want || m.Type != message.Acknowledgement || m.MessageID != 1 || string(m.Token) != "t" {
			t.Errorf("%q gets %v, want %v", datagram, m.String(), want)
		}
	}
}

func TestWhatIsNoRequestIsReset(t *testing.T) {
	for _, datagram := range []string{"\x40\x00\x00\x01", "\x40\x45\x00\x01", get + "\xb6st", "\x49\x01\x00\x01123456789", getStatus + strings.Repeat("\x00", 40)} {
		if m := newRig(t).ask(datagram); m.Type != message.Reset || m.MessageID != 1 {
			t.Errorf("%q gets %v", datagram, m.String())
		}
	}
}

func TestStrangersAndFloodsGetNoAnswer(t *testing.T) {
	r, answered := newRig(t), 0
	if replies := r.sendFrom(netip.MustParseAddrPort("192.0.2.1:1"), getStatus); replies != nil {
		t.Errorf("a stranger gets %v", replies)
	}
	for range 2000 {
		answered += len(r.sendFrom(client, getStatus))
	}
	if answered != 1000 {
		t.Errorf("%d of a burst are answered", answered)
	}
}

func TestBlocksAreOfOneVersion(t *testing.T) {
	r, want := newRig(t), strings.Repeat("0123456789", 10)
	r.status = want
	var body []byte
	for number, more := byte(0), true; more; number++ {
		m := r.ask(getStatus + string([]byte{0xc1, number<<4 | 1}))
		value, err := m.Options.GetUint32(message.Block2)
		body, more = append(body, m.Payload...), err == nil && value&8 != 0
		r.status = "changed"
		r.loop.Advance(2 * time.Second)
	}
	if string(body) != want {
		t.Errorf("got %s", body)
	}
}

func TestAnObserverHearsOfChangesUntilItResets(t *testing.T) {
	r := newRig(t)
	first, err := r.ask(observation).Options.Observe()
	if got := r.during(time.Minute); err != nil || got != nil {
		t.Fatalf("without a change it gets %v (%v)", got, err)
	}
	r.status = "2"
	got := r.during(pollInterval)
	if len(got) != 1 || string(got[0].Payload) != "2" || string(got[0].Token) != "t" {
		t.Fatalf("a change brings %v", got)
	}
	if next, _ := got[0].Options.Observe(); next <= first {
		t.Errorf("number %d follows %d", next, first)
	}
	r.answer(message.Acknowledgement, got[0])
	if got = r.during(repeatAfter); len(got) != 1 {
		t.Fatalf("before the document is stale, it gets %v", got)
	}
	r.answer(message.Reset, got[0])
	if r.status = "3"; r.during(time.Hour) != nil || r.poll.Running() {
		t.Error("it still observes")
	}
}

func TestSilentObserversMakeRoom(t *testing.T) {
	r := newRig(t)
	for port := range uint16(maxObservers) {
		r.sendFrom(netip.AddrPortFrom(client.Addr(), port), observation)
	}
	if m := r.ask(observation); m.Code != codes.Content || m.Options.HasOption(message.Observe) {
		t.Errorf("one too many gets %v", m.String())
	}
	if sent := len(r.during(time.Hour)); sent != maxObservers*(1+maxRetransmit) {
		t.Errorf("%d notifications were sent", sent)
	}
	if !r.ask(observation).Options.HasOption(message.Observe) {
		t.Error("there is still no room")
	}
}

func FuzzReceive(f *testing.F) {
	for _, seed := range []string{observation, getStatus + "\xc1\x11", get + "\xbb.well-known\x04core\x47rt=brd*", "\x70\x00\x00\x01"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		r := newRig(t)
		r.status = strings.Repeat("x", 3000)
		replies := r.sendFrom(client, string(datagram))
		if len(replies) > 1 || len(replies) == 1 && (len(replies[0].Payload) > 1024 || replies[0].Code == codes.Content && datagram[1] != 1) {
			t.Errorf("the replies are %v", replies)
		}
		for _, m := range r.during(time.Hour) {
			if !bytes.Equal(m.Token, replies[0].Token) {
				t.Errorf("a notification has the token %x", m.Token)
			}
		}
		if len(r.observers) > 0 {
			t.Error("a silent observer stays")
		}
	})
}
