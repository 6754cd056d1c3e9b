package lan

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestColdStartSolicitsThenOffers(t *testing.T) {
	n := newVirtualLAN(t, 1)
	a := n.add(lowPrefix)
	n.loop.Advance(time.Second - 1)
	if len(n.sent) != 2 || n.sent[0].to != allRouters || n.sent[1].to != allRouters || a.view().state != stateSoliciting {
		t.Fatalf("in the first second: %v, %+v", n.sent, a.view())
	}
	if first := n.first(1); !first.offers() || first.prefix.Prefix != lowPrefix.Addr() || first.routes[meshPrefix] != 30*time.Minute {
		t.Errorf("the first advertisement: %+v", first)
	}
	n.run(time.Minute)
	adverts := n.run(24 * time.Hour)
	for i := 1; i < len(adverts); i++ {
		if gap := adverts[i].at - adverts[i-1].at; gap < 154*time.Second || gap > 206*time.Second || !adverts[i].offers() {
			t.Fatalf("after %v: %+v", gap, adverts[i])
		}
	}
	if len(adverts) < 400 {
		t.Errorf("%d advertisements in a day", len(adverts))
	}
}

func TestNoPrefixIsOffered(t *testing.T) {
	for name, start := range map[string]func(*virtualLAN){
		"with the offer switched off": func(n *virtualLAN) { n.add(netip.Prefix{}) },
		"beside a router": func(n *virtualLAN) {
			n.addISP(ispAdvert(time.Hour), 500*time.Millisecond)
			n.add(lowPrefix)
		},
		"beside a slow router that the host knows": func(n *virtualLAN) {
			n.addISP(ispAdvert(time.Hour), 3500*time.Millisecond)
			a := n.add(lowPrefix)
			port := n.port(a)
			port.hadRouter = true
			a.attach(port)
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := newVirtualLAN(t, 1)
			start(n)
			adverts := n.run(24 * time.Hour)
			if len(adverts) == 0 || adverts[0].at != time.Second {
				t.Fatal("the route was late")
			}
			for _, a := range adverts {
				if a.prefix != nil || a.routes[meshPrefix] == 0 {
					t.Fatalf("at %v: %+v", a.at, a)
				}
			}
		})
	}
}

func TestNothingIsSaidWithoutAMesh(t *testing.T) {
	n := newVirtualLAN(t, 1)
	a := newAdvertiser(n.loop, lowPrefix, &n.counters, n.add(netip.Prefix{}).log, func() {})
	n.members[0].detach()
	a.attach(n.port(a))
	if adverts := n.run(time.Hour); len(adverts) > 0 || a.view().state != stateSilent {
		t.Fatalf("%+v", adverts)
	}
	a.setPrefixes("mesh", []netip.Prefix{meshPrefix})
	if first := n.first(0); !first.offers() || first.routes[meshPrefix] == 0 {
		t.Errorf("%+v", first)
	}
}

func TestOfferIsDeprecatedWhenARouterAppears(t *testing.T) {
	n := newVirtualLAN(t, 1)
	a := n.add(lowPrefix)
	n.run(time.Hour)
	n.addISP(ispAdvert(time.Hour), 0)
	n.deliver(isp, allNodes, ispAdvert(time.Hour).marshal())
	first := n.first(time.Second)
	if first.prefix == nil || first.offers() || first.prefix.ValidLifetime < 26*time.Minute || len(a.view().inUse) != 1 {
		t.Fatalf("%+v, %+v", first.prefix, a.view())
	}
	end := first.at + first.prefix.ValidLifetime + time.Second
	for _, later := range n.run(time.Hour) {
		if later.offers() || later.prefix != nil && later.at+later.prefix.ValidLifetime > end {
			t.Errorf("at %v: %+v", later.at, later.prefix)
		}
	}
	if v := a.shown; len(v.inUse) > 0 || v.deprecated.IsValid() {
		t.Errorf("an hour later: %+v", v)
	}
}

func TestOfferBeginsWhenTheRouterFails(t *testing.T) {
	for name, c := range map[string]struct {
		fail   func(*virtualLAN)
		within time.Duration
	}{
		"it deprecates its prefix": {func(n *virtualLAN) { n.deliver(isp, allNodes, ispAdvert(0).marshal()) }, 2 * time.Second},
		"its prefix runs out":      {func(n *virtualLAN) { n.deliver(isp, allNodes, ispAdvert(20*time.Second).marshal()) }, 22 * time.Second},
		"it loses power":           {func(n *virtualLAN) { n.reply = nil }, 86 * time.Second},
		"it stops advertising":     {func(n *virtualLAN) { n.addISP(message{kind: typeRouterAdvertisement}, 0) }, 614 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			n := newVirtualLAN(t, 1)
			n.addISP(ispAdvert(time.Hour), 0)
			n.add(lowPrefix)
			n.run(time.Hour)
			c.fail(n)
			if !slices.ContainsFunc(n.run(c.within), advert.offers) {
				t.Error("no offer")
			}
		})
	}
}

func TestDHCPFlagsFollowTheRealRouter(t *testing.T) {
	n := newVirtualLAN(t, 1)
	n.add(lowPrefix)
	n.deliver(isp, allNodes, message{kind: typeRouterAdvertisement, flags: flagsDHCP, routerLifetime: time.Minute}.marshal())
	n.deliver(laptop, allNodes, message{kind: typeRouterAdvertisement, flags: flagStub}.marshal())
	if a := n.first(time.Minute + time.Second); !a.ManagedConfiguration || !a.OtherConfiguration {
		t.Errorf("while it lives: %+v", a.RouterAdvertisement)
	}
	if a := n.first(time.Hour); a.ManagedConfiguration || a.OtherConfiguration {
		t.Errorf("after its lifetime: %+v", a.RouterAdvertisement)
	}
}

func TestSilentWhileThisHostIsTheDefaultRouter(t *testing.T) {
	n := newVirtualLAN(t, 1)
	a := n.add(lowPrefix)
	a.receive(a.link.address, ispAdvert(time.Hour).marshal())
	n.loop.After(time.Minute, func() { a.receive(laptop, message{kind: typeRouterSolicitation}.marshal()) })
	if adverts := n.run(29 * time.Minute); len(adverts) > 0 || a.view().state != stateSilent {
		t.Errorf("%+v, %+v", adverts, a.view())
	}
	n.first(5 * time.Minute)
}

func TestRoutesAreWithdrawn(t *testing.T) {
	n := newVirtualLAN(t, 1)
	a := n.add(lowPrefix)
	a.setPrefixes("twin", []netip.Prefix{meshPrefix, highPrefix})
	n.run(time.Minute)
	a.setPrefixes("twin", nil)
	adverts := n.run(15 * time.Second)
	for _, got := range adverts {
		if left, listed := got.routes[highPrefix]; !listed || left != 0 || got.routes[meshPrefix] == 0 {
			t.Errorf("routes: %v", got.routes)
		}
	}
	if len(adverts) != 3 || adverts[0].at != time.Minute {
		t.Errorf("the news went out as %+v", adverts)
	}
	n.run(30 * time.Minute)
	if routes := n.first(time.Hour).routes; len(routes) != 1 {
		t.Errorf("half an hour later: %v", routes)
	}
	goodbye := n.decode(transmission{packet: a.leave()})
	if left, listed := goodbye.routes[meshPrefix]; !listed || left != 0 || goodbye.prefix == nil || goodbye.offers() {
		t.Errorf("the goodbye: %+v", goodbye)
	}
}

func TestSolicitationsAreAnsweredWithinLimits(t *testing.T) {
	n := newVirtualLAN(t, 1)
	a := n.add(lowPrefix)
	n.run(time.Minute)
	solicitation := message{kind: typeRouterSolicitation}.marshal()
	a.receive(laptop, solicitation)
	if answer := n.first(50 * time.Millisecond); answer.to != laptop || !answer.offers() {
		t.Errorf("%+v", answer)
	}
	a.receive(netip.IPv6Unspecified(), solicitation)
	if answer := n.first(0); answer.to != allNodes {
		t.Errorf("%+v", answer)
	}

	for range 30_000 {
		a.receive(laptop, solicitation)
		n.loop.Advance(time.Millisecond)
	}
	count := map[netip.Addr]int{}
	for _, answer := range n.run(0) {
		count[answer.to]++
	}
	if count[laptop] > 320 || count[allNodes] != 10 || a.merged.Value() < 29_000 {
		t.Errorf("in 30 s of flood: %v, and %d merged", count, a.merged.Value())
	}
}

func TestBadInputIsCounted(t *testing.T) {
	n := newVirtualLAN(t, 1)
	a := n.add(lowPrefix)
	good := ispAdvert(time.Hour).marshal()
	a.receive(isp, nil)
	a.receive(isp, good[:len(good)-1])
	a.receive(isp, slices.Concat(good, make([]byte, 8)))
	a.receive(ispPrefix.Addr().Next(), good)
	a.receive(netip.IPv6Unspecified(), message{kind: typeRouterSolicitation, hardware: make([]byte, 6)}.marshal())
	a.setPrefixes("bad", []netip.Prefix{{}, netip.MustParsePrefix("::/0"), netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("fe80::/64")})
	if first := n.first(time.Second); !first.offers() || len(first.routes) != 1 {
		t.Errorf("%+v", first)
	}

	var many []netip.Prefix
	for i := range byte(100) {
		many = append(many, netip.PrefixFrom(netip.AddrFrom16([16]byte{0xfc, i}), 96))
		a.receive(netip.AddrFrom16([16]byte{0xfe, 0x80, 14: 1, 15: i}), good)
	}
	a.setPrefixes("many", many)
	if routes := n.first(time.Second).routes; len(routes) != maxRoutes || routes[meshPrefix] == 0 {
		t.Errorf("%v", routes)
	}
	got := n.counters.Values()
	if got["lan_rx_malformed"] != 5 || got["lan_routes_refused"] != 4+101-maxRoutes || got["lan_prefixes_ignored"] != 100-maxProviders {
		t.Errorf("counters: %v", got)
	}
}

func TestLowerPrefixWinsATie(t *testing.T) {
	n := newVirtualLAN(t, 1)
	high, low := n.add(highPrefix), n.add(lowPrefix)
	n.run(2 * time.Second)
	if high.view().deprecated != highPrefix || low.view().offered != lowPrefix {
		t.Errorf("%+v and %+v", high.view(), low.view())
	}
}

// Whatever happens to them, the border routers on a LAN end up with exactly one prefix on offer.
func TestBorderRoutersSettleOnOnePrefix(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := newVirtualLAN(t, rapid.Uint64().Draw(t, "seed"))
		for _, prefix := range rapid.SliceOfNDistinct(prefixOf(64), 2, 5, rapid.ID).Draw(t, "prefixes") {
			n.add(prefix)
		}
		for range rapid.IntRange(0, 20).Draw(t, "events") {
			n.run(time.Duration(rapid.IntRange(0, 100_000).Draw(t, "ms")) * time.Millisecond)
			switch a := rapid.SampledFrom(n.members).Draw(t, "who"); {
			case a.link == nil:
				a.attach(n.port(a))
			case rapid.Bool().Draw(t, "crash"):
				a.detach()
			default:
				if goodbye := a.leave(); goodbye != nil {
					n.port(a).send(allNodes, goodbye)
				}
			}
		}
		n.run(2 * time.Minute)
		offered := map[netip.Addr]bool{}
		for _, a := range n.run(time.Hour) {
			if a.offers() {
				offered[a.prefix.Prefix] = true
			}
		}
		if anyUp := slices.ContainsFunc(n.members, func(a *advertiser) bool { return a.link != nil }); anyUp && len(offered) != 1 {
			t.Fatalf("on offer: %v", offered)
		}
	})
}
