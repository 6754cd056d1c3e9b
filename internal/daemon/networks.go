package daemon

import (
	"context"
	"net/netip"
	"sync"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/loop"
)

// roster is the configuration in force, with its networks. It is replaced whole, and never changed.
type roster struct {
	settings *config.Config
	byName   map[string]*network
}

// config returns the settings in force, which the caller must not change.
func (d *daemon) config() *config.Config { return d.roster.Load().settings }

// network returns a network by its exact name. A reload may replace it at any time, so callers do not
// keep it. For one that a reload has just removed, it returns a network that does not run.
func (d *daemon) network(name string) *network {
	if n := d.roster.Load().byName[name]; n != nil {
		return n
	}
	return &network{settings: config.Network{Name: name}, loop: loop.NewVirtual(0), host: &host{}}
}

// allNetworks returns the networks in the order of the configuration.
func (d *daemon) allNetworks() []*network {
	r := d.roster.Load()
	networks := make([]*network, len(r.settings.Networks))
	for i, s := range r.settings.Networks {
		networks[i] = r.byName[s.Name]
	}
	return networks
}

// startNetwork connects a network to what all share, and runs it until its stop is called. Whatever
// it attaches the network to must let go of it in n.detach.
func (d *daemon) startNetwork(s config.Network) *network {
	advertise := func([]netip.Prefix) {}
	if s.IsBorderRouter() {
		advertise = func(prefixes []netip.Prefix) { d.lan.router.SetPrefixes(s.Name, prefixes) }
	}
	n := newNetwork(s, d.state, advertise, d.log)
	if n.messenger != nil {
		n.messenger.Listen(d.recent.Listener(s.Name)) // it ends with the network
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	if s.IsBorderRouter() {
		d.lan.connect(n)
		n.addNAT64(d.lan.router)
		n.addBorderAgent(func() string { return d.lan.router.Status().Interface })
		running.Go(d.lan.directory.add(ctx, n))
	}
	running.Go(func() { n.run(ctx) })
	n.stop = func() {
		cancel()
		running.Wait()
		for _, detach := range n.detach {
			detach()
		}
		n.loop.Do(n.loop.Close)
	}
	return n
}

// stopNetworks returns once all have let go of their radios, interfaces and state files.
func stopNetworks(networks []*network) {
	var stopping sync.WaitGroup
	for _, n := range networks {
		stopping.Go(n.stop)
	}
	stopping.Wait()
}
