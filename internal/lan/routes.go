package lan

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
)

// maxRoutes keeps an advertisement within 1280 bytes, since it must not be fragmented (RFC 6980).
const maxRoutes = 48

// routeTable holds the mesh prefixes that are advertised, and those being taken back.
type routeTable struct {
	byNetwork map[string][]netip.Prefix
	live      []netip.Prefix
	// withdrawn is oldest first. A route stays in it for as long as a host that slept may hold it.
	withdrawn []withdrawal
	refused   *stats.Counter
}

type withdrawal struct {
	prefix netip.Prefix
	until  time.Duration
}

// set replaces one network's prefixes, and reports whether that changes the advertisement.
func (t *routeTable) set(network string, prefixes []netip.Prefix, now time.Duration) bool {
	delete(t.byNetwork, network)
	for _, prefix := range prefixes {
		// A route to ::/0 would make brd a default router (RFC 4191, section 3.1).
		if prefix = prefix.Masked(); !prefix.Addr().Is6() || prefix.Addr().Is4In6() || !prefix.Addr().IsGlobalUnicast() {
			t.refused.Inc()
			continue
		}
		t.byNetwork[network] = append(t.byNetwork[network], prefix)
	}
	wanted := slices.Concat(slices.Collect(maps.Values(t.byNetwork))...)
	slices.SortFunc(wanted, netip.Prefix.Compare)

	// What is advertised already keeps its place in a full table.
	var live []netip.Prefix
	for _, prefix := range t.live {
		if slices.Contains(wanted, prefix) {
			live = append(live, prefix)
		} else {
			t.withdrawn = append(t.withdrawn, withdrawal{prefix, now + lifetime})
		}
	}
	for _, prefix := range slices.Compact(wanted) {
		switch {
		case slices.Contains(live, prefix):
		case len(live) == maxRoutes:
			t.refused.Inc()
		default:
			live = append(live, prefix)
		}
	}
	t.withdrawn = slices.DeleteFunc(t.withdrawn, func(w withdrawal) bool { return slices.Contains(live, w.prefix) })
	t.withdrawn = t.withdrawn[max(0, len(live)+len(t.withdrawn)-maxRoutes):]

	changed := !slices.Equal(live, t.live)
	t.live = live
	return changed
}

// options lists the routes for an advertisement, the live ones with the lifetime given.
func (t *routeTable) options(now, liveFor time.Duration) []routeOption {
	var options []routeOption
	for _, prefix := range t.live {
		options = append(options, routeOption{prefix: prefix, lifetime: liveFor})
	}
	for _, w := range t.withdrawn {
		if now < w.until {
			options = append(options, routeOption{prefix: w.prefix})
		}
	}
	return options
}
