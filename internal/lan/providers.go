package lan

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
)

const (
	maxProviders = 32

	// From draft-ietf-snac-simple: a router must prove to be there this often, and advertise this often.
	reachableTime = time.Minute
	staleTime     = 10 * time.Minute

	// RFC 4861, section 10: MAX_RTR_SOLICITATIONS and RTR_SOLICITATION_INTERVAL.
	probeTries    = 3
	probeInterval = 4 * time.Second
)

// provider is another router with a prefix in which it lets the LAN's hosts pick addresses.
type provider struct {
	router netip.Addr
	prefix netip.Prefix
	stub   bool

	heard          time.Duration // its latest advertisement of the prefix
	preferredUntil time.Duration
	nextProbe      time.Duration
	// probes counts those unanswered: first Neighbor Solicitations, which disturb nobody else, and
	// then as many Router Solicitations.
	probes int
}

// outranks reports whether brd's own prefix must give way. Stub routers, which all offer one for want
// of better, agree on a global prefix or else the lowest (draft-ietf-snac-simple).
func (p provider) outranks(own netip.Prefix) bool {
	if !p.stub {
		return true
	}
	if theirs, ours := p.prefix.Addr().IsPrivate(), own.Addr().IsPrivate(); theirs != ours {
		return ours
	}
	return p.prefix.Addr().Less(own.Addr())
}

// providerTable knows whether the LAN has a usable prefix without brd.
type providerTable struct {
	entries []provider
	refused *stats.Counter
}

// learn takes a prefix from an advertisement, and reports whether it is news.
func (t *providerTable) learn(router netip.Addr, stub bool, option prefixOption, now time.Duration) bool {
	fresh := provider{
		router: router, prefix: option.prefix, stub: stub,
		heard: now, preferredUntil: now + option.preferred, nextProbe: now + reachableTime,
	}
	i := slices.IndexFunc(t.entries, func(p provider) bool { return p.router == router && p.prefix == option.prefix })
	switch {
	case i >= 0:
		t.entries[i] = fresh // and if it is deprecated, the next check drops it
	case option.preferred == 0:
	case len(t.entries) == maxProviders:
		t.refused.Inc()
	default:
		t.entries = append(t.entries, fresh)
		return true
	}
	return false
}

// confirm notes that a router's host has answered, which does not excuse it from advertising.
func (t *providerTable) confirm(router netip.Addr, now time.Duration) {
	for i := range t.entries {
		if p := &t.entries[i]; p.router == router && now < p.heard+staleTime {
			p.probes, p.nextProbe = 0, min(now+reachableTime, p.heard+staleTime)
		}
	}
}

// check drops the providers that are gone. It returns whom to solicit, allRouters among them, and
// when to check again.
func (t *providerTable) check(now time.Duration) (solicit []netip.Addr, next time.Duration) {
	t.entries = slices.DeleteFunc(t.entries, func(p provider) bool {
		return now >= p.preferredUntil || now >= p.nextProbe && p.probes == 2*probeTries
	})
	next = never
	for i := range t.entries {
		p := &t.entries[i]
		if now >= p.nextProbe {
			if now >= p.heard+staleTime {
				p.probes = max(p.probes, probeTries)
			}
			whom := p.router
			if p.probes >= probeTries {
				whom = allRouters
			}
			if !slices.Contains(solicit, whom) {
				solicit = append(solicit, whom)
			}
			p.probes, p.nextProbe = p.probes+1, now+probeInterval
		}
		next = min(next, p.nextProbe, p.preferredUntil)
	}
	return solicit, next
}

func (t *providerTable) forget(prefix netip.Prefix) {
	t.entries = slices.DeleteFunc(t.entries, func(p provider) bool { return p.prefix == prefix })
}

func (t *providerTable) outrank(own netip.Prefix) bool {
	return slices.ContainsFunc(t.entries, func(p provider) bool { return p.outranks(own) })
}

func (t *providerTable) prefixes() []netip.Prefix {
	var prefixes []netip.Prefix
	for _, p := range t.entries {
		prefixes = append(prefixes, p.prefix)
	}
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	return slices.Compact(prefixes)
}
