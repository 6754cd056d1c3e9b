// Package lan makes the meshes reachable from the LAN. It turns forwarding on, advertises routes to
// the meshes, offers a prefix to a LAN that has none, and warns of what is in the way.
//
// The advertiser makes the decisions, as a state machine on a loop. The follower keeps it on the right
// interface, and the kernel in step with it.
package lan

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// Config says where and what to advertise.
type Config struct {
	// Interface names the LAN interface. If empty, that of the default route is followed as it changes.
	Interface string
	// OnLinkPrefix is a /64 to offer while the LAN has no prefix. The zero value offers none.
	OnLinkPrefix netip.Prefix
	// Advertise allows Router Advertisements. Without it brd sends nothing on the LAN, but forwards.
	Advertise bool
	// Changed, if set, is called when State or Interface has another result. It may call the router.
	Changed func()
	// Follow, if set, is called after each look at the interface. Its error shows as a warning, and brings
	// another look soon.
	Follow func(Link) error
}

const (
	stateDown        = "down"
	stateSoliciting  = "soliciting"
	stateAdvertising = "advertising"
	stateSilent      = "silent"
)

// Status is the LAN side as `brd status` shows it. The JSON names are part of brd's interface.
type Status struct {
	Interface string `json:"interface,omitempty"`
	// State is "soliciting" or "advertising", or else "down" or "silent" for the reason in Cause.
	State string `json:"state"`
	Cause string `json:"cause,omitempty"`
	// Routes are the prefixes of the meshes.
	Routes []netip.Prefix `json:"routes,omitempty"`
	// OnLinkPrefix is set while brd offers it, and DeprecatedPrefix while brd phases it out.
	OnLinkPrefix     netip.Prefix `json:"on_link_prefix,omitzero"`
	DeprecatedPrefix netip.Prefix `json:"deprecated_prefix,omitzero"`
	// OtherPrefixes are the usable on-link prefixes that other routers offer.
	OtherPrefixes []netip.Prefix `json:"other_prefixes,omitempty"`
	// Warnings each name a fault and its cure, and go when the fault does.
	Warnings []string `json:"warnings,omitempty"`
}

// Router is the LAN side that all meshes share. Any goroutine may use it.
type Router struct {
	config     Config
	log        *slog.Logger
	sendFailed *stats.Counter
	// refresh wakes the follower, and recheck the search for faults.
	refresh, recheck signal

	loop       *loop.Loop // its lock guards the rest
	advertiser *advertiser
	finding    finding
	warnings   []string
	// translators has the IPv4 address behind each interface with NAT64.
	translators map[string]netip.Addr
}

// finding is what the follower last saw.
type finding struct {
	name  string
	index int
	// address is this host's link-local one, while the interface can be used.
	address netip.Addr
	// unusable says why the interface cannot be used, and faults what else has failed.
	unusable string
	faults   []string
	lan      mesh.LAN
}

// New returns a router that does nothing until Run.
func New(config Config, counters *stats.Set, log *slog.Logger) *Router {
	config.OnLinkPrefix = config.OnLinkPrefix.Masked()
	if !config.Advertise {
		config.OnLinkPrefix = netip.Prefix{}
	}
	r := &Router{
		config: config, log: log, sendFailed: counters.Counter("lan_tx_failed"),
		refresh: newSignal(), recheck: newSignal(),
		loop: loop.New(), translators: map[string]netip.Addr{}, finding: finding{name: config.Interface, unusable: notRunning},
	}
	r.advertiser = newAdvertiser(r.loop, config.OnLinkPrefix, counters, log, r.refresh.raise)
	return r
}

// Run serves the LAN until ctx ends, and withdraws what it advertised before it returns. It outlasts
// every fault; Status tells of them. Forwarding stays on, since other programs may rely on it by then.
func (r *Router) Run(ctx context.Context) {
	var tasks sync.WaitGroup
	tasks.Go(func() { r.watchForFaults(ctx) })
	(&follower{router: r}).run(ctx)
	tasks.Wait()
}

// SetPrefixes replaces the prefixes of one network; those that disappear are advertised with a
// lifetime of zero. It does not block, and may be called before Run.
func (r *Router) SetPrefixes(network string, prefixes []netip.Prefix) {
	r.loop.Do(func() { r.advertiser.setPrefixes(network, prefixes) })
}

// SetOnLinkPrefix replaces the /64 of Config.OnLinkPrefix, unless that offers none. It does not block.
func (r *Router) SetOnLinkPrefix(prefix netip.Prefix) {
	if r.config.OnLinkPrefix.IsValid() {
		r.loop.Do(func() { r.advertiser.setOnLink(prefix.Masked()) })
	}
}

// State returns what a mesh needs to know of the LAN. It does not block.
func (r *Router) State() mesh.LAN {
	r.loop.Lock()
	defer r.loop.Unlock()
	return r.finding.lan
}

// Status does not block.
func (r *Router) Status() Status {
	r.loop.Lock()
	defer r.loop.Unlock()
	v := r.advertiser.view()
	s := Status{
		Interface: r.finding.name, State: v.state, Cause: v.cause,
		Routes: slices.Clone(v.routes), OnLinkPrefix: v.offered, DeprecatedPrefix: v.deprecated, OtherPrefixes: v.lanPrefixes,
		Warnings: slices.Concat(r.finding.faults, r.warnings),
	}
	if r.finding.unusable != "" {
		s.State, s.Cause = stateDown, r.finding.unusable
	} else if !r.config.Advertise {
		s.State, s.Cause = stateSilent, "lan.advertise is off"
	}
	return s
}
