package mpl

import "time"

const (
	maxSeeds = 1024
	// maxReactiveSeeds is how many seeds one control message is sure to have room for.
	maxReactiveSeeds = 47

	// maxWindow is how many sequence numbers of a seed are remembered. firstWindow is how many are taken
	// to be missing when a seed is first heard, because a flood does not keep its messages in order.
	maxWindow   = 64
	firstWindow = 16
)

// seed is an entry of the Seed Set (section 7.3).
type seed struct {
	newest uint8
	// window counts the sequence numbers up to newest that are not below MinSequence.
	window int
	// seen has bit n set if message newest-n has arrived.
	seen    uint64
	expires time.Duration
}

func (s *seed) minSequence() uint8 { return s.newest + 1 - uint8(s.window) }

// age is negative for a sequence number after the newest (RFC 1982).
func (s *seed) age(sequence uint8) int { return int(int8(s.newest - sequence)) }

func (s *seed) lacks(sequence uint8) bool {
	age := s.age(sequence)
	return age < 0 || age < s.window && s.seen>>age&1 == 0
}

func (s *seed) record(sequence uint8) {
	if ahead := -s.age(sequence); ahead > 0 {
		s.newest, s.window, s.seen = sequence, min(s.window+ahead, maxWindow), s.seen<<ahead
	}
	s.seen |= 1 << s.age(sequence)
}

// closeThrough raises MinSequence past a message.
func (s *seed) closeThrough(sequence uint8) {
	if age := s.age(sequence); age >= 0 {
		s.window = min(s.window, age)
	}
}

func (f *Forwarder) seedsFull() bool {
	return len(f.seeds) >= maxSeeds || f.config.control.expirations > 0 && len(f.seeds) >= maxReactiveSeeds
}

// admit records a message and returns its seed, or returns nil if it is not new (section 9.3). A seed
// is never forgotten to make room, because its messages would then be flooded again.
func (f *Forwarder) admit(o option) *seed {
	now, s := f.config.Loop.Now(), f.seeds[o.seed]
	switch {
	case s == nil && f.seedsFull():
		f.count.seedsFull.Inc()
		return nil
	case s == nil || s.expires <= now:
		s = &seed{newest: o.sequence, window: firstWindow}
		f.seeds[o.seed] = s
	case !s.lacks(o.sequence):
		f.count.duplicates.Inc()
		return nil
	}
	s.record(o.sequence)
	s.expires = now + f.config.seedLifetime
	f.sweeper.Within(f.config.seedLifetime / sweepsPerLifetime)
	f.discard(func(m *message) bool { return m.from == s && s.age(m.sequence) >= s.window })
	f.announce()
	return s
}

const sweepsPerLifetime = 4

// sweep lets messages go well before their seed does. Otherwise a neighbour that forgets the seed a
// moment earlier would be sent them all again.
func (f *Forwarder) sweep() {
	now := f.config.Loop.Now()
	f.discard(func(m *message) bool { return now-m.arrived >= f.config.seedLifetime/2 })
	for id, s := range f.seeds {
		if s.expires <= now {
			delete(f.seeds, id)
		}
	}
	if len(f.seeds) > 0 {
		f.sweeper.Reset(f.config.seedLifetime / sweepsPerLifetime)
	}
}
