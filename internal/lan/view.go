package lan

import (
	"net/netip"
	"reflect"
)

// view is what the rest of the package needs to know of the advertiser. Its slices never change.
type view struct {
	state, cause string
	routes       []netip.Prefix
	lanPrefixes  []netip.Prefix
	offered      netip.Prefix
	deprecated   netip.Prefix
	// onLinkInUse says that hosts may have addresses in brd's prefix, so this host needs a route to it.
	onLinkInUse bool
}

// publish brings the view up to date.
func (a *advertiser) publish() {
	if v := a.view(); !reflect.DeepEqual(v, a.shown) {
		a.shown = v
		a.changed()
	}
}

func (a *advertiser) view() view {
	link, now := a.link, a.loop.Now()
	v := view{state: stateDown, routes: a.routes.live, onLinkInUse: a.onLink.IsValid()}
	if link == nil {
		return v
	}
	v.lanPrefixes = link.providers.prefixes()
	if link.offering {
		v.offered = a.onLink
	} else if now < a.validUntil {
		v.deprecated = a.onLink
	}
	// For one lifetime, hosts may still have their addresses from before a crash or a reboot.
	v.onLinkInUse = v.onLinkInUse && (link.offering || now < max(a.validUntil, link.since+lifetime))

	switch {
	case a.listening():
		v.state = stateSoliciting
	case now < link.defaultRouterUntil:
		v.state, v.cause = stateSilent, "another program advertises this host as a default router, so the LAN needs no further route"
	case len(a.routes.live) == 0:
		v.state, v.cause = stateSilent, "no mesh has a prefix to advertise"
	default:
		v.state = stateAdvertising
	}
	return v
}
