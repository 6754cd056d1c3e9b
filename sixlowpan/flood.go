package sixlowpan

import (
	"time"

	"github.com/brd-mesh/brd/mac"
)

const (
	// floodMemory is how many flooded frames are remembered. The oldest is forgotten first.
	floodMemory = 64
	// floodTime is how long copies of a flooded frame are expected.
	floodTime = 5 * time.Second
)

// floodedFrame identifies a frame with a broadcast header. The fragments of a packet may share a
// sequence number, so the offset is part of it.
type floodedFrame struct {
	origin   mac.Addr
	sequence uint8
	offset   int
}

// floodFilter recognises a flooded frame that arrives again by another path (RFC 4944, section 11.1).
type floodFilter struct {
	seen [floodMemory]struct {
		frame floodedFrame
		until time.Duration
	}
	oldest int
}

// isCopy reports whether the frame was seen lately, and remembers it if not.
func (f *floodFilter) isCopy(frame floodedFrame, now time.Duration) bool {
	for i := range f.seen {
		if f.seen[i].frame == frame && now < f.seen[i].until {
			return true
		}
	}
	f.seen[f.oldest].frame, f.seen[f.oldest].until = frame, now+floodTime
	f.oldest = (f.oldest + 1) % floodMemory
	return false
}
