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

// serverSet is the servers of one configuration. A reload may stop it, and start another.
type serverSet struct {
	list []*server
	// stop returns once the ports are free.
	stop func()
}

// startServers comes once the networks are there.
func (d *daemon) startServers() {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	d.site.Site = nil
	list := slices.DeleteFunc([]*server{d.httpServer(d.log), d.coapServer(d.log)}, func(s *server) bool { return s == nil })
	d.servers.Store(&serverSet{list, func() {
		cancel()
		running.Wait()
	}})
	for _, s := range list {
		running.Go(func() { s.run(ctx) })
	}
	d.startSite(ctx, &running)
}

func (d *daemon) serverStatus() (list []api.Server) {
	servers := d.servers.Load()
	if servers == nil {
		return nil
	}
	for _, s := range servers.list {
		list = append(list, api.Server{Protocol: s.protocol, Address: s.address, Listening: s.listening.Load(), Fault: s.fault.get()})
	}
	return list
}
