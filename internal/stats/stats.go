// Package stats counts events by name, above all the reasons for which something was dropped.
package stats

import (
	"sync"
	"sync/atomic"
)

// Counter only goes up. Any goroutine may use it.
type Counter struct{ n atomic.Uint64 }

// Inc adds one.
func (c *Counter) Inc() { c.n.Add(1) }

// Add adds n.
func (c *Counter) Add(n int) { c.n.Add(uint64(n)) }

// Value returns the count.
func (c *Counter) Value() uint64 { return c.n.Load() }

// Set holds the counters of one network. Its zero value is ready, and any goroutine may use it.
type Set struct {
	mu       sync.Mutex
	counters map[string]*Counter
}

// Counter returns the counter of that name, such as "mac_rx_replayed", and makes it on first use.
// Look it up once, not per event.
func (s *Set) Counter(name string) *Counter {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.counters[name] == nil {
		if s.counters == nil {
			s.counters = map[string]*Counter{}
		}
		s.counters[name] = new(Counter)
	}
	return s.counters[name]
}

// Values returns every count by name.
func (s *Set) Values() map[string]uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	values := make(map[string]uint64, len(s.counters))
	for name, c := range s.counters {
		values[name] = c.Value()
	}
	return values
}
