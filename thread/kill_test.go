package thread

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
)

// Each second life of the only router ends within its first moments, when its child is half told.
func TestOnlyRouterIsKilledAgainAndAgain(t *testing.T) {
	for _, mode := range []Mode{RouterEligible, fullEndDevice, MinimalEndDevice} {
		for seed := range uint64(5) {
			random := rand.New(rand.NewPCG(seed, 0))
			w := newWorld(t, seed, air.Config{})
			br := w.leader()
			child := w.child(mode, br)
			for range 20 {
				br.boot()
				w.run(time.Duration(random.IntN(150)) * time.Millisecond)
				br.boot()
				br.reachesAgain(child, 10*time.Second)
				w.run(time.Duration(random.IntN(50)) * time.Millisecond)
			}
		}
	}
}

func TestKillRightAfterAChildAttaches(t *testing.T) {
	for _, mode := range []Mode{RouterEligible, MinimalEndDevice, SleepyEndDevice} {
		for _, stored := range []bool{true, false} {
			w := newWorld(t, 1, air.Config{})
			br := w.leader()
			w.run(time.Minute)
			child := w.add(mode, br).boot()
			for child.n.role != roleChild {
				w.run(time.Millisecond)
			}
			limit := 10 * time.Second
			if w.run(50 * time.Millisecond); !stored {
				delete(br.Disk, placeRecord)
				limit += childTimeout
			}
			br.boot().reachesAgain(child, limit)
		}
	}
}
