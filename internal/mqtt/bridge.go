// Package mqtt carries a mesh's messages, commands and availability through an MQTT 5 broker.
// docs/gateway.md lists the topics.
package mqtt

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"github.com/eclipse/paho.golang/paho"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/messages"
	"github.com/brd-mesh/brd/internal/stats"
)

const (
	// maxBuffered messages wait for the broker. Beyond that the oldest goes.
	maxBuffered = 1024
	atLeastOnce = 1
)

// Bridge collects a hub's events, whether or not it is connected.
type Bridge struct {
	settings config.MQTT
	hub      *messages.Hub
	log      *slog.Logger
	count    counters
	wake     chan struct{}

	mu     sync.Mutex
	buffer []*paho.Publish
	// online is each node's availability, and untold are the nodes whose the broker may not have.
	online map[string]bool
	untold map[string]struct{}
	// commands holds what is still to be sent to each node, the one under way first.
	commands map[string][]command
	waiting  int
}

type counters struct{ published, dropped, refused, commands, failed *stats.Counter }

// New starts to collect, until stop is called.
func New(settings config.MQTT, hub *messages.Hub, set *stats.Set, log *slog.Logger) (b *Bridge, stop func()) {
	b = &Bridge{
		settings: settings, hub: hub, log: log, wake: make(chan struct{}, 1),
		online: map[string]bool{}, untold: map[string]struct{}{}, commands: map[string][]command{},
		count: counters{
			published: set.Counter("mqtt_published"), dropped: set.Counter("mqtt_buffer_full"), refused: set.Counter("mqtt_refused"),
			commands: set.Counter("mqtt_commands"), failed: set.Counter("mqtt_commands_failed"),
		},
	}
	return b, hub.Listen(b.collect)
}

func (b *Bridge) collect(e messages.Event) {
	switch {
	case e.Message != nil:
		b.enqueue(fmt.Sprintf("%s/%d", e.Message.From, e.Message.Port), e.Message.Data)
	case e.File != nil:
		b.enqueueJSON(e.File.From+"/file", e.File)
	default:
		b.mu.Lock()
		defer b.mu.Unlock()
		b.online[e.Presence.Node], b.untold[e.Presence.Node] = e.Presence.Online, struct{}{}
		b.wakeUp()
	}
}

func (b *Bridge) enqueueJSON(topic string, value any) {
	payload, _ := json.Marshal(value) // the types are plain
	b.enqueue(topic, payload)
}

func (b *Bridge) enqueue(topic string, payload []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.buffer) == maxBuffered {
		b.buffer = slices.Delete(b.buffer, 0, 1)
		b.count.dropped.Inc()
	}
	b.buffer = append(b.buffer, &paho.Publish{Topic: b.settings.Topic + "/" + topic, QoS: atLeastOnce, Payload: payload})
	b.wakeUp()
}

func (b *Bridge) wakeUp() {
	select {
	case b.wake <- struct{}{}:
	default:
	}
}

// availability is retained, and written as Home Assistant reads it by default.
func (b *Bridge) availability(subtopic string, online bool) *paho.Publish {
	p := &paho.Publish{Topic: b.settings.Topic + subtopic + "/availability", QoS: atLeastOnce, Retain: true, Payload: []byte("offline")}
	if online {
		p.Payload = []byte("online")
	}
	return p
}

// retell follows each connection, as a broker that has restarted may have forgotten what was retained.
func (b *Bridge) retell() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for node := range b.online {
		b.untold[node] = struct{}{}
	}
}

// next returns what to publish, or nil. A message stays in the buffer until it is settled.
func (b *Bridge) next() *paho.Publish {
	b.mu.Lock()
	defer b.mu.Unlock()
	for node := range b.untold {
		delete(b.untold, node)
		return b.availability("/"+node, b.online[node])
	}
	if len(b.buffer) == 0 {
		return nil
	}
	return b.buffer[0]
}

func (b *Bridge) settle(p *paho.Publish) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.buffer) > 0 && b.buffer[0] == p {
		b.buffer = slices.Delete(b.buffer, 0, 1)
	}
}
