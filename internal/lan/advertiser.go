package lan

import (
	"log/slog"
	"math"
	"net"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const never = time.Duration(math.MaxInt64)

// From draft-ietf-snac-simple.
const (
	lifetime    = 30 * time.Minute // of routes, and of the on-link prefix
	minInterval = 154 * time.Second
	maxInterval = 206 * time.Second
)

// RFC 4861, section 10: MIN_DELAY_BETWEEN_RAS.
const multicastGap = 3 * time.Second

// brd's own choices, for a fast start.
const (
	// Routers answer within half a second (RFC 4861, section 6.2.6). One that is slower finds brd's
	// prefix on offer, and brd then deprecates it.
	listenTime = time.Second
	// Where the host's addresses show that the LAN has had a router, it gets the RFC's three tries.
	patientListenTime = 9 * time.Second
	// News need not wait for multicastGap. It is repeated, as Wi-Fi loses multicast.
	newsGap     = 500 * time.Millisecond
	newsRepeats = 3
	// Hosts that solicit get answers of their own (RFC 7772) at this rate. Beyond it they share one.
	answerEvery    = 100 * time.Millisecond
	answerBurst    = 20
	maxAnswerDelay = 50 * time.Millisecond
)

// attachment is a usable LAN interface, as the advertiser sees it.
type attachment struct {
	address  netip.Addr // link-local
	hardware net.HardwareAddr
	// hadRouter says that the host has an address which some router gave it.
	hadRouter bool
	send      func(to netip.Addr, message []byte)
}

// visit is what the advertiser knows of a link, and forgets when it loses it.
type visit struct {
	attachment
	since         time.Duration
	solicitations int
	providers     providerTable
	peers         peerTable

	offering bool
	offerAt  time.Duration // the earliest time to begin

	nextAdvert, lastAdvert time.Duration
	repeats                int

	// Hosts obey the DHCP flags of whichever advertisement came last, so brd repeats the real router's.
	dhcpFlags uint8
	dhcpUntil time.Duration
	// Another program may advertise this host as a default router. A router lifetime of zero from the
	// same address would undo that.
	defaultRouterUntil time.Duration
}

// advertiser decides what to say on the LAN, and when.
type advertiser struct {
	loop   *loop.Loop
	log    *slog.Logger
	timer  *loop.Timer
	onLink netip.Prefix
	routes routeTable
	link   *visit // nil without an interface

	validUntil time.Duration // of the on-link prefix, as hosts were last told
	former     withdrawal    // the on-link prefix before this one, while hosts may still use it
	answers    *loop.Limiter

	// sender is the address last advertised from. Until movedUntil, hosts may hold routes through an earlier one.
	sender     netip.Addr
	movedUntil time.Duration

	shown   view
	changed func() // called when the view has changed

	sent, merged, malformed, providersRefused, peersRefused *stats.Counter
}

func newAdvertiser(l *loop.Loop, onLink netip.Prefix, counters *stats.Set, log *slog.Logger, changed func()) *advertiser {
	a := &advertiser{
		loop: l, log: log, onLink: onLink, changed: changed,
		routes:           routeTable{byNetwork: map[string][]netip.Prefix{}, refused: counters.Counter("lan_routes_refused")},
		answers:          l.NewLimiter(answerEvery, answerBurst),
		sent:             counters.Counter("lan_advertisements_sent"),
		merged:           counters.Counter("lan_solicitations_merged"),
		malformed:        counters.Counter("lan_rx_malformed"),
		providersRefused: counters.Counter("lan_prefixes_ignored"),
		peersRefused:     counters.Counter("lan_peers_ignored"),
	}
	a.timer = l.NewTimer(a.step)
	return a
}

// attach begins on a link, which need not be the one that was there before.
func (a *advertiser) attach(to attachment) {
	now := a.loop.Now()
	a.link = &visit{
		attachment: to, since: now, providers: providerTable{refused: a.providersRefused}, peers: peerTable{refused: a.peersRefused},
		offerAt: now + listenTime, nextAdvert: now + listenTime, lastAdvert: now - multicastGap, repeats: newsRepeats,
	}
	if a.sender.IsValid() && a.sender != to.address {
		a.movedUntil = now + lifetime
	}
	if a.sender = to.address; to.hadRouter {
		a.link.offerAt = now + patientListenTime
	}
	a.step()
}

// detach forgets a link that is gone.
func (a *advertiser) detach() {
	a.link = nil
	a.timer.Stop()
	a.publish()
}

// leave detaches from a link that still works. It returns the advertisement that takes everything
// back, or nil if there is none to send.
func (a *advertiser) leave() []byte {
	if a.link == nil {
		return nil
	}
	a.link.offering = false
	goodbye := a.advertisement(0)
	a.validUntil, a.former = 0, withdrawal{}
	a.detach()
	return goodbye
}

func (a *advertiser) setPrefixes(network string, prefixes []netip.Prefix) {
	if !a.routes.set(network, prefixes, a.loop.Now()) {
		return
	}
	if a.link == nil {
		a.publish()
		return
	}
	a.announce()
	a.step()
}

// setOnLink replaces the prefix to offer, and phases out the old one if hosts have it.
func (a *advertiser) setOnLink(prefix netip.Prefix) {
	if prefix == a.onLink {
		return
	}
	if a.loop.Now() < a.validUntil || prefix == a.former.prefix {
		a.former = withdrawal{a.onLink, a.validUntil}
	}
	a.onLink, a.validUntil = prefix, 0
	if a.link == nil {
		a.publish()
		return
	}
	a.link.offering = false
	a.link.providers.forget(prefix)
	a.announce()
	a.step()
}

func (a *advertiser) receive(from netip.Addr, packet []byte) {
	m, err := parseMessage(packet)
	switch {
	case a.link == nil:
	case err != nil, m.kind == typeRouterAdvertisement && !from.IsLinkLocalUnicast(),
		m.kind == typeRouterSolicitation && from.IsUnspecified() && m.hardware != nil:
		a.malformed.Inc()
	case m.kind == typeRouterSolicitation && from != a.link.address:
		a.answer(from)
	case m.kind == typeRouterAdvertisement:
		a.learn(from, m)
		a.step()
	case m.kind == typeNeighborAdvertisement:
		a.link.providers.confirm(m.target, a.loop.Now())
		a.link.peers.confirm(m.target, a.loop.Now())
	}
}

func (a *advertiser) answer(host netip.Addr) {
	link := a.link
	switch {
	case a.listening(): // the first advertisement is on its way
	case host.IsLinkLocalUnicast() && a.answers.Allow():
		a.loop.After(a.loop.Between(0, maxAnswerDelay), func() {
			if a.link == link {
				a.advertise(host)
			}
		})
	default:
		a.merged.Inc()
		a.advertiseAfter(multicastGap)
		a.timer.Within(link.nextAdvert - a.loop.Now())
	}
}

// step does whatever is due, and sets the timer.
func (a *advertiser) step() {
	link, now := a.link, a.loop.Now()
	next := min(a.solicit(), a.decideOffer(), a.watchPeers())
	if now >= link.nextAdvert {
		if a.advertise(allNodes) {
			link.lastAdvert = now
		}
		link.nextAdvert = now + a.loop.Between(minInterval, maxInterval)
		if link.repeats--; link.repeats > 0 {
			link.nextAdvert = now + a.loop.Between(multicastGap, 2*multicastGap)
		}
	}
	a.timer.Reset(min(next, link.nextAdvert) - now)
	a.publish()
}

func (a *advertiser) listening() bool {
	return a.loop.Now() < a.link.since+listenTime
}

func (a *advertiser) announce() {
	a.link.repeats = newsRepeats
	a.advertiseAfter(newsGap)
}

// advertiseAfter brings the next multicast advertisement forward, to gap after the last.
func (a *advertiser) advertiseAfter(gap time.Duration) {
	link := a.link
	link.nextAdvert = min(link.nextAdvert, max(link.lastAdvert+gap, link.since+listenTime))
}

// advertise reports whether there was anything to say.
func (a *advertiser) advertise(to netip.Addr) bool {
	packet := a.advertisement(lifetime)
	if packet == nil {
		return false
	}
	if a.link.offering {
		a.validUntil = a.loop.Now() + lifetime
	}
	a.sent.Inc()
	a.link.send(to, packet)
	return true
}

func (a *advertiser) advertisement(routeLifetime time.Duration) []byte {
	link, now := a.link, a.loop.Now()
	m := message{kind: typeRouterAdvertisement, hardware: link.hardware, flags: flagStub, routes: a.routes.options(now, routeLifetime)}
	for i, route := range m.routes {
		m.routes[i].high = route.lifetime > 0 && (now < a.movedUntil || link.peers.orphaned(route.prefix))
	}
	if now < link.dhcpUntil {
		m.flags |= link.dhcpFlags
	}
	// A deprecated prefix stays valid for as long as was promised, so that connections survive.
	if link.offering {
		m.prefixes = []prefixOption{{a.onLink, lifetime, lifetime}}
	} else if now < a.validUntil {
		m.prefixes = []prefixOption{{a.onLink, a.validUntil - now, 0}}
	}
	if now < a.former.until {
		m.prefixes = append(m.prefixes, prefixOption{a.former.prefix, a.former.until - now, 0})
	}
	if len(m.routes)+len(m.prefixes) == 0 || now < link.defaultRouterUntil {
		return nil
	}
	return m.marshal()
}
