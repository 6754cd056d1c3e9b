// Package web is what people and their tools see through the HTTP listener: the page, the JSON API
// and the metrics. openapi.yaml describes the routes.
package web

import (
	"log/slog"
	"net/http"
	"strconv"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/metrics"
	"github.com/brd-mesh/brd/internal/stats"
)

// Daemon is what is shown. Any goroutine may call it, also with the name of a network that has just gone.
type Daemon interface {
	api.Source
	// KnownNodes is Nodes, but sends nothing on the air.
	KnownNodes(network string) []api.Node
}

// Config is what a Site is made of.
type Config struct {
	Daemon Daemon
	// Control is the control socket's handler. Only those of its routes that are listed here are reachable.
	Control  http.Handler
	Token    api.TokenKeeper
	Journal  *Journal
	Counters *stats.Set
	Log      *slog.Logger
}

// Site serves the routes, and remembers what the page shows of the past.
type Site struct {
	config  Config
	history history
	census  census
	pinger  pinger
}

// New returns a site. It has a past only while Run runs.
func New(config Config) *Site {
	return &Site{config: config, pinger: newPinger(config.Daemon)}
}

type route struct {
	pattern    string
	needsToken bool
	handler    http.Handler
}

// routes names each route, so that one which shows a secret on the control socket cannot slip in.
func (s *Site) routes() []route {
	control := s.config.Control
	return []route{
		{"GET /brd/v1/status", false, control},
		{"GET /brd/v1/nodes", false, s.listing()},
		{"GET /brd/v1/topology", false, s.listing()},
		{"GET /brd/v1/traffic", false, http.HandlerFunc(s.serveTraffic)},
		{"GET /brd/v1/events", false, http.HandlerFunc(s.serveEvents)},
		{"POST /brd/v1/ping", false, s.pinger},
		{"GET /brd/v1/dataset", false, control},
		{"POST /brd/v1/dataset/join", true, control},
		{"POST /brd/v1/dataset/change", true, control},
		{"POST /brd/v1/repair", true, control},
		{"GET /brd/v1/commission", true, control},
		{"POST /brd/v1/commission/add", true, control},
		{"POST /brd/v1/commission/remove", true, control},
		{"POST /brd/v1/commission/energy", true, control},
		{"POST /brd/v1/commission/pan-id", true, control},
		{"GET /brd/v1/openapi.yaml", false, file("openapi.yaml")},
		{"GET /metrics", false, metrics.Handler(quiet{s.config.Daemon})},
	}
}

// Mount adds the site's routes to the listener's.
func (s *Site) Mount(mux *http.ServeMux) {
	own := http.NewServeMux()
	for _, r := range s.routes() {
		if r.needsToken {
			r.handler = api.RequireToken(r.handler, s.config.Token, s.config.Counters, s.config.Log)
		}
		own.Handle(r.pattern, r.handler)
	}
	own.Handle("GET /{$}", file("page/index.html"))
	own.HandleFunc("GET /brd/page/{name}", func(w http.ResponseWriter, r *http.Request) {
		file("page/"+r.PathValue("name")).ServeHTTP(w, r)
	})
	guarded := guard(own)
	for _, pattern := range []string{"/{$}", "/brd/", "/metrics"} {
		mux.Handle(pattern, guarded)
	}
}

// contentPolicy lets the page load only its own files. With Trusted Types required and no policy allowed,
// the browser refuses to turn any string into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// guard keeps other sites from using a visitor's browser against brd.
func guard(next http.Handler) http.Handler {
	origins := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy)
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "no-referrer")
		header.Set("Cache-Control", "no-store")
		if origins.Check(r) != nil {
			api.Refuse(w, http.StatusForbidden, "a page of another site may not do this")
			return
		}
		next.ServeHTTP(w, r)
	})
}

// quiet is a daemon that lists its nodes without asking them.
type quiet struct{ Daemon }

func (q quiet) Nodes(network string) []api.Node { return q.KnownNodes(network) }

// listing lets a client that polls spare a Thread mesh the survey which each listing would start.
func (s *Site) listing() http.Handler {
	asking, remembering := api.NewHandler(s.config.Daemon), api.NewHandler(quiet{s.config.Daemon})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		text := r.URL.Query().Get("quiet")
		switch isQuiet, err := strconv.ParseBool(text); {
		case err != nil && text != "":
			api.Refuse(w, http.StatusBadRequest, "quiet must be true or false")
		case isQuiet:
			remembering.ServeHTTP(w, r)
		default:
			asking.ServeHTTP(w, r)
		}
	})
}

// pick returns the networks that a request is about. If there are none, it has answered.
func pick(w http.ResponseWriter, r *http.Request, daemon Daemon) (networks []string, ok bool) {
	networks, err := api.Pick(daemon.NetworkNames(), r.URL.Query().Get("network"))
	if err != nil {
		api.Refuse(w, http.StatusNotFound, err.Error())
	}
	return networks, err == nil
}
