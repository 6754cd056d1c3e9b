package mac

import (
	"math"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
)

const never = time.Duration(math.MaxInt64)

var frameLimits = [classCount]int{Data: maxDataFrames, Control: maxControlFrames}

// queue decides whose frame goes next and whose packet is dropped. It knows nothing of headers or keys.
// Next hops take turns by frame; the flows of a next hop take turns by packet.
type queue struct {
	hops     []*hop // in the order of their turns
	frames   [classCount]int
	taken    *Packet       // whose frame is with the radio; it is not dropped meanwhile
	expireAt time.Duration // no deadline is earlier

	full, stale *stats.Counter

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

func (q *queue) newPacket(dst Addr, class Class, flowID uint32) *Packet {
	p := q.sparePackets.get()
	*p = Packet{
		dst: dst, class: class, flowID: flowID,
		payloads: p.payloads[:0], ends: p.ends[:0], original: p.original[:0],
	}
	return p
}

// release ends the life of a packet that is not queued.
func (q *queue) release(p *Packet) { q.sparePackets.put(p) }

// add queues p, or releases it and returns false if it is p that has to make room.
func (q *queue) add(p *Packet, now time.Duration) bool {
	q.expire(now)
	p.hop = q.hopTo(p.dst)
	p.flow = q.flowOf(p)
	p.flow.packets = append(p.flow.packets, p)
	q.count(p, p.unsent())
	p.deadline = now + maxWait
	q.expireAt = min(q.expireAt, p.deadline)

	for q.frames[p.class] > frameLimits[p.class] {
		victim := q.victimFor(p)
		q.drop(victim, q.full)
		if victim == p {
			return false
		}
	}
	return true
}

func (q *queue) hopTo(dst Addr) *hop {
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

func (q *queue) flowOf(p *Packet) *flow {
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

func (q *queue) count(p *Packet, frames int) {
	q.frames[p.class] += frames
	p.hop.frames[p.class] += frames
	p.flow.frames += frames
}

// victimFor returns the newest packet of the longest flow to the next hop with the longest backlog.
// A tie goes against the newcomer.
func (q *queue) victimFor(newcomer *Packet) *Packet {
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
	return victim
}

// expire drops the packets whose deadline has passed.
func (q *queue) expire(now time.Duration) {
	if now < q.expireAt {
		return
	}
	q.expireAt = never
	// Backwards, because a drop shifts what follows it.
	for _, h := range slices.Backward(q.hops) {
		for _, f := range slices.Backward(h.flows) {
			for _, p := range slices.Backward(f.packets) {
				if p.deadline <= now && p != q.taken {
					q.drop(p, q.stale)
				} else {
					q.expireAt = min(q.expireAt, p.deadline)
				}
			}
		}
	}
}

// next returns the packet whose turn it is. If there is none, it returns when to ask again, or never.
func (q *queue) next(now time.Duration) (p *Packet, resumeAt time.Duration) {
	q.expire(now)
	var first *hop
	resumeAt = never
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

// take hands out the frame that next chose. One of retry, advance and abandon follows.
func (q *queue) take(p *Packet, now time.Duration) {
	q.taken = p
	if !p.progress.begun {
		p.progress.begun, p.deadline = true, now+maxWait
	}
	if len(p.ends) > 1 {
		p.hop.fragmenting = p
	}
}

// endTurn sends the taken packet's next hop and flow behind those that arrived meanwhile.
func (q *queue) endTurn() *Packet {
	p := q.taken
	q.taken, p.hop.retrying = nil, nil
	q.hops = append(without(q.hops, p.hop), p.hop)
	p.hop.flows = append(without(p.hop.flows, p.flow), p.flow)
	return p
}

// retry lets the next hop rest, and then repeat the taken frame.
func (q *queue) retry(at time.Duration) {
	p := q.endTurn()
	p.hop.retrying, p.hop.resumeAt = p, at
}

// advance is done with the taken frame, and releases its packet after the last.
func (q *queue) advance() {
	p := q.endTurn()
	q.count(p, -1)
	p.sent++
	p.progress = frameProgress{}
	if p.unsent() == 0 {
		q.remove(p)
		q.release(p)
	}
}

// abandon removes the taken packet with its unsent frames. The caller releases it.
func (q *queue) abandon() { q.remove(q.endTurn()) }

func (q *queue) drop(p *Packet, reason *stats.Counter) {
	reason.Inc()
	q.remove(p)
	q.release(p)
}

func (q *queue) remove(p *Packet) {
	h, f := p.hop, p.flow
	q.count(p, -p.unsent())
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
