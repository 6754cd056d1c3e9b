package dtls

import (
	"slices"
	"time"

	"github.com/brd-mesh/brd/loop"
)

// pause lies between two steps of arithmetic, so that frames are handled meanwhile.
const pause = 2 * time.Millisecond

// worker runs the costly steps of handshakes, each as an event of its own. Connections take turns.
type worker struct {
	waiting []*Conn
	timer   *loop.Timer
}

func newWorker(l *loop.Loop) *worker {
	w := &worker{}
	w.timer = l.NewTimer(w.work)
	return w
}

func (w *worker) add(c *Conn) {
	w.waiting = append(w.waiting, c)
	w.timer.Within(pause)
}

func (w *worker) cancel(c *Conn) {
	w.waiting = slices.DeleteFunc(w.waiting, func(other *Conn) bool { return other == c })
}

func (w *worker) work() {
	if len(w.waiting) == 0 {
		return
	}
	c := w.waiting[0]
	if w.cancel(c); len(w.waiting) > 0 {
		w.timer.Reset(pause)
	}
	c.step()
}
