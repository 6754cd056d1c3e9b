package mdns

import (
	"net/netip"
	"slices"
	"sync"

	"github.com/brd-mesh/brd/internal/lan"
	"github.com/brd-mesh/brd/internal/stats"
)

// Sockets keeps an engine on the LAN interface, and on no other. Its methods take the loop's lock.
type Sockets struct {
	engine              *Engine
	sendFailed, offLink *stats.Counter

	mu      sync.Mutex
	open    []*socket
	readers sync.WaitGroup
	closed  bool
	// link is written under both locks.
	link lan.Link
}

// NewSockets opens nothing until Follow.
func NewSockets(engine *Engine, s *stats.Set) *Sockets {
	return &Sockets{engine: engine, sendFailed: s.Counter("mdns_tx_failed"), offLink: s.Counter("mdns_rx_off_link")}
}

func hasIPv4(link lan.Link) bool { return slices.ContainsFunc(link.Addresses, netip.Addr.Is4) }

// Follow takes the state of the interface. After an error, a later call tries again.
func (s *Sockets) Follow(link lan.Link) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if link.Index != s.link.Index || link.Outages != s.link.Outages || hasIPv4(link) != hasIPv4(s.link) {
		s.detach()
	}
	s.engine.loop.Do(func() {
		s.link = link
		s.engine.SetAddresses(link.Addresses)
	})
	if s.open != nil || link.Index == 0 || s.closed {
		return nil
	}
	var open []*socket
	for f := ipv6; f == ipv6 || f == ipv4 && hasIPv4(link); f++ {
		socket, err := openSocket(f, link.Index)
		if err != nil {
			closeAll(open)
			return err
		}
		open = append(open, socket)
	}
	s.open = open
	s.engine.loop.Do(func() {
		s.engine.Attach(link.Addresses, func(to Peer, message []byte) {
			if open[familyOf(to.Addr.Addr())].send(to, message) != nil {
				s.sendFailed.Inc()
			}
		})
	})
	for _, socket := range open {
		s.readers.Go(func() { socket.serve(s.receive) })
	}
	return nil
}

func (s *Sockets) receive(from Peer, message []byte) {
	s.engine.loop.Lock()
	defer s.engine.loop.Unlock()
	// Only what was sent to the group is sure to come from the link (RFC 6762, section 11).
	sender := from.Addr.Addr()
	if from.Local.IsValid() && !sender.IsLinkLocalUnicast() &&
		!slices.ContainsFunc(s.link.Prefixes, func(p netip.Prefix) bool { return p.Contains(sender) }) {
		s.offLink.Inc()
		return
	}
	s.engine.Receive(from, message)
}

// Close ends the sockets for good.
func (s *Sockets) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.detach()
}

func (s *Sockets) detach() {
	if s.open != nil {
		s.engine.loop.Do(s.engine.Detach)
		closeAll(s.open)
		s.readers.Wait()
		s.open = nil
	}
}

func closeAll(sockets []*socket) {
	for _, s := range sockets {
		s.Close()
	}
}
