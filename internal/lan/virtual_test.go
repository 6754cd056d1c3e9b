package lan

import (
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/mdlayher/ndp"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

var (
	meshPrefix = netip.MustParsePrefix("fd00:1::/64")
	lowPrefix  = netip.MustParsePrefix("fd00:a::/64")
	highPrefix = netip.MustParsePrefix("fd00:b::/64")
	ispPrefix  = netip.MustParsePrefix("2001:db8::/64")
	isp        = netip.MustParseAddr("fe80::99")
	laptop     = netip.MustParseAddr("fe80::77")
)

func ispAdvert(preferred time.Duration) message {
	return message{
		kind: typeRouterAdvertisement, routerLifetime: 30 * time.Minute,
		prefixes: []prefixOption{{ispPrefix, 24 * time.Hour, preferred}},
	}
}

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// virtualLAN joins advertisers in virtual time, and records what they send.
type virtualLAN struct {
	t        failer
	loop     *loop.Loop
	counters stats.Set
	members  []*advertiser
	sent     []transmission
	// reply, if set, plays the other devices.
	reply func(transmission)
}

type transmission struct {
	at       time.Duration
	from, to netip.Addr
	packet   []byte
}

func newVirtualLAN(t failer, seed uint64) *virtualLAN {
	return &virtualLAN{t: t, loop: loop.NewVirtual(seed)}
}

// add starts a border router that has a mesh.
func (n *virtualLAN) add(onLink netip.Prefix) *advertiser {
	a := newAdvertiser(n.loop, onLink, &n.counters, slog.New(slog.DiscardHandler), func() {})
	n.members = append(n.members, a)
	a.setPrefixes("mesh", []netip.Prefix{meshPrefix})
	a.attach(n.port(a))
	return a
}

func (n *virtualLAN) port(a *advertiser) attachment {
	address := netip.AddrFrom16([16]byte{0xfe, 0x80, 15: byte(1 + slices.Index(n.members, a))})
	return attachment{address: address, hardware: make([]byte, 6), send: func(to netip.Addr, packet []byte) {
		sent := transmission{n.loop.Now(), address, to, packet}
		n.sent = append(n.sent, sent)
		n.deliver(address, to, packet)
		if n.reply != nil {
			n.reply(sent)
		}
	}}
}

func (n *virtualLAN) deliver(from, to netip.Addr, packet []byte) {
	n.loop.After(time.Millisecond, func() {
		for _, a := range n.members {
			if a.link != nil && a.link.address != from && (to.IsMulticast() || to == a.link.address) {
				a.receive(from, packet)
			}
		}
	})
}

// addISP adds a router that advertises only when asked.
func (n *virtualLAN) addISP(advert message, delay time.Duration) {
	n.reply = func(sent transmission) {
		switch {
		case sent.packet[0] == typeRouterSolicitation:
			n.loop.After(delay, func() { n.deliver(isp, allNodes, advert.marshal()) })
		case sent.packet[0] == typeNeighborSolicitation && sent.to == isp:
			n.deliver(isp, sent.from, message{kind: typeNeighborAdvertisement, target: isp}.marshal())
		}
	}
}

// advert is an advertisement as an independent parser reads it.
type advert struct {
	transmission
	*ndp.RouterAdvertisement
	routes map[netip.Prefix]time.Duration
	prefix *ndp.PrefixInformation
}

func (n *virtualLAN) decode(sent transmission) advert {
	n.t.Helper()
	m, err := ndp.ParseMessage(sent.packet)
	if err != nil {
		n.t.Fatalf("%x: %v", sent.packet, err)
	}
	a := advert{sent, m.(*ndp.RouterAdvertisement), map[netip.Prefix]time.Duration{}, nil}
	if a.RouterLifetime != 0 || len(sent.packet) > 1280-40 {
		n.t.Fatalf("a router lifetime of %v in %d bytes", a.RouterLifetime, len(sent.packet))
	}
	for _, option := range a.Options {
		switch o := option.(type) {
		case *ndp.RouteInformation:
			a.routes[netip.PrefixFrom(o.Prefix, int(o.PrefixLength))] = o.RouteLifetime
		case *ndp.PrefixInformation:
			a.prefix = o
		}
	}
	return a
}

// run lets time pass, and returns the advertisements since the last call.
func (n *virtualLAN) run(d time.Duration) []advert {
	n.t.Helper()
	n.loop.Advance(d)
	var adverts []advert
	for _, sent := range n.sent {
		if sent.packet[0] == typeRouterAdvertisement {
			adverts = append(adverts, n.decode(sent))
		}
	}
	n.sent = nil
	return adverts
}

// first is the first advertisement within d.
func (n *virtualLAN) first(d time.Duration) advert {
	n.t.Helper()
	adverts := n.run(d)
	if len(adverts) == 0 {
		n.t.Fatalf("no advertisement within %v", d)
	}
	return adverts[0]
}

func (a advert) offers() bool {
	return a.prefix != nil && a.prefix.PreferredLifetime > 0
}
