package lan

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
)

const (
	maxPeers = 32

	// A peer counts as dead when it misses probeTries solicitations in a row.
	peerCheckInterval = 4 * time.Second
	peerRetryInterval = time.Second // RFC 4861, section 10: RETRANS_TIMER
)

// peer is another border router's route to one of brd's meshes.
type peer struct {
	router netip.Addr
	prefix netip.Prefix
	until  time.Duration // when hosts forget the route

	nextProbe time.Duration
	probes    int // unanswered
	dead      bool
}

// peerTable watches the other border routers. Left alone, a host takes up to a minute to give up on a
// dead one, and tries it again for as long as its route lasts. A higher preference moves it at once.
type peerTable struct {
	entries []peer
	refused *stats.Counter
}

// learn takes a route from an advertisement, and reports whether a dead peer is back.
func (t *peerTable) learn(router netip.Addr, route routeOption, now time.Duration) (revived bool) {
	fresh := peer{router: router, prefix: route.prefix, until: now + route.lifetime, nextProbe: now + peerCheckInterval}
	i := slices.IndexFunc(t.entries, func(p peer) bool { return p.router == router && p.prefix == route.prefix })
	switch {
	case i >= 0:
		revived, t.entries[i] = t.entries[i].dead, fresh
	case route.lifetime == 0:
	case len(t.entries) == maxPeers:
		t.refused.Inc()
	default:
		t.entries = append(t.entries, fresh)
	}
	return revived
}

// confirm does not revive a peer: that its host answers again does not mean that its mesh does.
func (t *peerTable) confirm(router netip.Addr, now time.Duration) {
	for i := range t.entries {
		if p := &t.entries[i]; p.router == router {
			p.probes, p.nextProbe = 0, now+peerCheckInterval
		}
	}
}

// check returns whom to solicit, whether a peer has just died, and when to check again.
func (t *peerTable) check(live []netip.Prefix, now time.Duration) (solicit []netip.Addr, died bool, next time.Duration) {
	t.entries = slices.DeleteFunc(t.entries, func(p peer) bool { return now >= p.until })
	next = never
	for i := range t.entries {
		p := &t.entries[i]
		switch {
		case p.dead || !slices.Contains(live, p.prefix):
			continue
		case now < p.nextProbe:
		case p.probes == probeTries:
			p.dead, died = true, true
			continue
		default:
			p.probes, p.nextProbe = p.probes+1, now+peerRetryInterval
			if !slices.Contains(solicit, p.router) {
				solicit = append(solicit, p.router)
			}
		}
		next = min(next, p.nextProbe)
	}
	return solicit, died, next
}

// orphaned reports whether hosts may hold a route to the prefix through a dead router.
func (t *peerTable) orphaned(prefix netip.Prefix) bool {
	return slices.ContainsFunc(t.entries, func(p peer) bool { return p.dead && p.prefix == prefix })
}

// watchPeers probes the peers that are due, and returns when to do so again.
func (a *advertiser) watchPeers() time.Duration {
	link := a.link
	whom, died, next := link.peers.check(a.routes.live, a.loop.Now())
	for _, to := range whom {
		link.send(to, message{kind: typeNeighborSolicitation, hardware: link.hardware, target: to}.marshal())
	}
	if died {
		a.log.Info("another border router has stopped answering; drawing its traffic")
		a.announce()
	}
	return next
}
