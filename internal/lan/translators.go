package lan

import (
	"context"
	"maps"
	"net/netip"
	"slices"
)

// WatchTranslator has the firewall checked for the IPv4 packets of the NAT64 behind an interface, until
// the returned function is called.
func (r *Router) WatchTranslator(name string, address netip.Addr) (stop func()) {
	r.loop.Do(func() { r.translators[name] = address })
	r.recheck.raise()
	return func() {
		r.loop.Do(func() { delete(r.translators, name) })
		r.recheck.raise()
	}
}

func (r *Router) translates() (translates bool) {
	r.loop.Do(func() { translates = len(r.translators) > 0 })
	return translates
}

func (r *Router) translatorWarnings(ctx context.Context, lan finding) []string {
	if lan.unusable != "" {
		return nil
	}
	var flows []flow
	r.loop.Do(func() {
		for _, tun := range slices.Sorted(maps.Keys(r.translators)) {
			address := r.translators[tun]
			flows = append(flows, flow{in: tun, out: lan.name, source: address}, flow{in: lan.name, out: tun, destination: address})
		}
	})
	warnings, err := firewallWarnings(ctx, flows)
	if err != nil {
		r.log.Debug("cannot read the firewall's IPv4 rules", "error", err)
	}
	return warnings
}
