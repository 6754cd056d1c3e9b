package mqtt

import (
	"log/slog"
	"strconv"
	"sync"
	"testing"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/messages"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/lwmesh"
)

// The end-to-end tests have a real broker.
func TestBufferKeepsTheNewestInOrderAndEveryAvailability(t *testing.T) {
	var counters stats.Set
	b, stop := New(config.MQTT{Topic: "t"}, messages.NewHub(new(sync.Mutex), lwmesh.Scheme, &counters), &counters, slog.New(slog.DiscardHandler))
	defer stop()
	const extra = 5
	b.collect(messages.Event{Presence: &messages.Presence{Node: "0x0004", Online: true}})
	for i := range maxBuffered + extra {
		b.collect(messages.Event{Message: &messages.Message{From: "0x0004", Port: 1, Data: []byte(strconv.Itoa(i))}})
	}
	if p := b.next(); p.Topic != "t/0x0004/availability" || !p.Retain || string(p.Payload) != "online" {
		t.Fatal(p)
	}
	for i := extra; i < maxBuffered+extra; i++ {
		p := b.next()
		if p != b.next() || p.Topic != "t/0x0004/1" || string(p.Payload) != strconv.Itoa(i) {
			t.Fatalf("%d: %v", i, p)
		}
		b.settle(p)
	}
	if p := b.next(); p != nil || b.count.dropped.Value() != extra {
		t.Errorf("%v is left, and %d were dropped", p, b.count.dropped.Value())
	}
}

func TestOfflineNodesAreProbedInTurn(t *testing.T) {
	b := &Bridge{online: map[string]bool{"a": false, "b": true, "c": false}}
	for last, want := range map[string]string{"": "a", "a": "c", "b": "c", "c": "a"} {
		if got := b.offlineAfter(last); got != want {
			t.Errorf("after %q comes %q", last, got)
		}
	}
}
