package loop

import "time"

// Limiter is a token bucket on a loop's clock.
type Limiter struct {
	loop   *Loop
	every  time.Duration
	credit time.Duration
	full   time.Duration // when the bucket will be full again
}

// NewLimiter returns a limiter that allows burst events at once, and then one in every period.
func (l *Loop) NewLimiter(every time.Duration, burst int) *Limiter {
	return &Limiter{loop: l, every: every, credit: time.Duration(burst-1) * every}
}

// Wait returns how long it is until the next event is allowed.
func (b *Limiter) Wait() time.Duration {
	return max(0, b.full-b.credit-b.loop.Now())
}

// Allow takes a token, if there is one.
func (b *Limiter) Allow() bool {
	if b.Wait() > 0 {
		return false
	}
	b.full = max(b.full, b.loop.Now()) + b.every
	return true
}
