package pikrit

import (
	"errors"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/loop"
)

const (
	// searchGap leaves room for an answer, and for other traffic, between two searches.
	searchGap = 60 * time.Millisecond
	// Rounds that find nobody come ever more rarely.
	firstPause, longestPause = time.Second, 2 * time.Minute
	// retrieveEvery is how often each node is asked for its vicinity.
	retrieveEvery = time.Minute
)

// search is Periodic Link-State Retrieval (section 3.6.1): it looks for the nodes that have no route,
// through every node that has one, and asks those for their vicinity.
type search struct {
	*coordinator
	// relays and sought are what is left of this round: all of sought through the first relay, and so on.
	relays []route
	sought []*participant
	pause  time.Duration
	timer  *loop.Timer
	// retrievals has a timer for each node that has been found.
	retrievals [256]*loop.Timer
}

func newSearch(c *coordinator) *search {
	s := &search{coordinator: c, pause: firstPause}
	s.timer = c.env.Loop.NewTimer(s.step)
	return s
}

func (s *search) start() { s.timer.Reset(0) }

// hurry brings the next round forward, as a route has broken.
func (s *search) hurry() {
	if s.timer.Running() {
		s.timer.Within(5 * firstPause)
	}
}

func (s *search) found(p *participant) {
	s.pause = firstPause
	if s.timer.Running() {
		s.timer.Within(firstPause / 4)
	}
	if s.retrievals[p.hop] == nil {
		s.retrievals[p.hop] = s.env.Loop.NewTimer(func() { s.retrieve(p, coordinatorHop, s.room()-routedOverhead) })
	}
	s.retrievals[p.hop].Within(s.env.Loop.Between(time.Second, 5*time.Second))
}

func (s *search) isLost(p *participant) bool {
	return p.hop != unset && s.state.routeTo(p.hop).len() == 0
}

func (s *search) lost() []*participant {
	return slices.DeleteFunc(slices.Clone(s.participants), func(p *participant) bool { return !s.isLost(p) })
}

// step sends one search. Answers name their node, so it need not wait for any.
func (s *search) step() {
	if s.sought = slices.DeleteFunc(s.sought, func(p *participant) bool { return !s.isLost(p) }); len(s.sought) == 0 {
		if len(s.relays) == 0 {
			s.beginRound()
		} else {
			s.relays = s.relays[1:]
		}
		if s.sought = s.lost(); len(s.relays) == 0 || len(s.sought) == 0 {
			s.relays, s.sought = nil, nil
			s.timer.Reset(s.pause)
			s.pause = min(2*s.pause, longestPause)
			return
		}
	}
	p, relay := s.sought[0], s.relays[0]
	s.sought = s.sought[1:]
	if !slices.Contains(relay[:], p.hop) {
		s.sendRouted(relay.then(p.hop), domainSearch, appendAddress(nil, p.address))
	}
	s.timer.Reset(searchGap)
}

// beginRound lists the relays, the nearest first. The empty route is the coordinator itself.
func (s *search) beginRound() {
	for h, quality := range s.neighbors.qualities(0, len(s.byHop)) {
		if s.byHop[h] != nil {
			s.state.report(coordinatorHop, hop(h), quality)
		}
	}
	s.relays = []route{{}}
	for _, p := range s.participants {
		if r := s.state.routeTo(p.hop); r.len() > 0 && r.len() < maxHops {
			s.relays = append(s.relays, r)
		}
		// One that has a route by hearsay alone is asked too, which shows whether it works.
		if p.hop != unset && !s.isLost(p) && (s.retrievals[p.hop] == nil || !s.retrievals[p.hop].Running()) {
			s.found(p)
		}
	}
	slices.SortStableFunc(s.relays, func(a, b route) int { return a.len() - b.len() })
}

// retrieve asks a node how well it hears the routing addresses from first on (section 3.5.2). An answer
// does not name its range, so each is one shorter than the last, and known by its length.
func (s *search) retrieve(p *participant, first hop, count int) {
	s.retrievals[p.hop].Reset(s.env.Loop.Between(retrieveEvery*3/4, retrieveEvery))
	highest := int(everyHop) - 1
	for s.byHop[highest] == nil {
		highest--
	}
	if count = min(count, highest-int(first)+1); s.isLost(p) {
		return
	}
	r := request{domainVicinity, []byte{byte(first), byte(count - 1)}, func(answer []byte) bool { return len(answer) == count }}
	s.insist(p.address, r, func(qualities []byte, err error) {
		if errors.Is(err, gateway.ErrUnreachable) {
			s.handler.Reachable(p.address, false)
		}
		for i, quality := range qualities {
			if other := first + hop(i); other != p.hop && (other == coordinatorHop || s.byHop[other] != nil) {
				s.state.report(p.hop, other, quality)
			}
		}
		if err == nil && int(first)+count <= highest {
			s.retrieve(p, first+hop(count), count-1)
		}
	})
}
