// Package daemon runs the configured networks: it gives each protocol its loop, radio, state and TUN
// interface, and connects them to the LAN and the control socket.
package daemon

import (
	"context"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/messages"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/store"
)

type daemon struct {
	version  string
	started  time.Time
	counters stats.Set
	site     site
	state    *store.Dir
	log      *slog.Logger
	roster   atomic.Pointer[roster] // read through config, network and allNetworks
	lan      *lanSide               // nil without a border router
	recent   *messages.Recent
	servers  atomic.Pointer[serverSet]

	level      slog.LevelVar
	reloads    chan chan<- api.Reload
	lastReload atomic.Pointer[api.Reload]
}

// Run serves until ctx ends, and then shuts down in order. It fails only if it cannot have the state
// folder or the control socket; any other fault shows in the status until its cause is gone.
func Run(ctx context.Context, settings *config.Config, source Source, version string, logOutput io.Writer) error {
	state, err := store.Open(settings.StateDir)
	if err != nil {
		return err
	}
	defer state.Close()
	control, err := api.Listen(settings.ControlSocket)
	if err != nil {
		return err
	}

	d := &daemon{version: version, started: time.Now(), state: state, recent: messages.NewRecent(), reloads: make(chan chan<- api.Reload)}
	log, flushLog := newLogger(logOutput, settings.Log, &d.level, &d.counters)
	defer flushLog()
	log, d.site.token = d.site.journal.Tee(log), state.Token()
	d.log = log
	log.Info("brd started", "version", version)
	defer log.Info("brd stopped")

	if settings.HasBorderRouter() {
		d.lan = newLANSide(settings.LAN, state, &d.counters, log)
		defer inBackground(d.lan.run)()
		defer d.lan.directory.service.Close()
	}
	started := &roster{settings: settings, byName: map[string]*network{}}
	for _, s := range settings.Networks {
		started.byName[s.Name] = d.startNetwork(s)
	}
	d.roster.Store(started)
	d.startServers()
	var running sync.WaitGroup
	routes := api.WithSending(api.WithCommissioning(api.WithReload(api.NewControlHandler(d), d.Reload), d), d)
	routes = api.WithInstruments(routes, d)
	routes = api.WithToken(routes, d.site.token)
	running.Go(func() { api.Serve(ctx, control, routes, log) })

	d.supervise(ctx, source)
	d.servers.Load().stop()
	stopNetworks(d.allNetworks())
	running.Wait()
	return nil
}

// supervise returns when ctx ends. One goroutine reloads and feeds the watchdog, so that a reload which
// hangs is noticed too.
func (d *daemon) supervise(ctx context.Context, source Source) {
	s := newSupervisor(d.Status, d.log)
	s.notify(systemd.SdNotifyReady)
	defer s.notify(systemd.SdNotifyStopping)
	s.reportAnew()
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.due:
			s.report()
		case <-source.Changed:
			d.reload(source.Load)
			s.reportAnew()
		case outcome := <-d.reloads:
			outcome <- d.reload(source.Load)
			s.reportAnew()
		}
	}
}

func (d *daemon) NetworkNames() []string { return d.config().NetworkNames() }

func (d *daemon) Nodes(network string) []api.Node {
	return d.named(network, d.network(network).nodes())
}

func (d *daemon) named(network string, nodes []api.Node) []api.Node {
	if d.lan != nil {
		nodes = d.lan.directory.annotate(network, nodes)
	}
	return nodes
}

func (d *daemon) Status() api.Status {
	s := api.Status{
		Version:       d.version,
		UptimeSeconds: int64(time.Since(d.started).Seconds()),
		Counters:      d.counters.Values(),
		Reload:        d.lastReload.Load(),
		Servers:       d.serverStatus(),
	}
	for _, n := range d.allNetworks() {
		s.Networks = append(s.Networks, n.status())
	}
	if d.lan != nil {
		s.LAN = new(d.lan.status())
	}
	return s
}
