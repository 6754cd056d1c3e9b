package air

import (
	"container/heap"
	"time"

	"github.com/brd-mesh/brd/loop"
)

// timeline runs the medium's events in order, each as of the instant at which it was due. A real timer
// is often later than a whole acknowledgement is long, so on the loop's own time they would be missed,
// and frames would collide that never met.
type timeline struct {
	loop    *loop.Loop
	timer   *loop.Timer
	events  eventHeap
	serial  uint64
	running bool
	instant time.Duration // of the event that is running
}

type event struct {
	fire    func()
	due     time.Duration
	serial  uint64 // orders events that are due together
	pending bool
	slot    int
}

func newTimeline(l *loop.Loop) *timeline {
	t := &timeline{loop: l}
	t.timer = l.NewTimer(t.catchUp)
	return t
}

func (t *timeline) now() time.Duration {
	if t.running {
		return t.instant
	}
	return t.loop.Now()
}

// after makes e fire after d, and not at any time set before.
func (t *timeline) after(d time.Duration, e *event) {
	t.cancel(e)
	t.serial++
	e.due, e.serial = t.now()+d, t.serial
	heap.Push(&t.events, e)
	if !t.running {
		t.timer.Within(d)
	}
}

func (t *timeline) cancel(e *event) {
	if e.pending {
		heap.Remove(&t.events, e.slot)
	}
}

func (t *timeline) catchUp() {
	end := t.loop.Now()
	t.running = true
	for len(t.events) > 0 && t.events[0].due <= end {
		e := t.events[0]
		t.cancel(e)
		t.instant = e.due
		e.fire()
	}
	t.running = false
	if len(t.events) > 0 {
		t.timer.Reset(t.events[0].due - end)
	}
}

type eventHeap []*event

func (h eventHeap) Len() int { return len(h) }

func (h eventHeap) Less(i, j int) bool {
	return h[i].due < h[j].due || h[i].due == h[j].due && h[i].serial < h[j].serial
}

func (h eventHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].slot, h[j].slot = i, j
}

func (h *eventHeap) Push(x any) {
	e := x.(*event)
	e.pending, e.slot = true, len(*h)
	*h = append(*h, e)
}

func (h *eventHeap) Pop() any {
	last := len(*h) - 1
	e := (*h)[last]
	*h, e.pending = (*h)[:last], false
	return e
}
