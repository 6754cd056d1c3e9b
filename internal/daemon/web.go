package daemon

import (
	"context"
	"net/http"
	"sync"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/web"
)

// site is the daemon's page, API and metrics.
type site struct {
	*web.Site // nil while the HTTP listener is off
	journal   web.Journal
	token     api.TokenKeeper
}

func (d *daemon) mountSite(mux *http.ServeMux) {
	d.site.Site = web.New(web.Config{
		Daemon: d, Control: api.WithCommissioning(api.NewControlHandler(d), d),
		Token: d.site.token, Journal: &d.site.journal, Counters: &d.counters, Log: d.log,
	})
	d.site.Mount(mux)
}

// startSite comes after mountSite.
func (d *daemon) startSite(ctx context.Context, running *sync.WaitGroup) {
	if d.site.Site != nil {
		running.Go(func() { d.site.Run(ctx) })
	}
}

func (d *daemon) KnownNodes(network string) []api.Node {
	return d.named(network, d.network(network).list(knownNodes))
}

func knownNodes(m mesh.Network) []mesh.Node {
	if quiet, ok := m.(mesh.QuietLister); ok {
		return quiet.KnownNodes()
	}
	return m.Nodes()
}
