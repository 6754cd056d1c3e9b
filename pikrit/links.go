package pikrit

import "math/bits"

const (
	// rankWindow is N_R: so many frames' fates weigh on a link's rank (section 3.6.1).
	rankWindow = 5
	// guessedQuality stands in for a link that a frame has crossed, until an end of it tells more.
	guessedQuality = 128
	// hopCost makes two perfect hops dearer than one fair one.
	hopCost = 1000
	// suspectCost makes a node that has failed to answer the last choice for a relay.
	suspectCost = 1 << 20
)

// link is what is known of two nodes in range of each other.
type link struct {
	// quality is what each end says, the lower routing address first; 0 if it does not hear the other.
	quality [2]uint8
	// losses has a bit for each of the latest frames, of which there were so many.
	losses, frames uint8
}

// rank is the link quality weighted by the share of frames that got through (equation 3.5).
func (l link) rank() int {
	quality := int(min(l.quality[0], l.quality[1]))
	if quality == 0 {
		quality = (int(max(l.quality[0], l.quality[1])) + 1) / 2 // it may work one way only
	}
	if l.frames < rankWindow || quality == 0 {
		return quality
	}
	return max(1, quality*(rankWindow-bits.OnesCount8(l.losses))/rankWindow)
}

// linkState is the coordinator's adjacency matrix, with the shortest paths through it (section 3.6.2).
type linkState struct {
	links    map[[2]hop]link
	suspects [256]bool
	routes   [256]route
	stale    bool
}

func (s *linkState) update(a, b hop, change func(l *link, sideOfA int)) {
	key, side := [2]hop{a, b}, 0
	if a > b {
		key, side = [2]hop{b, a}, 1
	}
	l := s.links[key]
	before := l.rank()
	change(&l, side)
	if l == (link{}) {
		delete(s.links, key)
	} else {
		s.links[key] = l
	}
	s.stale = s.stale || l.rank() != before
}

// report takes in how well a hears b.
func (s *linkState) report(a, b hop, quality uint8) {
	s.update(a, b, func(l *link, side int) { l.quality[side] = quality })
}

// judge takes in whether a frame got from a to b and back. A link that failed is not used until one of
// its ends hears the other again.
func (s *linkState) judge(a, b hop, worked bool) {
	s.update(a, b, func(l *link, _ int) {
		l.losses, l.frames = l.losses<<1&(1<<rankWindow-1), min(l.frames+1, rankWindow)
		if !worked {
			l.losses, l.quality = l.losses|1, [2]uint8{}
		} else if l.rank() == 0 {
			l.quality = [2]uint8{guessedQuality, guessedQuality}
		}
	})
	s.stale, s.suspects[b] = s.stale || s.suspects[b] == worked, !worked
}

// routeTo returns an empty route if there is none within the hop limit.
func (s *linkState) routeTo(h hop) route {
	if s.stale {
		s.findRoutes()
	}
	return s.routes[h]
}

// findRoutes is Bellman and Ford's algorithm, whose rounds are the hop limit. Dijkstra's would miss a
// short, poor path behind a cheaper one that is too long.
func (s *linkState) findRoutes() {
	type path struct {
		route route
		cost  int
	}
	var best [256]path
	best[coordinatorHop].cost = 1
	for range maxHops {
		shorter := best
		relax := func(from, to hop, rank int) {
			if shorter[from].cost == 0 {
				return
			}
			via := path{shorter[from].route.then(to), shorter[from].cost + hopCost + hopCost*255/rank}
			if s.suspects[from] {
				via.cost += suspectCost
			}
			// The tie is broken by the route, so that the map's order plays no part.
			if old := best[to]; old.cost == 0 || via.cost < old.cost || via.cost == old.cost && via.route.before(old.route) {
				best[to] = via
			}
		}
		for ends, l := range s.links {
			if rank := l.rank(); rank > 0 {
				relax(ends[0], ends[1], rank)
				relax(ends[1], ends[0], rank)
			}
		}
	}
	for h, p := range best {
		s.routes[h] = p.route
	}
	s.stale = false
}
