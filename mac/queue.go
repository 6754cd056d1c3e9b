package mac

import (
	"math"
	"slices"
	"time"
)

// Never is the time of what does not happen.
const Never = time.Duration(math.MaxInt64)

var frameLimits = [classCount]int{Data: maxDataFrames, Control: maxControlFrames}

// QueueLimits bounds a Queue, by class.
type QueueLimits struct {
	Frames [classCount]int
	// Wait is how long a packet may wait for its turn, and then spend on each frame.
	Wait [classCount]time.Duration
	// DropOldest makes room at the head of a flow, not at its tail.
	DropOldest bool
}

// Queue decides whose frame goes next and whose packet is dropped. It knows nothing of headers or keys.
// Next hops take turns by frame; the flows of a next hop take turns by packet.
type Queue struct {
	limits   QueueLimits
	hops     []*hop // in the order of their turns
	frames   [classCount]int
	taken    *Packet       // whose frame is with the radio; it is not dropped meanwhile
	expireAt time.Duration // no deadline is earlier

	dropped func(p *Packet, stale bool)

	sparePackets pool[Packet]
	spareFlows   pool[flow]
	spareHops    pool[hop]
}

// hop is what waits for one next hop.
type hop struct {
	dst      Addr
	flows    []*flow // in the order of their turns
	frames   [classCount]int
	resumeAt time.Duration
	// retrying keeps other frames back: Contiki-NG knows a repetition only if nothing came between.
	retrying *Packet
	// fragmenting keeps other fragments back: small nodes have few reassembly buffers.
	fragmenting *Packet
}

type flow struct {
	class   Class
	id      uint32
	packets []*Packet
	frames  int
}

// NewQueue returns an empty queue. It shows each packet that it drops, for its age or else for room, to
// dropped, which must not call the queue.
func NewQueue(limits QueueLimits, dropped func(p *Packet, stale bool)) *Queue {
	return &Queue{limits: limits, dropped: dropped}
}

// Frames returns how many frames are unsent.
func (q *Queue) Frames() int { return q.frames[Data] + q.frames[Control] }

// Packets returns how many packets are queued.
func (q *Queue) Packets() (count int) {
	for _, h := range q.hops {
		for _, f := range h.flows {
			count += len(f.packets)
		}
	}
	return count
}

// ExpireAt returns a time before which Expire has nothing to do.
func (q *Queue) ExpireAt() time.Duration { return q.expireAt }

// NewPacket returns an empty packet, for Add or Release.
func (q *Queue) NewPacket(dst Addr, class Class, flowID uint32) *Packet {
	p := q.sparePackets.get()
	*p = Packet{
		dst: dst, class: class, flowID: flowID, Note: p.Note,
		payloads: p.payloads[:0], ends: p.ends[:0], original: p.original[:0],
	}
	return p
}

// Release ends the life of a packet that is not queued.
func (q *Queue) Release(p *Packet) { q.sparePackets.put(p) }

// Add queues p, or releases it and returns false if it is p that has to make room.
func (q *Queue) Add(p *Packet, now time.Duration) bool {
	q.Expire(now)
	p.hop = q.hopTo(p.dst)
	p.flow = q.flowOf(p)
	p.flow.packets = append(p.flow.packets, p)
	q.count(p, p.Unsent())
	p.deadline = now + q.limits.Wait[p.class]
	q.expireAt = min(q.expireAt, p.deadline)

	for q.frames[p.class] > q.limits.Frames[p.class] {
		victim := q.victimFor(p)
		q.drop(victim, false)
		if victim == p {
			return false
		}
	}
	return true
}

func (q *Queue) hopTo(dst Addr) *hop {
	for _, h := range q.hops {
		if h.dst == dst {
			return h
		}
	}
	h := q.spareHops.get()
	*h = hop{dst: dst, flows: h.flows}
	q.hops = append(q.hops, h)
	return h
}

func (q *Queue) flowOf(p *Packet) *flow {
	for _, f := range p.hop.flows {
		if f.id == p.flowID && f.class == p.class {
			return f
		}
	}
	f := q.spareFlows.get()
	f.class, f.id = p.class, p.flowID
	p.hop.flows = append(p.hop.flows, f)
	return f
}

func (q *Queue) count(p *Packet, frames int) {
	q.frames[p.class] += frames
	p.hop.frames[p.class] += frames
	p.flow.frames += frames
}

// victimFor returns the newest packet of the longest flow to the next hop with the longest backlog.
// A tie goes against the newcomer.
func (q *Queue) victimFor(newcomer *Packet) *Packet {
	class, fullest := newcomer.class, newcomer.hop
	for _, h := range q.hops {
		if h.frames[class] > fullest.frames[class] {
			fullest = h
		}
	}
	victim, most := newcomer, 0
	if fullest == newcomer.hop {
		most = newcomer.flow.frames
	}
	for _, f := range fullest.flows {
		if newest := f.packets[len(f.packets)-1]; f.class == class && f.frames > most && newest != q.taken {
			victim, most = newest, f.frames
		}
	}
	if q.limits.DropOldest {
		for _, p := range victim.flow.packets {
			if p.sent == 0 && !p.progress.begun {
				return p
			}
		}
	}
	return victim
}

// Expire drops the packets whose deadline has passed.
func (q *Queue) Expire(now time.Duration) {
	if now < q.expireAt {
		return
	}
	q.expireAt = Never
	// Backwards, because a drop shifts what follows it. A third iterator within these would allocate.
	for _, h := range slices.Backward(q.hops) {
		for _, f := range slices.Backward(h.flows) {
			q.expireFlow(f, now)
		}
	}
}

func (q *Queue) expireFlow(f *flow, now time.Duration) {
	for _, p := range slices.Backward(f.packets) {
		if p.deadline <= now && p != q.taken {
			q.drop(p, true)
		} else {
			q.expireAt = min(q.expireAt, p.deadline)
		}
	}
}

// Next returns the packet whose turn it is. If there is none, it returns when to ask again, or Never.
func (q *Queue) Next(now time.Duration) (p *Packet, resumeAt time.Duration) {
	q.Expire(now)
	var first *hop
	resumeAt = Never
	for _, h := range q.hops {
		switch {
		case h.resumeAt > now:
			resumeAt = min(resumeAt, h.resumeAt)
		case h.frames[Control] > 0:
			return h.next(), now
		case first == nil:
			first = h
		}
	}
	if first == nil {
		return nil, resumeAt
	}
	return first.next(), now
}

func (h *hop) next() *Packet {
	if h.retrying != nil {
		return h.retrying
	}
	if h.frames[Control] > 0 {
		for _, f := range h.flows {
			if p := f.packets[0]; f.class == Control && (h.fragmenting == nil || len(p.ends) == 1) {
				return p
			}
		}
	}
	if h.fragmenting != nil {
		return h.fragmenting
	}
	return h.flows[0].packets[0]
}

// Take hands out the frame that Next chose. One of Retry, Advance and Abandon follows.
func (q *Queue) Take(p *Packet, now time.Duration) {
	q.taken = p
	if !p.progress.begun {
		p.progress.begun, p.deadline = true, now+q.limits.Wait[p.class]
	}
	if len(p.ends) > 1 {
		p.hop.fragmenting = p
	}
}

// endTurn sends the taken packet's next hop and flow behind those that arrived meanwhile.
func (q *Queue) endTurn() *Packet {
	p := q.taken
	q.taken, p.hop.retrying = nil, nil
	q.hops = append(without(q.hops, p.hop), p.hop)
	p.hop.flows = append(without(p.hop.flows, p.flow), p.flow)
	return p
}

// Retry lets the next hop rest, and then repeat the taken frame.
func (q *Queue) Retry(at time.Duration) {
	p := q.endTurn()
	p.hop.retrying, p.hop.resumeAt = p, at
}

// Advance is done with the taken frame, and releases its packet after the last.
func (q *Queue) Advance() {
	p := q.endTurn()
	q.count(p, -1)
	p.sent++
	p.progress = frameProgress{}
	if p.Unsent() == 0 {
		q.remove(p)
		q.Release(p)
	}
}

// Abandon removes the taken packet with its unsent frames. The caller releases it.
func (q *Queue) Abandon() { q.remove(q.endTurn()) }

func (q *Queue) drop(p *Packet, stale bool) {
	q.dropped(p, stale)
	q.remove(p)
	q.Release(p)
}

func (q *Queue) remove(p *Packet) {
	h, f := p.hop, p.flow
	q.count(p, -p.Unsent())
	if h.retrying == p {
		h.retrying = nil
	}
	if h.fragmenting == p {
		h.fragmenting = nil
	}
	if f.packets = without(f.packets, p); len(f.packets) > 0 {
		return
	}
	q.spareFlows.put(f)
	if h.flows = without(h.flows, f); len(h.flows) > 0 {
		return
	}
	q.spareHops.put(h)
	q.hops = without(q.hops, h)
}

func without[T comparable](list []T, member T) []T {
	i := slices.Index(list, member)
	return slices.Delete(list, i, i+1)
}
