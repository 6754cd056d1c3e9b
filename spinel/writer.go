package spinel

import (
	"sync"
	"time"
)

const (
	// maxBacklog is how many bytes may wait for a port that is slow to take them.
	maxBacklog   = 8192
	writeTimeout = 2 * time.Second
)

// writer sends to a port without ever making its caller wait.
type writer struct {
	port port
	wake chan struct{}

	mu      sync.Mutex
	backlog []byte
	busy    bool // drain has the port
	taken   int  // the size of the chunk that drain is writing
}

func newWriter(p port) *writer { return &writer{port: p, wake: make(chan struct{}, 1)} }

// write sends b or keeps a copy for drain. It reports false if there is no room.
func (w *writer) write(b []byte) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.taken+len(w.backlog)+len(b) > maxBacklog {
		return false
	}
	if !w.busy {
		if b = b[w.port.tryWrite(b):]; len(b) == 0 {
			return true
		}
		w.busy = true
		offer(w.wake, struct{}{})
	}
	w.backlog = append(w.backlog, b...)
	return true
}

// drain writes the backlog whenever there is one, until a write fails or stop closes.
func (w *writer) drain(stop <-chan struct{}) error {
	var chunk []byte
	for {
		select {
		case <-stop:
			return nil
		case <-w.wake:
		}
		for chunk = w.swap(chunk); len(chunk) > 0; chunk = w.swap(chunk) {
			_ = w.port.SetWriteDeadline(time.Now().Add(writeTimeout))
			if _, err := w.port.Write(chunk); err != nil {
				return err
			}
			_ = w.port.SetWriteDeadline(time.Time{}) // an expired one would fail tryWrite
		}
	}
}

// swap trades a written chunk for the backlog, and gives the port back if there is none.
func (w *writer) swap(written []byte) []byte {
	w.mu.Lock()
	defer w.mu.Unlock()
	chunk := w.backlog
	w.backlog, w.busy, w.taken = written[:0], len(chunk) > 0, len(chunk)
	return chunk
}

// offer puts value into a buffered channel unless one waits there already.
func offer[T any](ch chan<- T, value T) {
	select {
	case ch <- value:
	default:
	}
}

// discard empties a channel with room for one value.
func discard[T any](ch <-chan T) {
	select {
	case <-ch:
	default:
	}
}
