// Package daemon runs the configured networks: it gives each protocol its loop, radio, state and TUN
// interface, and connects them to the LAN and the control socket.
package daemon

import (
	"context"
	"io"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/store"
)

type daemon struct {
	settings *config.Config
	version  string
	started  time.Time
	counters stats.Set
	networks map[string]*network
	lan      *lanSide // nil without a border router
}

// Run serves until ctx ends, and then shuts down in order. It fails only if it cannot have the state
// folder or the control socket; any other fault shows in the status until its cause is gone.
func Run(ctx context.Context, settings *config.Config, version string, logOutput io.Writer) error {
	state, err := store.Open(settings.StateDir)
	if err != nil {
		return err
	}
	defer state.Close()
	control, err := api.Listen(settings.ControlSocket)
	if err != nil {
		return err
	}

	d := &daemon{settings: settings, version: version, started: time.Now(), networks: map[string]*network{}}
	log, flushLog := newLogger(logOutput, settings.Log, &d.counters)
	defer flushLog()
	log.Info("brd started", "version", version)
	defer log.Info("brd stopped")

	if settings.HasBorderRouter() {
		d.lan = newLANSide(settings.LAN, state, &d.counters, log)
		defer inBackground(d.lan.run)()
		defer d.lan.directory.service.Close()
	}
	var running sync.WaitGroup
	for _, s := range settings.Networks {
		advertise := func([]netip.Prefix) {}
		if s.IsBorderRouter() {
			advertise = func(prefixes []netip.Prefix) { d.lan.router.SetPrefixes(s.Name, prefixes) }
		}
		n := newNetwork(s, state, advertise, log)
		if s.IsBorderRouter() {
			d.lan.connect(n)
			n.addBorderAgent(func() string { return d.lan.router.Status().Interface })
		}
		d.networks[s.Name] = n
		if s.IsBorderRouter() {
			running.Go(d.lan.directory.add(ctx, n))
		}
		running.Go(func() { n.run(ctx) })
	}
	running.Go(func() { api.Serve(ctx, control, api.WithCommissioning(api.NewControlHandler(d), d), log) })

	notify(systemd.SdNotifyReady, log)
	<-ctx.Done()
	notify(systemd.SdNotifyStopping, log)
	running.Wait()
	return nil
}

func notify(state string, log *slog.Logger) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		log.Warn("cannot notify systemd", "cause", err)
	}
}

func (d *daemon) NetworkNames() []string { return d.settings.NetworkNames() }

func (d *daemon) Nodes(network string) []api.Node {
	nodes := d.networks[network].nodes()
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
	}
	for _, name := range d.NetworkNames() {
		s.Networks = append(s.Networks, d.networks[name].status())
	}
	if d.lan != nil {
		s.LAN = new(d.lan.status())
	}
	return s
}
