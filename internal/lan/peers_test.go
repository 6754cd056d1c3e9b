package lan

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/mdlayher/ndp"
)

func (a advert) preferred() bool {
	return slices.ContainsFunc(a.Options, func(option ndp.Option) bool {
		route, ok := option.(*ndp.RouteInformation)
		return ok && route.Preference == ndp.High
	})
}

func TestDeadPeersTrafficIsDrawnAway(t *testing.T) {
	n, alive, probes := newVirtualLAN(t, 1), true, 0
	n.reply = func(sent transmission) {
		if sent.packet[0] != typeNeighborSolicitation {
			return
		}
		if probes++; alive && probes%3 == 0 {
			n.deliver(isp, sent.from, message{kind: typeNeighborAdvertisement, target: isp}.marshal())
		}
	}
	advertise := func(prefix netip.Prefix, lasting time.Duration) {
		n.deliver(isp, allNodes, message{kind: typeRouterAdvertisement, routes: []routeOption{{prefix: prefix, lifetime: lasting}}}.marshal())
	}
	n.add(lowPrefix)
	advertise(highPrefix, lifetime)
	if n.run(time.Minute); probes > 0 {
		t.Fatal("probed the router of another mesh")
	}

	advertise(meshPrefix, lifetime)
	if slices.ContainsFunc(n.run(5*time.Minute), advert.preferred) {
		t.Fatal("outbid a peer that answers one probe in three")
	}
	alive = false
	if !slices.ContainsFunc(n.run(7*time.Second+10*time.Millisecond), advert.preferred) || !n.first(5*time.Minute).preferred() {
		t.Fatal("did not outbid a dead peer")
	}
	alive = true
	advertise(meshPrefix, lifetime)
	if n.first(4 * time.Second).preferred() {
		t.Fatal("outbid a peer that is back")
	}

	alive = false
	if n.run(lifetime); n.first(5 * time.Minute).preferred() {
		t.Fatal("outbid a route that has expired")
	}
	advertise(meshPrefix, lifetime)
	advertise(meshPrefix, 0)
	if slices.ContainsFunc(n.run(time.Hour), advert.preferred) {
		t.Fatal("outbid a peer that said goodbye")
	}
}

func TestPeersAreLimited(t *testing.T) {
	n := newVirtualLAN(t, 1)
	a := n.add(lowPrefix)
	for i := range maxPeers + 2 {
		from := netip.AddrFrom16([16]byte{0xfe, 0x80, 14: 1, 15: byte(i)})
		a.receive(from, message{kind: typeRouterAdvertisement, routes: []routeOption{{prefix: meshPrefix, lifetime: lifetime}}}.marshal())
	}
	if ignored := n.counters.Values()["lan_peers_ignored"]; ignored != 2 {
		t.Errorf("%d peers ignored", ignored)
	}
}
