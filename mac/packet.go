package mac

import "time"

// Class is a packet's priority.
type Class uint8

// The classes. Control goes first, and has room of its own in the queue.
const (
	Data Class = iota
	Control
	classCount
)

// Packet is the payloads of frames that are of use only together, such as the fragments of a datagram.
type Packet struct {
	// Note belongs to whoever uses the Queue. A packet that is reused still has it.
	Note any

	dst      Addr
	class    Class
	flowID   uint32
	payloads []byte
	ends     []int // of each frame in payloads
	original []byte

	hop      *hop
	flow     *flow
	deadline time.Duration
	sent     int // frames
	progress frameProgress
}

// frameProgress is the state of a packet's first unsent frame.
type frameProgress struct {
	begun     bool
	seq       uint8
	attempts  int
	deferrals int
}

// AddFrame adds a frame whose payload is a copy of the parts. Together they may have Room bytes.
func (p *Packet) AddFrame(parts ...[]byte) {
	for _, part := range parts {
		p.payloads = append(p.payloads, part...)
	}
	p.ends = append(p.ends, len(p.payloads))
}

// Keep copies what Handler.Undelivered is to hand back.
func (p *Packet) Keep(original []byte) { p.original = append(p.original[:0], original...) }

func (p *Packet) payload(frame int) []byte {
	start := 0
	if frame > 0 {
		start = p.ends[frame-1]
	}
	return p.payloads[start:p.ends[frame]]
}

// Class returns the packet's priority.
func (p *Packet) Class() Class { return p.class }

// Payload returns that of the first unsent frame.
func (p *Packet) Payload() []byte { return p.payload(p.sent) }

// Unsent returns how many frames are left.
func (p *Packet) Unsent() int { return len(p.ends) - p.sent }

// Missed counts an unacknowledged attempt at the first unsent frame, and returns the count.
func (p *Packet) Missed() int {
	p.progress.attempts++
	return p.progress.attempts
}

// Deferred is like Missed, for a busy channel or a fault of the radio.
func (p *Packet) Deferred() int {
	p.progress.deferrals++
	return p.progress.deferrals
}

// CopyFrames adds the frames of another packet, sent or not.
func (p *Packet) CopyFrames(from *Packet) {
	for frame := range from.ends {
		p.AddFrame(from.payload(frame))
	}
}

func (p *Packet) fits(room int) bool {
	for frame := range p.ends {
		if len(p.payload(frame)) > room {
			return false
		}
	}
	return true
}

// pool keeps values for reuse. It grows no larger than the queue once was.
type pool[T any] []*T

func (p *pool[T]) get() *T {
	last := len(*p) - 1
	if last < 0 {
		return new(T)
	}
	v := (*p)[last]
	*p = (*p)[:last]
	return v
}

func (p *pool[T]) put(v *T) { *p = append(*p, v) }
