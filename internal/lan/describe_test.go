package lan

import (
	"fmt"
	"net/netip"
	"reflect"
	"sync/atomic"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/netns/nstest"
)

func TestStateFollowsTheLAN(t *testing.T) {
	r := newRig(t)
	if r == nil {
		return
	}
	var router atomic.Pointer[Router]
	var told atomic.Pointer[mesh.LAN]
	told.Store(new(mesh.LAN))
	config := standard
	config.Changed = func() {
		if running := router.Load(); running != nil {
			told.Store(new(running.State()))
		}
	}
	running, _ := r.start(config)
	router.Store(running)
	await := func(want mesh.LAN, meanwhile func()) {
		t.Helper()
		nstest.Eventually(t, patience, func() error {
			meanwhile()
			if got := *told.Load(); !reflect.DeepEqual(got, want) {
				return fmt.Errorf("told %+v, want %+v", got, want)
			}
			return nil
		})
	}
	await(mesh.LAN{Up: true, Prefixes: []netip.Prefix{lowPrefix}}, func() {})

	running.SetOnLinkPrefix(highPrefix)
	await(mesh.LAN{Up: true, Prefixes: []netip.Prefix{highPrefix}}, func() {})
	r.await(r.host, "ip -6 route show fd00:b::/64", "metric 2048")
	r.await(r.host, "ip -6 route show fd00:a::/64", "metric 2048")
	r.await(r.laptop, "ip -6 addr show dev eth0 to fd00:a::/64", "deprecated")

	advertise := r.addISP(r.newHost())
	r.sh(r.host, "ip addr add fd00:5::1/64 dev eth0 nodad")
	prefixes := []netip.Prefix{ispPrefix, netip.MustParsePrefix("fd00:5::/64"), highPrefix}
	await(mesh.LAN{Up: true, Prefixes: prefixes, DefaultRouter: true}, func() { advertise(ispAdvert(time.Hour)) })
	resigning := ispAdvert(time.Hour)
	resigning.routerLifetime = 0
	await(mesh.LAN{Up: true, Prefixes: prefixes}, func() { advertise(resigning) })

	r.sh(r.host, "ip link set eth0 down")
	await(mesh.LAN{}, func() {})
}

func TestSharedPrefixOutlastsTheRouterThatLeaves(t *testing.T) {
	n := newVirtualLAN(t, 1)
	leaving, staying := n.add(lowPrefix), n.add(lowPrefix)
	n.run(time.Minute)
	if leaving.view().offered != lowPrefix || staying.view().offered != lowPrefix {
		t.Fatal("both should offer the prefix that they share")
	}
	from := leaving.link.address
	n.deliver(from, allNodes, leaving.leave())
	if first := n.first(multicastGap + time.Second); !first.offers() {
		t.Errorf("the prefix stayed deprecated: %+v", first)
	}
}

func TestTakingOverARivalsPrefix(t *testing.T) {
	n := newVirtualLAN(t, 1)
	n.add(lowPrefix)
	a := n.add(highPrefix)
	n.run(time.Minute)
	a.setOnLink(lowPrefix)
	n.run(time.Minute)
	if v := a.view(); v.offered != lowPrefix || len(v.lanPrefixes) > 0 || len(v.inUse) != 2 {
		t.Errorf("after the change: %+v", v)
	}
	n.run(lifetime)
	if v := a.shown; !reflect.DeepEqual(v.inUse, []netip.Prefix{lowPrefix}) {
		t.Errorf("a lifetime later: %+v", v)
	}
}
