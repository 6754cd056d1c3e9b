package loop

import "time"

// Timer calls a function as an event of its loop. Setting and stopping it allocate nothing.
type Timer struct {
	loop *Loop
	fire func()
	slot int // place in the heap, or idle
}

const idle = -1

// NewTimer returns a timer that is not yet running.
func (l *Loop) NewTimer(fire func()) *Timer {
	return &Timer{loop: l, fire: fire, slot: idle}
}

// After returns a new timer that fires after d.
func (l *Loop) After(d time.Duration, fire func()) *Timer {
	t := l.NewTimer(fire)
	t.Reset(d)
	return t
}

// Reset makes the timer fire after d, and not at any time set before. It never fires within Reset.
func (t *Timer) Reset(d time.Duration) {
	if t.loop.closed {
		return
	}
	c := t.loop.clock
	c.serial++
	if t.slot == idle {
		t.slot = len(c.timers)
		c.timers = append(c.timers, heapEntry{})
	}
	c.timers.place(t.slot, heapEntry{due: c.now + max(d, 0), serial: c.serial, timer: t})
}

// Within makes the timer fire after d, unless it is set to fire sooner.
func (t *Timer) Within(d time.Duration) {
	if c := t.loop.clock; t.slot == idle || c.timers[t.slot].due > c.now+d {
		t.Reset(d)
	}
}

// Stop keeps the timer from firing.
func (t *Timer) Stop() {
	if t.slot == idle {
		return
	}
	c := t.loop.clock
	end := len(c.timers) - 1
	last := c.timers[end]
	c.timers[end] = heapEntry{}
	c.timers = c.timers[:end]
	if t.slot < end {
		c.timers.place(t.slot, last)
	}
	t.slot = idle
}

// Running reports whether the timer is set to fire.
func (t *Timer) Running() bool {
	return t.slot != idle
}

// timerHeap is a binary min-heap. It keeps the keys inline, which container/heap cannot do without
// allocating; the simulator spends much of its time here.
type timerHeap []heapEntry

type heapEntry struct {
	due    time.Duration
	serial uint64
	timer  *Timer
}

func (e heapEntry) before(other heapEntry) bool {
	return e.due < other.due || e.due == other.due && e.serial < other.serial
}

// place fills the slot at i with e, and moves it to where it belongs.
func (h timerHeap) place(i int, e heapEntry) {
	for i > 0 && e.before(h[(i-1)/2]) {
		h.set(i, h[(i-1)/2])
		i = (i - 1) / 2
	}
	for child := 2*i + 1; child < len(h); child = 2*i + 1 {
		if child+1 < len(h) && h[child+1].before(h[child]) {
			child++
		}
		if !h[child].before(e) {
			break
		}
		h.set(i, h[child])
		i = child
	}
	h.set(i, e)
}

func (h timerHeap) set(i int, e heapEntry) {
	h[i] = e
	e.timer.slot = i
}
