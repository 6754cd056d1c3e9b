package joiner

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/commission"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/mle"
)

const (
	// dwell is a little more than the time within which routers answer.
	dwell = 300 * time.Millisecond
	// A network with many routers must not crowd out the others.
	maxCandidates, maxPerNetwork = 16, 2
)

var allRouters = netip.AddrPortFrom(netip.MustParseAddr("ff02::2"), mle.Port)

// candidate is a router that has offered to relay.
type candidate struct {
	router  netip.AddrPort
	network [8]byte
	channel uint8
	pan     mac.PANID
	// score puts a network that names this node before one that takes anybody, and then goes by signal.
	score int
}

type search struct {
	channel uint8 // 0 between searches
	// pan is the joiner's own, to which routers answer.
	pan   mac.PANID
	found []candidate // the best first
}

func (j *Joiner) startSearch() {
	if !j.config.Radio.Up() {
		j.after(dwell, j.startSearch)
		return
	}
	j.search = search{channel: dataset.FirstChannel - 1, pan: mac.PANID(j.env.Loop.Rand().UintN(uint(mac.BroadcastPAN)))}
	j.searchNextChannel()
}

func (j *Joiner) searchNextChannel() {
	s := &j.search
	if s.channel == dataset.LastChannel {
		if s.channel = 0; len(s.found) == 0 {
			j.setCause(errNoNetwork)
		}
		j.tryNext()
		return
	}
	s.channel++
	j.config.Radio.Tune(s.channel, s.pan, j.id)
	j.config.Radio.Send(netip.AddrPortFrom(j.addr, mle.Port), allRouters, commission.DiscoveryRequest(),
		link.SendOptions{Security: link.Unsecured, PAN: mac.BroadcastPAN, HasPAN: true})
	j.after(dwell, j.searchNextChannel)
}

func (j *Joiner) takeOffer(from netip.Addr, message []byte, arrival *link.Arrival) {
	const named = 256
	offer, ok := commission.ParseOffer(message)
	if !ok || !offer.Steering.Admits(j.id) || arrival.PAN == mac.BroadcastPAN {
		return
	}
	s := &j.search
	c := candidate{netip.AddrPortFrom(from, offer.Port), offer.ExtPANID, s.channel, arrival.PAN, int(arrival.RSSI)}
	if !offer.Steering.AdmitsAll() {
		c.score += named
	}
	s.found = append(slices.DeleteFunc(s.found, func(other candidate) bool { return other.router == c.router }), c)
	slices.SortStableFunc(s.found, func(a, b candidate) int { return b.score - a.score })
	var kept []candidate
	perNetwork := map[[8]byte]int{}
	for _, c := range s.found {
		if perNetwork[c.network]++; perNetwork[c.network] <= maxPerNetwork && len(kept) < maxCandidates {
			kept = append(kept, c)
		}
	}
	s.found = kept
}
