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
	// inUse are brd's prefixes in which hosts may have addresses, so this host needs a route to them.
	inUse []netip.Prefix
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
	v := view{state: stateDown, routes: a.routes.live}
	// For one lifetime, hosts may still have their addresses from before a crash or a reboot.
	if a.onLink.IsValid() && (link == nil || link.offering || now < max(a.validUntil, link.since+lifetime)) {
		v.inUse = append(v.inUse, a.onLink)
	}
	if now < a.former.until {
		v.inUse = append(v.inUse, a.former.prefix)
	}
	if link == nil {
		return v
	}
	v.lanPrefixes = link.providers.prefixes()
	if link.offering {
		v.offered = a.onLink
	} else if now < a.validUntil {
		v.deprecated = a.onLink
	}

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
