// Package loop gives protocol code its time and randomness, on a real or a virtual clock, and runs
// one event at a time.
//
// On a real clock, whoever calls into protocol code holds the loop's lock, and timers fire with it
// held. A virtual loop belongs to the one goroutine that calls Advance.
package loop

import (
	cryptorand "crypto/rand"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

const (
	never   = time.Duration(math.MaxInt64)
	idleGap = 100 * time.Millisecond
)

// Loop is a clock with its timers. Unless a method says otherwise, the caller holds the lock.
type Loop struct {
	clock  *clock
	closed bool
}

// clock is what a loop shares with its forks.
type clock struct {
	mu     sync.Mutex
	now    time.Duration
	timers timerHeap
	serial uint64 // orders timers that are due at the same instant
	random *rand.Rand

	// The rest is unused on a virtual clock.
	start    time.Time
	wake     *time.Timer
	wakeTime time.Duration
}

// New returns a loop on the system's monotonic clock, so a change of the date does not affect it.
func New() *Loop {
	var seed [32]byte
	_, _ = cryptorand.Read(seed[:]) // documented never to fail
	c := &clock{random: rand.New(rand.NewChaCha8(seed)), start: time.Now(), wakeTime: never}
	l := &Loop{clock: c}
	c.wake = time.AfterFunc(never, func() {
		l.Lock()
		defer l.Unlock()
		c.wakeTime = never
		c.fireUntil(c.now)
	})
	return l
}

// NewVirtual returns a loop whose time moves only in Advance. The same seed gives the same run.
func NewVirtual(seed uint64) *Loop {
	return &Loop{clock: &clock{random: rand.New(rand.NewPCG(seed, 0x62_72_64))}}
}

// Fork returns a loop with the same clock, lock and random source that can be closed by itself, as
// when one simulated node loses power.
func (l *Loop) Fork() *Loop {
	return &Loop{clock: l.clock}
}

// Close silences the loop's timers for good. Its forks go on.
func (l *Loop) Close() {
	l.closed = true
	// A timer that is hours away would keep all that its function refers to in memory.
	c := l.clock
	for _, entry := range slices.Clone(c.timers) {
		if entry.timer.loop == l {
			entry.timer.Stop()
		}
	}
	if c.wake != nil && len(c.timers) == 0 {
		c.wake.Stop()
		c.wakeTime = never
	}
}

// Lock begins an event. Nothing may block until Unlock.
func (l *Loop) Lock() {
	c := l.clock
	c.mu.Lock()
	if c.wake != nil {
		c.now = time.Since(c.start)
	}
}

// Unlock ends an event.
func (l *Loop) Unlock() {
	c := l.clock
	// A wake-up that has become a little too early stays: one idle turn is cheaper than moving it per frame.
	if c.wake != nil && len(c.timers) > 0 && (c.timers[0].due < c.wakeTime || c.timers[0].due-c.wakeTime > idleGap) {
		c.wakeTime = c.timers[0].due
		c.wake.Reset(c.wakeTime - time.Since(c.start))
	}
	c.mu.Unlock()
}

// Do takes the lock and runs event.
func (l *Loop) Do(event func()) {
	l.Lock()
	defer l.Unlock()
	event()
}

// Now returns the time since the loop was made. It stands still during an event.
func (l *Loop) Now() time.Duration {
	return l.clock.now
}

// Rand returns the loop's random source. On a real clock it is cryptographically strong.
func (l *Loop) Rand() *rand.Rand {
	return l.clock.random
}

// Between returns a random duration from low up to, but not including, high.
func (l *Loop) Between(low, high time.Duration) time.Duration {
	if high <= low {
		return low
	}
	return low + time.Duration(l.clock.random.Int64N(int64(high-low)))
}

// Advance moves a virtual clock on by d, and fires the timers on the way in order.
func (l *Loop) Advance(d time.Duration) {
	end := l.clock.now + d
	l.clock.fireUntil(end)
	l.clock.now = end
}

func (c *clock) fireUntil(end time.Duration) {
	for len(c.timers) > 0 && c.timers[0].due <= end {
		t := c.timers[0].timer
		c.now = max(c.now, c.timers[0].due)
		t.Stop()
		t.fire()
	}
}
