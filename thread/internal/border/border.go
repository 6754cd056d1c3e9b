// Package border is a Thread border router's policy: what it publishes in the network data, and which
// of the mesh's prefixes it routes for the LAN. Its choices agree with OpenThread's, so that both can
// serve one network.
package border

import (
	"log/slog"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/thread/internal/netdata"
)

// The network data is small, so only so many of the LAN's prefixes get a context.
const maxLANContexts = 2

// Config is what a Router needs.
type Config struct {
	// Host is told of the on-link prefix, if it is a mesh.LANHost.
	Host    mesh.Host
	Stats   *stats.Set
	Log     *slog.Logger
	NetData *netdata.Manager
	// Prefix is the /64 to offer while the network has no better one.
	Prefix netip.Prefix
	// Changed is called when Prefixes has another result, but never within New.
	Changed func()
}

// Router follows the network data by itself. It need not be told of the node's role.
type Router struct {
	config    Config
	lan       mesh.LAN
	meshLocal netip.Prefix
	offering  bool
	stopped   bool
	// leavesPrefix says that the prefix stays in the network data after the stop.
	leavesPrefix bool

	routed, refused                []netip.Prefix
	prefixesRefused, routesOmitted *stats.Counter
}

// New starts a border router. Until SetLAN, it takes the LAN to be up, with unique local addresses only.
func New(config Config) *Router {
	r := &Router{
		config:          config,
		lan:             mesh.LAN{Up: true},
		prefixesRefused: config.Stats.Counter("thread_prefixes_not_routed"),
		routesOmitted:   config.Stats.Counter("thread_lan_routes_omitted"),
	}
	r.publish()
	r.routed = r.routable()
	config.NetData.Watch(func(bool) { r.update() })
	return r
}

// SetNetwork takes two values of the active dataset.
func (r *Router) SetNetwork(extendedPANID [8]byte, meshLocal netip.Prefix) {
	if host, ok := r.config.Host.(mesh.LANHost); ok {
		host.SuggestOnLinkPrefix(threadrule.OnLinkPrefix(extendedPANID))
	}
	r.meshLocal = meshLocal
	r.update()
}

// SetLAN takes the LAN's state.
func (r *Router) SetLAN(lan mesh.LAN) {
	r.lan = lan
	_, omitted := threadrule.Routes(lan, false)
	r.routesOmitted.Add(omitted)
	r.update()
}

// Stop withdraws the routes, and the prefix unless this node leads: no other border router can register
// one in its place until the mesh has a new leader. The leader hears of it if the loop runs a little longer.
func (r *Router) Stop(leads bool) {
	r.stopped, r.leavesPrefix = true, leads
	r.update()
}

// Prefixes lists what to route into the mesh and advertise on the LAN, in ascending order.
func (r *Router) Prefixes() []netip.Prefix { return r.routed }

// Prefix returns the network's favoured off-mesh-routable prefix, or the zero prefix.
func (r *Router) Prefix() netip.Prefix {
	return favoured(r.config.NetData.Data()).Prefix
}

func (r *Router) update() {
	r.publish()
	if routed := r.routable(); !slices.Equal(routed, r.routed) {
		r.routed = routed
		r.config.Changed()
	}
}

func (r *Router) publish() {
	var entries netdata.Entries
	var compress []netip.Prefix
	if !r.stopped || r.leavesPrefix {
		entries.Prefixes = r.offer()
	}
	if !r.stopped && r.lan.Up {
		for _, prefix := range r.routes() {
			entries.Routes = append(entries.Routes, netdata.Route{Prefix: prefix, Stable: true})
		}
		compress = r.lan.Prefixes[:min(len(r.lan.Prefixes), maxLANContexts)]
	}
	r.config.NetData.Publish("border", entries)
	r.config.NetData.Compress(compress)
}

const offMeshRoutable = netdata.OnMesh | netdata.SLAAC | netdata.Preferred

func favoured(d *netdata.Data) threadrule.Offer {
	var offers []threadrule.Offer
	for _, p := range d.Prefixes {
		if p.Stable && p.Flags.Has(offMeshRoutable) {
			offers = append(offers, threadrule.Offer{Prefix: p.Prefix, Preference: int8(p.Preference)})
		}
	}
	return threadrule.Favoured(offers)
}

// offer returns this router's prefix, unless the network has another that is as good. It stays while
// the LAN is down, because programs on this host still use it.
func (r *Router) offer() []netdata.Prefix {
	offer := threadrule.OwnOffer(r.config.Prefix)
	own := netdata.Prefix{Prefix: offer.Prefix, Flags: offMeshRoutable, Preference: netdata.Preference(offer.Preference), Stable: true}
	if !own.Prefix.IsValid() {
		return nil
	}
	if r.lan.Up && r.lan.DefaultRouter && !r.stopped {
		own.Flags |= netdata.DefaultRoute
	}
	if best := favoured(r.config.NetData.Data()); offer.YieldsTo(best) {
		if r.offering {
			r.config.Log.Info("the network has another border router's prefix; using that", "prefix", best.Prefix)
		}
		r.offering = false
		return nil
	}
	r.offering = true
	return []netdata.Prefix{own}
}

func (r *Router) routes() []netip.Prefix {
	self, _ := r.config.NetData.Self()
	routes, _ := threadrule.Routes(r.lan, slices.ContainsFunc(r.config.NetData.Data().Routes, func(route netdata.Route) bool {
		return route.Prefix == threadrule.UniqueLocal && route.RLOC16 != self
	}))
	return routes
}

// routable returns the on-mesh prefixes, except those that would take addresses from elsewhere.
func (r *Router) routable() []netip.Prefix {
	var routed, refused []netip.Prefix
	// A leader drops this router's entries at each change of its RLOC16, until they are registered again.
	// The LAN must not lose its route for that.
	if r.offering && !r.stopped && slices.Contains(r.routed, r.config.Prefix) {
		routed = append(routed, r.config.Prefix)
	}
	for _, p := range r.config.NetData.Data().Prefixes {
		switch {
		case r.stopped, !p.Flags.Has(netdata.OnMesh), slices.Contains(refused, p.Prefix):
		case p.Prefix == r.config.Prefix || threadrule.MayRoute(p.Prefix, r.lan, r.meshLocal):
			routed = append(routed, p.Prefix)
		default:
			refused = append(refused, p.Prefix)
			if !slices.Contains(r.refused, p.Prefix) {
				r.prefixesRefused.Inc()
				r.config.Log.Warn("not routing an on-mesh prefix that is too wide, not global, or in use elsewhere", "prefix", p.Prefix)
			}
		}
	}
	r.refused = refused
	slices.SortFunc(routed, netip.Prefix.Compare)
	return slices.Compact(routed)
}
