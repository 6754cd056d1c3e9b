package lan

import (
	"net/netip"
	"time"
)

// solicitationTimes go on for a minute, since a switch may take half of that to open a port.
var solicitationTimes = []time.Duration{
	0, 400 * time.Millisecond, 4 * time.Second, 8 * time.Second, 16 * time.Second, 32 * time.Second, 64 * time.Second,
}

// solicit asks for routers on a new link, and after those known. It returns when to do so again.
func (a *advertiser) solicit() time.Duration {
	link, now := a.link, a.loop.Now()
	known := len(link.providers.entries) > 0
	whom, next := link.providers.check(now)
	if known {
		link.solicitations = len(solicitationTimes)
		if len(link.providers.entries) == 0 {
			// Other stub routers lose the prefix at the same instant. The first to step in spares the rest.
			link.offerAt = max(link.since+listenTime, now+a.loop.Between(0, listenTime))
		}
	}
	if link.solicitations < len(solicitationTimes) && now >= link.since+solicitationTimes[link.solicitations] {
		link.solicitations++
		whom = append(whom, allRouters)
	}
	if link.solicitations < len(solicitationTimes) {
		next = min(next, link.since+solicitationTimes[link.solicitations])
	}
	for _, to := range whom {
		m := message{kind: typeNeighborSolicitation, hardware: link.hardware, target: to}
		if to == allRouters {
			m.kind = typeRouterSolicitation
		}
		link.send(to, m.marshal())
	}
	return next
}

func (a *advertiser) learn(router netip.Addr, m message) {
	link, now := a.link, a.loop.Now()
	stub := m.flags&flagStub != 0
	if !stub {
		link.dhcpFlags, link.dhcpUntil = m.flags&flagsDHCP, never
		if m.routerLifetime > 0 {
			link.dhcpUntil = now + m.routerLifetime
		}
		if router == link.address {
			link.defaultRouterUntil = now + m.routerLifetime
		}
	}
	for _, route := range m.routes {
		if router != link.address && link.peers.learn(router, route, now) {
			a.advertiseAfter(multicastGap)
		}
	}
	for _, option := range m.prefixes {
		switch {
		case option.prefix == a.onLink:
			if option.preferred == 0 && link.offering {
				a.advertiseAfter(multicastGap) // a router that shared the prefix is leaving
			}
		case link.providers.learn(router, stub, option, now) && link.offering:
			a.advertiseAfter(newsGap) // a rival whose prefix loses should hear so
		}
	}
}

// decideOffer starts or ends the offer of the on-link prefix, and returns when to look again.
func (a *advertiser) decideOffer() time.Duration {
	link, now := a.link, a.loop.Now()
	switch {
	case link.offering:
		if link.providers.outrank(a.onLink) {
			a.log.Info("the LAN has another prefix now; deprecating brd's", "prefix", a.onLink)
			link.offering = false
			a.announce()
		}
	case !a.onLink.IsValid(), len(link.providers.entries) > 0, len(a.routes.live) == 0, now < link.defaultRouterUntil:
	case now < link.offerAt:
		return link.offerAt
	default:
		a.log.Info("the LAN has no IPv6 prefix; offering one", "prefix", a.onLink)
		link.offering = true
		a.announce()
	}
	return never
}
