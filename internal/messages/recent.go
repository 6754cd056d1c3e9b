package messages

import (
	"bytes"
	"encoding/json"
	"slices"
	"sync"
)

// recentBytes is what one CoAP notification carries.
const recentBytes = 1024

// Recent is the latest messages of all networks, as a JSON list that any goroutine may read.
type Recent struct {
	changed chan struct{}

	mu       sync.Mutex
	sequence uint64
	items    [][]byte
}

// NewRecent returns an empty list.
func NewRecent() *Recent { return &Recent{changed: make(chan struct{}, 1)} }

// Changed has a value after each change.
func (r *Recent) Changed() <-chan struct{} { return r.changed }

// Listener returns what adds a network's messages. A gap in their numbers shows a reader what it has missed.
func (r *Recent) Listener(network string) func(Event) {
	return func(e Event) {
		if e.Message == nil {
			return
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.sequence++
		item, _ := json.Marshal(struct { // the types are plain
			Number  uint64 `json:"number"`
			Network string `json:"network"`
			*Message
		}{r.sequence, network, e.Message})
		for r.items = append(r.items, item); len(r.list()) > recentBytes; {
			r.items = r.items[1:]
		}
		select {
		case r.changed <- struct{}{}:
		default:
		}
	}
}

// JSON returns the list, the oldest first.
func (r *Recent) JSON() []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.list()
}

func (r *Recent) list() []byte {
	return slices.Concat([]byte("["), bytes.Join(r.items, []byte(",")), []byte("]"))
}
