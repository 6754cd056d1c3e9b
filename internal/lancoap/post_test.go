package lancoap

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

func TestRepeatedPostIsObeyedOnce(t *testing.T) {
	var pending []func([]byte, error)
	var answers [][]byte
	l := loop.NewVirtual(1)
	s := New(Config{Loop: l, Stats: new(stats.Set), Allow: func(netip.Addr) bool { return true }, Resources: []Resource{{
		Path: "/m", Post: func(_ map[string]string, _ []byte, done func([]byte, error)) { pending = append(pending, done) },
	}}})
	request := func(id int32) {
		s.Receive(Client{Send: func(b []byte) { answers = append(answers, b) }}, encode(message.Message{
			Type: message.Confirmable, Code: codes.POST, MessageID: id, Options: message.Options{{ID: message.URIPath, Value: []byte("m")}},
		}))
	}
	request(0)
	request(0)
	pending[0]([]byte("{}"), nil)
	request(0)
	if len(pending) != 1 || len(answers) != 2 || !bytes.Equal(answers[0], answers[1]) || answers[0][1] != byte(codes.Changed) {
		t.Fatalf("obeyed %d times, with the answers %x", len(pending), answers)
	}

	for id := range int32(maxPosts) {
		l.Advance(10 * time.Millisecond) // within the rate limit
		request(id + 1)
	}
	if len(pending) != maxPosts || len(answers) != 3 || answers[2][1] != byte(codes.ServiceUnavailable) {
		t.Fatalf("obeyed %d, with the answers %x", len(pending), answers)
	}
	l.Advance(exchangeLifetime + 1)
	if request(0); len(pending) != maxPosts+1 {
		t.Error("an ID is not free again after its lifetime")
	}
}
