package daemon

import (
	"context"
	"log/slog"
	"net/http"
	"os"
	"strings"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
)

// httpRoutes has everything that the one HTTP listener serves.
func (d *daemon) httpRoutes(log *slog.Logger) *http.ServeMux {
	mux := http.NewServeMux()
	d.mountHomeAssistant(mux, log)
	d.mountSite(mux)
	return mux
}

// httpServer returns nil while the listener is off.
func (d *daemon) httpServer(log *slog.Logger) *server {
	settings := d.config().HTTP
	if settings.Listen == config.Off || settings.Listen == "" {
		return nil
	}
	handler := api.CheckHost(d.httpRoutes(log), append(ownHostNames(), settings.Hosts...), &d.counters, log)
	return newServer("http", settings.Listen, log, func(ctx context.Context, listening func()) error {
		return api.ServeTCP(ctx, settings.Listen, handler, log, listening)
	})
}

// ownHostNames are those by which the LAN is likely to know this host.
func ownHostNames() []string {
	name, err := os.Hostname()
	if err != nil || name == "" {
		return nil
	}
	short, _, _ := strings.Cut(name, ".")
	return []string{name, short, short + ".local"}
}
