package rpl

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

const defaultRouteLimit = 4096

// route is what a DAO said of one target.
type route struct {
	path
	// via is the next hop, in storing mode.
	via mac.ExtAddr
	// extended says of the target what flagExtended does, in non-storing mode.
	extended bool
	updated  time.Duration
	expiry   *loop.Timer
}

// routeTable holds the downward routes.
type routeTable struct {
	byTarget map[netip.Prefix]*route
	// subnets counts the targets of each length below 128, so that a look-up tries only those.
	subnets     [128]uint32
	subnetTotal int
}

func (t *routeTable) len() int { return len(t.byTarget) }

// lookup returns the route with the longest match.
func (t *routeTable) lookup(dst netip.Addr) *route {
	if r := t.byTarget[netip.PrefixFrom(dst, 128)]; r != nil || t.subnetTotal == 0 {
		return r
	}
	for bits := len(t.subnets) - 1; bits >= 0; bits-- {
		if t.subnets[bits] > 0 {
			if r := t.byTarget[netip.PrefixFrom(dst, bits).Masked()]; r != nil {
				return r
			}
		}
	}
	return nil
}

func (t *routeTable) add(r *route) {
	t.byTarget[r.target] = r
	if !r.target.IsSingleIP() {
		t.subnets[r.target.Bits()]++
		t.subnetTotal++
	}
}

func (t *routeTable) remove(r *route) {
	r.expiry.Stop()
	delete(t.byTarget, r.target)
	if !r.target.IsSingleIP() {
		t.subnets[r.target.Bits()]--
		t.subnetTotal--
	}
}

func (t *routeTable) sorted() []*route {
	return slices.SortedFunc(maps.Values(t.byTarget), func(a, b *route) int { return a.target.Compare(b.target) })
}
