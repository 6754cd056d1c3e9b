package loop

import "time"

// TrickleConfig holds the three parameters of RFC 6206, section 4.1.
type TrickleConfig struct {
	Min, Max time.Duration
	// Redundancy is how many consistent messages suppress a transmission; 0 never suppresses.
	Redundancy int
}

// Trickle paces a repeated announcement: quickly after a change, ever more rarely without (RFC 6206).
type Trickle struct {
	loop     *Loop
	config   TrickleConfig
	interval time.Duration
	heard    int
	send     *Timer
	end      *Timer
}

// NewTrickle returns a stopped Trickle timer that calls transmit.
func (l *Loop) NewTrickle(transmit func()) *Trickle {
	t := &Trickle{loop: l}
	t.send = l.NewTimer(func() {
		if t.config.Redundancy == 0 || t.heard < t.config.Redundancy {
			transmit()
		}
	})
	t.end = l.NewTimer(func() { t.begin(min(2*t.interval, t.config.Max)) })
	return t
}

// Start begins anew with the shortest interval.
func (t *Trickle) Start(config TrickleConfig) {
	t.config = config
	t.begin(config.Min)
}

// Stop ends the transmissions until the next Start.
func (t *Trickle) Stop() {
	t.send.Stop()
	t.end.Stop()
}

// Consistent counts a message that says what this node would say.
func (t *Trickle) Consistent() {
	t.heard++
}

// Reset returns a running timer to the shortest interval, unless it is there (section 4.2, rule 6).
func (t *Trickle) Reset() {
	if t.end.Running() && t.interval > t.config.Min {
		t.begin(t.config.Min)
	}
}

func (t *Trickle) begin(interval time.Duration) {
	t.interval, t.heard = interval, 0
	t.send.Reset(t.loop.Between(interval/2, interval))
	t.end.Reset(interval)
}
