package mac

import "time"

const (
	// sequenceMemory is how long Contiki-NG drops a frame that has the number of the last one from the
	// same sender, plus the time that the attempts at that one may have taken.
	sequenceMemory = 20*time.Second + maxWait
	// maxUnconfirmed is how many frames in a row a neighbour is assumed to miss, at most.
	maxUnconfirmed = 8
)

// sequencer counts frames, but skips any number that may be the last a receiver saw. Plain counting
// comes back to that after 255 frames to other neighbours.
type sequencer struct {
	last       uint8
	broadcasts lastSeen
	unicasts   table[lastSeen]
}

// lastSeen lists, newest first, the numbers of which one was the last to reach a destination.
type lastSeen struct {
	numbers [maxUnconfirmed]uint8
	count   uint8
	until   time.Duration
}

func (l *lastSeen) add(seq uint8, now time.Duration) {
	copy(l.numbers[1:], l.numbers[:])
	l.numbers[0], l.count, l.until = seq, min(l.count+1, maxUnconfirmed), now+sequenceMemory
}

func (l *lastSeen) mark(taken *[256]bool, now time.Duration) {
	if now > l.until {
		l.count = 0
	}
	for _, seq := range l.numbers[:l.count] {
		taken[seq] = true
	}
}

func (s *sequencer) next(dst Addr, now time.Duration) uint8 {
	var taken [256]bool
	seen := &s.broadcasts
	seen.mark(&taken, now)
	if dst.IsBroadcast() {
		for i := range s.unicasts.entries {
			s.unicasts.entries[i].value.mark(&taken, now)
		}
	} else {
		seen = s.unicasts.use(dst, now)
		seen.mark(&taken, now)
	}
	// Only a broadcast to hundreds of busy neighbours can find every number taken.
	s.last++
	for tried := 0; tried < len(taken) && taken[s.last]; tried++ {
		s.last++
	}
	seen.add(s.last, now)
	return s.last
}

// acknowledged notes that the latest frame to dst arrived.
func (s *sequencer) acknowledged(dst Addr, now time.Duration) {
	seen := s.unicasts.use(dst, now)
	seen.count = min(seen.count, 1)
}
