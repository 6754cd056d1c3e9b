// Package messages lets any goroutine exchange messages and files with the nodes of a mesh that does not
// speak IP. `brd send`, CoAP and MQTT all go through it.
package messages

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/internal/stats"
)

const (
	maxKnownNodes = 4096
	// A mesh that cannot take a message is asked again for so long, which outlasts its start.
	busyPatience = 5 * time.Second
	busyPause    = 50 * time.Millisecond
)

var errStopped = fmt.Errorf("%w: the network is not running", gateway.ErrBusy)

// Hub outlives the protocol, which is attached while it runs.
type Hub struct {
	scheme gateway.Scheme
	full   *stats.Counter

	lock      sync.Locker // the loop's, which guards the rest
	running   *attachment
	listeners []*func(Event)
	online    map[string]bool
}

// attachment is the handler of one run of the protocol.
type attachment struct {
	*Hub
	mesh    gateway.Mesh
	changed func()
	ended   chan struct{}
}

// NewHub takes the lock of the network's loop.
func NewHub(lock sync.Locker, scheme gateway.Scheme, counters *stats.Set) *Hub {
	return &Hub{scheme: scheme, lock: lock, online: map[string]bool{}, full: counters.Counter("gateway_nodes_full")}
}

// Attach connects a running protocol. It calls changed when a node comes or goes. Like detach, it needs the lock.
func (h *Hub) Attach(g *gateway.Gateway, changed func()) (detach func()) {
	a := &attachment{Hub: h, mesh: g.Mesh(), changed: changed, ended: make(chan struct{})}
	h.running = a
	g.Watch(a)
	return func() {
		h.running = nil
		close(a.ended)
	}
}

// Listen first tells what is known of each node, and then every event. It calls listener under the
// network's lock, so that must not block or call the hub.
func (h *Hub) Listen(listener func(Event)) (stop func()) {
	h.lock.Lock()
	defer h.lock.Unlock()
	for _, node := range slices.Sorted(maps.Keys(h.online)) {
		listener(Event{Presence: &Presence{node, h.online[node]}})
	}
	h.listeners = append(h.listeners, &listener)
	return func() {
		h.lock.Lock()
		defer h.lock.Unlock()
		h.listeners = slices.DeleteFunc(h.listeners, func(l *func(Event)) bool { return l == &listener })
	}
}

func (h *Hub) tell(e Event) {
	for _, listener := range h.listeners {
		(*listener)(e)
	}
}

func (a *attachment) Received(m gateway.Message) {
	if !m.Bulk && len(a.listeners) > 0 {
		a.tell(Event{Message: &Message{
			From: a.scheme.Format(m.From), To: a.scheme.Format(m.To), Port: m.Port, ReplyPort: m.ReplyPort, Data: slices.Clone(m.Data),
		}})
	}
}

func (a *attachment) Reachable(address gateway.Address, online bool) {
	node := a.scheme.Format(address)
	// An address that has never answered is no node, so a scan adds none.
	was, known := a.online[node]
	switch {
	case was == online:
	case !known && len(a.online) == maxKnownNodes:
		a.full.Inc()
	default:
		a.online[node] = online
		a.changed()
		a.tell(Event{Presence: &Presence{node, online}})
	}
}

// NodeName returns an address as events spell it.
func (h *Hub) NodeName(text string) (name string, isNode bool, err error) {
	address, err := h.scheme.Parse(text)
	if err != nil {
		return "", false, BadRequest{err}
	}
	return h.scheme.Format(address), h.scheme.IsNode(address), nil
}

// Send returns once the message has left or, where the protocol confirms it, has arrived.
func (h *Hub) Send(ctx context.Context, r Request) (receipt Receipt, err error) {
	m, err := r.message(h.scheme)
	if err != nil {
		return Receipt{}, BadRequest{err}
	}
	receipts := make(chan gateway.Receipt, 1)
	err = h.await(ctx, func(mesh gateway.Mesh, done func(error)) (func(), error) {
		return func() {}, mesh.Send(m, func(r gateway.Receipt, err error) {
			receipts <- r
			done(err)
		})
	})
	if err != nil {
		return Receipt{}, err
	}
	return Receipt(<-receipts), nil
}

// Probe returns once the node has answered over the air.
func (h *Hub) Probe(ctx context.Context, node string) error {
	to, err := h.scheme.Parse(node)
	if err != nil {
		return BadRequest{err}
	}
	return h.await(ctx, func(mesh gateway.Mesh, done func(error)) (func(), error) { return func() {}, mesh.Probe(to, done) })
}

// SendFile returns once the node has all of data. It calls progress as it would a listener.
func (h *Hub) SendFile(ctx context.Context, node string, data []byte, progress func(confirmed int)) error {
	to, err := h.scheme.Parse(node)
	if err != nil {
		return BadRequest{err}
	}
	return h.await(ctx, func(mesh gateway.Mesh, done func(error)) (func(), error) {
		bulk, can := mesh.(gateway.BulkMesh)
		if !can {
			return nil, BadRequest{errors.New("this protocol has no bulk transfer, and carries only single messages")}
		}
		return bulk.SendBulk(to, data, progress, done)
	})
}

// await calls begin under the lock, again while that sends nothing for being busy, and waits for the outcome.
func (h *Hub) await(ctx context.Context, begin func(mesh gateway.Mesh, done func(error)) (cancel func(), err error)) error {
	outcome := make(chan error, 1)
	for start := time.Now(); ; {
		var cancel func()
		err := errStopped
		h.lock.Lock()
		a := h.running
		if a != nil {
			cancel, err = begin(a.mesh, func(err error) { outcome <- err })
		}
		h.lock.Unlock()
		if err == nil {
			return a.wait(ctx, outcome, cancel)
		}
		if !errors.Is(err, gateway.ErrBusy) || time.Since(start) > busyPatience {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(busyPause):
		}
	}
}

func (a *attachment) wait(ctx context.Context, outcome <-chan error, cancel func()) error {
	select {
	case err := <-outcome:
		return err
	case <-a.ended:
		return errStopped
	case <-ctx.Done():
		a.lock.Lock()
		defer a.lock.Unlock()
		cancel()
		return ctx.Err()
	}
}
