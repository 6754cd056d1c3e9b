// Package discovery makes the nodes and services of every mesh known on the LAN, and those of the LAN
// known to the meshes. It joins multicast DNS, the SRP server and the DNS server on a loop of their own,
// so that no signature check holds up a mesh's frames.
package discovery

import (
	"encoding/hex"
	"log/slog"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/internal/lan"
	"github.com/brd-mesh/brd/internal/mdns"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// goodbyeTime bounds the wait for the goodbyes of a large table.
const goodbyeTime = 3 * time.Second

// Service is what all meshes share. Any goroutine may use it.
type Service struct {
	log      *slog.Logger
	sockets  *mdns.Sockets
	resolver *resolver

	loop     *loop.Loop // its lock guards the rest
	engine   *mdns.Engine
	networks []*Network
	link     lan.Link
	// host is this machine's name on the LAN, while a border agent needs one. It is not the name that
	// Avahi gives it, so that the two never fight.
	host *alias
}

// New returns a service that stays off the LAN until Follow.
func New(counters *stats.Set, log *slog.Logger) *Service {
	s := newService(loop.New(), counters, log)
	s.sockets, s.resolver = mdns.NewSockets(s.engine, counters), newResolver("/etc/resolv.conf")
	return s
}

func newService(l *loop.Loop, counters *stats.Set, log *slog.Logger) *Service {
	s := &Service{log: log, loop: l, engine: mdns.New(l, counters)}
	s.engine.Asked = func(key string) {
		for _, n := range s.networks {
			if n.names.mayGive(key) {
				n.Changed()
			}
		}
	}
	return s
}

// Events is the lock under which a network's store must call back.
func (s *Service) Events() sync.Locker { return s.loop }

// Follow takes the state of the LAN interface.
func (s *Service) Follow(link lan.Link) error {
	err := s.sockets.Follow(link)
	s.loop.Do(func() { s.setLink(link) })
	return err
}

func (s *Service) setLink(link lan.Link) {
	if link.Index != 0 {
		s.link = link
		s.publishAgents()
	}
}

// hostName returns the name under which the LAN reaches this machine, or "" before there is a LAN.
func (s *Service) hostName() string {
	if s.link.Index == 0 {
		return ""
	}
	if s.host == nil {
		base := "brd"
		if len(s.link.Hardware) > 0 {
			base += "-" + hex.EncodeToString(s.link.Hardware)
		}
		s.host = &alias{engine: s.engine, log: s.log, candidate: hostCandidates(base), renamed: s.publishAgents}
	}
	s.host.set(func(name string) []dns.RR { return dnsmsg.AddressRecords(name, s.link.Addresses) })
	return s.host.name
}

func (s *Service) publishAgents() {
	for _, n := range s.networks {
		n.publishAgent()
	}
}

// Close says goodbye for every name. Each network's Run must have returned.
func (s *Service) Close() {
	s.loop.Do(func() {
		s.networks = nil
		s.engine.Stop()
	})
	const pause = 10 * time.Millisecond
	for idle, waited := false, time.Duration(0); !idle && waited < goodbyeTime; waited += pause {
		time.Sleep(pause)
		s.loop.Do(func() { idle = s.engine.Idle() })
	}
	s.sockets.Close()
	s.resolver.close()
	s.loop.Do(s.loop.Close)
}
