package endurance

import (
	"testing"
	"time"
)

// Every second life ends within its first moments, with its state half written and its neighbours half told.
func TestKillsAtRandomMoments(t *testing.T) {
	eachProtocol(t, func(s *site) {
		nodes := s.settledLine()
		nodes = append(nodes, s.add(leaf, s.border))
		s.Loop.Advance(time.Minute)
		var slowest time.Duration
		for kill := range 100 {
			s.boot(s.border)
			s.Loop.Advance(time.Duration(s.random.IntN(100)) * time.Millisecond)
			s.boot(s.border)
			began := s.Loop.Now()
			for i, n := range nodes {
				for !s.ping(n, 200, 250*time.Millisecond) {
					if s.Loop.Now()-began > 10*time.Second {
						s.t.Fatalf("node %d does not answer after kill %d; counters: %v", i, 2*kill, s.troubles())
					}
				}
			}
			slowest = max(slowest, s.Loop.Now()-began)
		}
		s.t.Logf("all answered within %v", slowest)
	})
}
