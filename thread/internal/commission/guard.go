package commission

import (
	"net/netip"
	"slices"
	"time"
)

// A handshake tests one guess at a password. These are the wrong guesses that are free, and the time that
// each further one costs.
const (
	freeGuessesEach, guessCostEach = 3, 20 * time.Second
	freeGuessesAll, guessCostAll   = 20, 2 * time.Second
	// maxGuessers may be small, as the limit for all holds for those that were forgotten.
	maxGuessers = 64
)

// Guard slows down the guessing of one password. Its zero value is ready. Unlike a loop.Limiter it runs
// into debt, so that handshakes begun side by side gain nothing.
type Guard struct {
	paidAt   time.Duration
	guessers []guesser // the latest last
}

type guesser struct {
	addr   netip.Addr
	paidAt time.Duration
}

func (g *Guard) find(addr netip.Addr) int {
	return slices.IndexFunc(g.guessers, func(other guesser) bool { return other.addr == addr })
}

// Allows reports whether a device may begin a handshake.
func (g *Guard) Allows(addr netip.Addr, now time.Duration) bool {
	i := g.find(addr)
	return g.paidAt-now <= (freeGuessesAll-1)*guessCostAll && (i < 0 || g.guessers[i].paidAt-now <= (freeGuessesEach-1)*guessCostEach)
}

// Wrong notes a wrong guess.
func (g *Guard) Wrong(addr netip.Addr, now time.Duration) {
	from := now
	if i := g.find(addr); i >= 0 {
		from = max(now, g.guessers[i].paidAt)
		g.guessers = slices.Delete(g.guessers, i, i+1)
	} else if len(g.guessers) == maxGuessers {
		g.guessers = slices.Delete(g.guessers, 0, 1)
	}
	g.guessers = append(g.guessers, guesser{addr, from + guessCostEach})
	g.paidAt = max(now, g.paidAt) + guessCostAll
}
