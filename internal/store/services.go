package store

import (
	"log/slog"
	"net/url"
	"path/filepath"
	"strings"
	"sync"

	"github.com/brd-mesh/brd/internal/stats"
)

// Services opens what a network's nodes have registered. It can be large, and so is kept apart from
// the frame counters, which are written more often.
func (d *Dir) Services(network string, events sync.Locker, counters *stats.Set, log *slog.Logger) (*File, error) {
	return openFile(servicesPath(d.path, network), events, counters, log)
}

func servicesPath(dir, network string) string {
	return filepath.Join(dir, "services-"+url.PathEscape(strings.ToLower(network))+".json")
}
