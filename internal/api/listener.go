package api

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/net/netutil"

	"github.com/brd-mesh/brd/internal/stats"
)

// Server is the status of one of the daemon's listeners.
type Server struct {
	// Protocol is http or coap.
	Protocol  string `json:"protocol"`
	Address   string `json:"address"`
	Listening bool   `json:"listening"`
	Fault     string `json:"fault,omitempty"`
}

// ServeTCP answers requests at an address until ctx ends. It calls listening once it has the port.
func ServeTCP(ctx context.Context, address string, handler http.Handler, log *slog.Logger, listening func()) error {
	// A client is soon closed for silence, so keep-alive probes would only wake the host.
	listener, err := (&net.ListenConfig{KeepAlive: -1}).Listen(ctx, "tcp", address)
	if err != nil {
		return err
	}
	listening()
	server := newServer(handler, log)
	defer server.Close()
	defer context.AfterFunc(ctx, func() { server.Close() })()
	return server.Serve(netutil.LimitListener(listener, maxClients))
}

// CheckHost refuses a request unless its Host header is an address, localhost or one of names. Else any
// web page could read the answers, by making its own name point to this host.
func CheckHost(next http.Handler, names []string, counters *stats.Set, log *slog.Logger) http.Handler {
	refused := counters.Counter("http_unknown_host")
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host, _, err := net.SplitHostPort(r.Host)
		if err != nil {
			host = strings.Trim(r.Host, "[]")
		}
		isHost := func(name string) bool { return strings.EqualFold(name, strings.TrimSuffix(host, ".")) }
		if _, err := netip.ParseAddr(host); err == nil || isHost("localhost") || slices.ContainsFunc(names, isHost) {
			next.ServeHTTP(w, r)
			return
		}
		cause := fmt.Sprintf("%.80q is not a known name of this host; use an address, or add the name to http.hosts", host)
		refused.Inc()
		log.Warn("refused an HTTP request", "from", r.RemoteAddr, "cause", cause)
		Refuse(w, http.StatusForbidden, cause)
	})
}
