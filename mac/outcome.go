package mac

// Outcome is how a queued packet ended.
type Outcome uint8

// The ends of a packet.
const (
	// Delivered says that every frame was sent, and acknowledged unless it was a broadcast.
	Delivered Outcome = iota
	// Unacknowledged says that a frame ran out of attempts.
	Unacknowledged
	// Dropped tells nothing about the link: the queue was full, the packet too old, or the channel busy.
	Dropped
)
