package daemon

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/brd-mesh/brd/internal/api"
)

// server is one of the daemon's listeners for the LAN. A port that it cannot have is a fault, and is
// tried again.
type server struct {
	protocol, address string
	serve             func(ctx context.Context, listening func()) error
	listening         atomic.Bool
	fault             fault
}

func newServer(protocol, address string, log *slog.Logger, serve func(ctx context.Context, listening func()) error) *server {
	return &server{protocol: protocol, address: address, serve: serve, fault: fault{log: log, part: "the " + protocol + " server"}}
}

func (s *server) run(ctx context.Context) {
	s.fault.keepRunning(ctx, func(ctx context.Context) error {
		defer s.listening.Store(false)
		return s.serve(ctx, func() {
			s.fault.set(nil)
			s.listening.Store(true)
		})
	})
}

// startServers comes once the networks are there, and before anything asks for the status.
func (d *daemon) startServers(ctx context.Context, running *sync.WaitGroup, log *slog.Logger) {
	d.servers = slices.DeleteFunc([]*server{d.httpServer(log), d.coapServer(log)}, func(s *server) bool { return s == nil })
	for _, s := range d.servers {
		running.Go(func() { s.run(ctx) })
	}
}

func (d *daemon) serverStatus() (list []api.Server) {
	for _, s := range d.servers {
		list = append(list, api.Server{Protocol: s.protocol, Address: s.address, Listening: s.listening.Load(), Fault: s.fault.get()})
	}
	return list
}
