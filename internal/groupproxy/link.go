package groupproxy

import (
	"errors"
	"maps"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/lansock"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mld"
)

// A pair with floodPackets within floodTime has far more than any mesh admits. For as long again, the
// kernel drops its packets, which spares this process and leaves the socket's queue to the other pairs.
const (
	floodPackets = 200
	floodTime    = time.Second
)

// link is the proxy on one interface.
type link struct {
	Interface
	proxy *Proxy
	// The packets of the second also reach this host's sockets.
	sender, loopingSender *lansock.Socket

	// These belong to Run. The tap is open only while a group is wanted, and the tally since a flood.
	// The tally reads nothing. It counts what the tap would see if no pair were muted.
	tap, tally *tap
	unseen     int // the tally's lead over the tap, where it is not yet counted
	reader     sync.WaitGroup

	loop     *loop.Loop // its lock guards the rest
	upstream *mld.Upstream
	muted    map[mesh.Pair]time.Duration // until when

	// These belong to the reader.
	ports    []*Port
	arrivals map[mesh.Pair]int
	since    time.Time
}

func openLink(p *Proxy, i Interface) (*link, error) {
	l := &link{Interface: i, proxy: p, loop: loop.New(), muted: map[mesh.Pair]time.Duration{}, arrivals: map[mesh.Pair]int{}}
	var err error
	if l.sender, err = openSender(i.Index, false); err != nil {
		return nil, err
	}
	if l.loopingSender, err = openSender(i.Index, true); err != nil {
		l.sender.Close()
		return nil, err
	}
	l.upstream = mld.NewUpstream(mld.Config{
		Loop: l.loop, Stats: p.stats, Self: i.Address,
		Send: func(report ip6.Packet) { l.send(report, false, p.count.reports) },
	})
	return l, nil
}

func (l *link) close() {
	l.closeTaps()
	l.loop.Do(l.upstream.Stop)
	l.sender.Close()
	l.loopingSender.Close()
}

func (l *link) closeTaps() {
	l.countDrops()
	for _, t := range [...]*tap{l.tap, l.tally} {
		if t != nil {
			t.Close()
		}
	}
	l.reader.Wait()
	l.tap, l.tally = nil, nil
}

func (l *link) send(p ip6.Packet, loopBack bool, sent *stats.Counter) {
	s := l.sender
	if loopBack {
		s = l.loopingSender
	}
	if sendWhole(s, p) != nil {
		sent = l.proxy.count.sendFailed
	}
	sent.Inc()
}

// want takes the sorted pairs of all meshes, and returns when the next muted one is due, if any is.
func (l *link) want(pairs []mesh.Pair) (again time.Duration, err error) {
	var open []mesh.Pair
	l.loop.Do(func() {
		now := l.loop.Now()
		maps.DeleteFunc(l.muted, func(_ mesh.Pair, until time.Duration) bool { return until <= now })
		for _, pair := range pairs {
			if until, isMuted := l.muted[pair]; !isMuted {
				open = append(open, pair)
			} else if again == 0 || until-now < again {
				again = until - now
			}
		}
	})
	if len(pairs) == 0 {
		l.closeTaps()
	} else {
		err = l.listen(pairs, open)
	}
	l.loop.Do(func() { l.upstream.SetPairs(pairs) })
	return again, err
}

func (l *link) listen(all, open []mesh.Pair) (err error) {
	if l.tap == nil {
		if l.tap, err = openTap(l.Index, tapQueue); err != nil {
			return err
		}
		t := l.tap
		l.reader.Go(func() { t.serve(l.receive) })
	}
	if l.tally == nil && len(open) < len(all) {
		if l.tally, err = openTap(l.Index, 0); err != nil {
			return err
		}
		_ = l.tally.setFilter(filterFor(all)) // done again below
		l.countDrops()
		l.unseen = 0 // the two start level
	}
	// Muting changes only one filter, so no packet falls between the two.
	if l.tally != nil {
		err = l.tally.setFilter(filterFor(all))
	}
	err = errors.Join(err, l.tap.setFilter(filterFor(open)), l.tap.setGroups(all))
	l.countDrops()
	return err
}

func (l *link) countDrops() {
	if l.tap == nil {
		return
	}
	var all int
	if l.tally != nil {
		all, _ = l.tally.takeStatistics()
	}
	seen, overflowed := l.tap.takeStatistics()
	l.proxy.count.flood.Add(overflowed)
	if l.tally == nil {
		l.unseen = 0
	} else if l.unseen += all - seen; l.unseen > 0 {
		l.proxy.count.flood.Add(l.unseen)
		l.unseen = 0
	}
}

// receive takes a packet that came from the LAN, or that this host is sending there.
func (l *link) receive(packet []byte, lacksChecksum bool) {
	count := &l.proxy.count
	p, err := ip6.Parse(packet)
	if err != nil {
		count.malformed.Inc()
		return
	}
	if lacksChecksum {
		p.SetChecksum()
	}
	if mld.Is(p) {
		if m, err := mld.Parse(p); err != nil {
			count.malformed.Inc()
		} else {
			l.loop.Do(func() { l.upstream.Receive(m) })
		}
		return
	}
	var asking mesh.Pair
	if l.ports, asking = l.proxy.portsFor(l.ports[:0], p.Src(), p.Dst()); len(l.ports) == 0 {
		return
	}
	l.watchForFlood(asking)
	switch {
	case !p.Src().IsGlobalUnicast() || p.HopLimit() <= 1: // it is meant for this link (RFC 4007, section 9)
		count.hopLimit.Inc()
	case len(p) <= mesh.MTU:
		p.SetHopLimit(p.HopLimit() - 1)
		l.enter(p)
	default:
		// A router should not fragment, but few senders to a group heed a Packet Too Big.
		p.SetHopLimit(p.HopLimit() - 1)
		if !p.Split(make([]byte, mesh.MTU), mesh.MTU, rand.Uint32(), l.enter) {
			count.malformed.Inc()
		}
	}
}

func (l *link) enter(p ip6.Packet) {
	l.proxy.count.toMesh.Inc()
	for _, port := range l.ports {
		port.send(p)
	}
}

func (l *link) watchForFlood(pair mesh.Pair) {
	if time.Since(l.since) > floodTime {
		l.since = time.Now()
		clear(l.arrivals)
	}
	if l.arrivals[pair]++; l.arrivals[pair]%floodPackets == 0 {
		l.loop.Do(func() { l.muted[pair] = l.loop.Now() + floodTime })
		l.proxy.wake()
	}
}
