package mhcl

import (
	"cmp"
	"time"

	"github.com/brd-mesh/brd/loop"
)

// Timing holds the paper's stabilisation parameters. A zero field takes the value in its Table I.
type Timing struct {
	// Interval is the first wait of every timer: 2^DIOmin, 64 ms.
	Interval time.Duration
	// Each of the others is the number of intervals that a timer must have doubled to without a change.

	// Child (2) is for a node's choice of parent.
	Child int
	// Parent (4) is for the number of children, in the greedy strategy.
	Parent int
	// Leaf (4) is for a node's count of its subtree, in the aggregate strategy.
	Leaf int
	// Root (8) is for the root's count, in the aggregate strategy.
	Root int
}

func (t Timing) withDefaults() Timing {
	return Timing{
		Interval: cmp.Or(t.Interval, 64*time.Millisecond),
		Child:    cmp.Or(t.Child, 2), Parent: cmp.Or(t.Parent, 4), Leaf: cmp.Or(t.Leaf, 4), Root: cmp.Or(t.Root, 8),
	}
}

// stabilizer is the timer of the paper's Algorithms 1, 2, 4 and 5. It doubles while a value stays as it
// is, and starts over at the end of a wait in which the value changed.
type stabilizer struct {
	loop        *loop.Loop
	timer       *loop.Timer
	first, wait time.Duration
	limit       time.Duration
	changed     bool
}

// newStabilizer calls onChange after each wait with a change, and onStable at the end. Either may be nil.
func newStabilizer(l *loop.Loop, first time.Duration, onChange, onStable func()) *stabilizer {
	s := &stabilizer{loop: l, first: first}
	s.timer = l.NewTimer(func() {
		var then func()
		switch {
		case s.changed:
			s.begin()
			then = onChange
		case s.wait < s.limit:
			s.wait *= 2
			s.timer.Reset(s.wait)
		default:
			then = onStable
		}
		if then != nil {
			then()
		}
	})
	return s
}

// change notes that the value has changed, and how many intervals it must now last.
func (s *stabilizer) change(intervals int) {
	s.limit = time.Duration(intervals) * s.first
	if !s.timer.Running() {
		s.begin()
	}
	s.changed = true
}

func (s *stabilizer) begin() {
	s.changed, s.wait = false, s.loop.Between(s.first/2, s.first)+1
	s.timer.Reset(s.wait)
}

func (s *stabilizer) stable() bool { return !s.timer.Running() }

// backoff returns the wait before a message is sent again: about first, doubling up to most.
func backoff(l *loop.Loop, first, most time.Duration, tries int) time.Duration {
	wait := min(first<<min(tries, 16), most)
	return l.Between(wait, wait*3/2)
}
