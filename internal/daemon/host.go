package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
)

// host is the kernel's side of one network. Its mesh.Host methods never wait: changes are carried out
// by run, and of several only the latest.
type host struct {
	open func(changed func()) (tunnel, error)
	// send hands a packet to the mesh.
	send func(packet []byte)
	// advertise tells the LAN which prefixes can be reached through this network.
	advertise func([]netip.Prefix)
	// applied follows each pass over the interface. routed, if set, learns of the mesh's prefixes at once.
	applied func()
	routed  func([]netip.Prefix)

	fault                                   fault
	received, sent, writeFailed, overLength *stats.Counter

	tun     atomic.Pointer[tunnel]
	changed chan struct{}

	mu        sync.Mutex
	want      mesh.Addressing
	reachable bool
}

func newHost(open func(changed func()) (tunnel, error), send func([]byte), advertise func([]netip.Prefix),
	counters *stats.Set, log *slog.Logger) *host {
	return &host{
		open: open, send: send, advertise: advertise,
		fault:       fault{log: log, part: "the mesh interface"},
		received:    counters.Counter("tun_packets_to_mesh"),
		sent:        counters.Counter("tun_packets_from_mesh"),
		writeFailed: counters.Counter("tun_write_failed"),
		overLength:  counters.Counter("tun_too_big"),
		changed:     make(chan struct{}, 1),
	}
}

func (h *host) Deliver(packet []byte) {
	if tun := h.tun.Load(); tun == nil || (*tun).Write(packet) != nil {
		h.writeFailed.Inc()
		return
	}
	h.sent.Inc()
}

func (h *host) SetAddressing(want mesh.Addressing) {
	want.Addresses, want.Prefixes = slices.Clone(want.Addresses), slices.Clone(want.Prefixes)
	h.update(func() { h.want = want })
	if h.routed != nil {
		h.routed(want.Prefixes)
	}
}

// setReachable says whether the LAN should be offered a route into the mesh.
func (h *host) setReachable(reachable bool) {
	h.update(func() { h.reachable = reachable })
}

func (h *host) update(change func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	change()
	h.wake()
}

func (h *host) wake() {
	select {
	case h.changed <- struct{}{}:
	default:
	}
}

// run keeps the interface as the mesh wants it, and makes it anew if someone deletes it.
func (h *host) run(ctx context.Context) {
	h.fault.keepRunning(ctx, h.serve)
}

func (h *host) serve(ctx context.Context) error {
	tun, err := h.open(h.wake)
	if err != nil {
		return err
	}
	h.tun.Store(&tun)
	var reader sync.WaitGroup
	readFailed := make(chan error, 1)
	reader.Go(func() { readFailed <- h.forward(tun) })
	defer func() {
		h.advertise(nil)
		h.tun.Store(nil)
		_ = tun.Close() // the interface is gone either way
		reader.Wait()
	}()
	for {
		var retry <-chan time.Time
		err := h.apply(tun)
		if h.fault.set(err); err != nil {
			retry = time.After(faultRetry)
		}
		select {
		case <-ctx.Done():
			return nil
		case err := <-readFailed:
			return fmt.Errorf("the interface was lost: %w", err)
		case <-h.changed:
		case <-retry:
		}
	}
}

func (h *host) apply(tun tunnel) error {
	h.mu.Lock()
	want, reachable := h.want, h.reachable
	h.mu.Unlock()
	err := tun.Apply(want)
	h.applied()
	if err != nil || !reachable {
		want.Prefixes = nil
	}
	h.advertise(want.Prefixes)
	return err
}

func (h *host) forward(tun tunnel) error {
	// The kernel cuts a packet to the buffer, so the spare byte shows that someone raised the MTU.
	buffer := make([]byte, mesh.MTU+1)
	for {
		switch n, err := tun.Read(buffer); {
		case err != nil:
			return err
		case n > mesh.MTU:
			h.overLength.Inc()
		default:
			h.received.Inc()
			h.send(buffer[:n])
		}
	}
}
