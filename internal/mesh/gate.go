package mesh

import (
	"maps"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// The frames of multicast that may enter a mesh in a second. A flood costs every router's air.
const (
	TreeRate  = 40
	FloodRate = 20
)

const (
	// gateBurst frames may enter at once. One group gets half of that, and half of the rate.
	gateBurst = 128
	// frameData is about what one frame carries of a packet's payload.
	frameData = 80
	// gateSweep is the size at which groups that owe nothing are forgotten. The rate bounds the rest.
	gateSweep = 256
)

// Gate limits the multicast that a host sends into its mesh, with token buckets of frames.
type Gate struct {
	loop *loop.Loop
	// When the buckets will be full again.
	all     time.Duration
	byGroup map[netip.Addr]time.Duration

	groupRefused, allRefused *stats.Counter
}

// NewGate returns a gate with full buckets.
func NewGate(env Env) *Gate {
	return &Gate{
		loop: env.Loop, byGroup: map[netip.Addr]time.Duration{},
		groupRefused: env.Stats.Counter("multicast_drop_group_rate"), allRefused: env.Stats.Counter("multicast_drop_total_rate"),
	}
}

// Admit reports whether a packet may enter at a rate in frames a second, and counts it if not.
func (g *Gate) Admit(p ip6.Packet, rate int) bool {
	now, perFrame := g.loop.Now(), time.Second/time.Duration(rate)
	cost, credit := time.Duration(1+(len(p)-ip6.HeaderLen)/frameData)*perFrame, gateBurst*perFrame
	group, all := max(g.byGroup[p.Dst()], now)+2*cost, max(g.all, now)+cost
	switch {
	case group-now > credit:
		g.groupRefused.Inc()
		return false
	case all-now > credit:
		g.allRefused.Inc()
		return false
	case len(g.byGroup) >= gateSweep:
		maps.DeleteFunc(g.byGroup, func(_ netip.Addr, full time.Duration) bool { return full <= now })
	}
	g.byGroup[p.Dst()], g.all = group, all
	return true
}
