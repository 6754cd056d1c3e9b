package thread

import (
	"encoding/binary"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	// heartbeat is how often the leader raises the sequence number, to show that it lives.
	heartbeat = 10 * time.Second
	// unreachableTimeout is how long a router keeps its ID without a path to it.
	unreachableTimeout = 90 * time.Second
	// idReuseDelay lets every router forget an ID before another device gets it.
	idReuseDelay = 100 * time.Second
)

// The leader's answers to a request for a router ID.
const (
	statusSuccess       = 0
	statusNoID          = 1
	statusUnknownReason = 6
)

// registry is the leader's record of the router IDs.
type registry struct {
	timer *loop.Timer
	ids   [mle.MaxRouterID + 1]struct {
		owner                mac.ExtAddr
		reachedAt, freeAgain time.Duration
	}
}

func (n *Node) setUpRegistry() {
	n.registry.timer = n.newTimer(n.beat)
	n.tmf.Handle(pathSolicit, n.serveSolicit)
	n.tmf.Handle(pathRelease, n.serveRelease)
}

func (r *registry) reset(now time.Duration) {
	clear(r.ids[:])
	for id := range r.ids {
		r.ids[id].reachedAt = now
	}
}

func (n *Node) paceRegistry() {
	if n.registry.timer.Stop(); n.role == roleLeader {
		n.registry.timer.Reset(heartbeat)
	}
}

func (n *Node) beat() {
	n.registry.timer.Reset(heartbeat)
	if n.memory.resuming {
		return
	}
	for id := range n.routes.IDs().All() {
		if entry := &n.registry.ids[id]; n.routes.Cost(id) < mle.Unreachable {
			entry.reachedAt = n.now()
		} else if n.now()-entry.reachedAt > unreachableTimeout {
			n.release(id)
		}
	}
	n.setIDs(n.routes.Sequence()+1, n.routes.IDs())
}

func (n *Node) release(id uint8) {
	n.registry.ids[id].freeAgain = n.now() + idReuseDelay
	n.setIDs(n.routes.Sequence()+1, n.routes.IDs()&^mle.Only(id))
	n.netdata.RemoveRouter(id)
}

func (n *Node) serveSolicit(r *coap.Request) {
	if n.role != roleLeader || n.memory.resuming {
		return
	}
	tlvs := tlv.List(r.Payload)
	ext, hasExt := tlvs.Fixed(tlvExtAddr, len(mac.ExtAddr{}))
	reason, hasReason := tlvs.U8(tlvStatus)
	if !hasExt || !hasReason {
		n.refuseMalformed(r)
		return
	}
	wish, hasWish := tlvs.U16(tlvRLOC16)
	if !hasWish {
		wish = noRLOC
	}
	id, status := n.allocate(mac.ExtAddr(ext), reason, routerID(wish))
	answer := tlv.List(nil).AppendU8(tlvStatus, status)
	if status != statusSuccess {
		n.count.routerIDsRefused.Inc()
		r.Respond(coap.Changed, answer)
		return
	}
	n.registry.ids[id].owner, n.registry.ids[id].reachedAt = mac.ExtAddr(ext), n.now()
	n.setIDs(n.routes.Sequence()+1, n.routes.IDs()|mle.Only(id))
	mask := binary.BigEndian.AppendUint64([]byte{n.routes.Sequence()}, uint64(n.routes.IDs()))
	r.Respond(coap.Changed, answer.AppendU16(tlvRLOC16, routerRLOC(id)).Append(tlvRouterMask, mask))
	if former, found := n.locatorOf(r.From.Addr()); found {
		n.cache.ForgetAt(func(rloc uint16) bool { return rloc == former })
	}
}

// allocate chooses the ID that the device has already, or else the one it wishes for, or else any.
func (n *Node) allocate(ext mac.ExtAddr, reason, wish uint8) (id, status uint8) {
	used := n.routes.IDs()
	var free []uint8
	for id := range uint8(len(n.registry.ids)) {
		switch entry := &n.registry.ids[id]; {
		case used.Has(id) && entry.owner == ext && id != n.leader.RouterID:
			return id, statusSuccess
		case !used.Has(id) && n.now() >= entry.freeAgain:
			free = append(free, id)
		}
	}
	needed := used.Len() < fewRouters
	switch reason {
	case reasonFewRouters:
	case reasonChildWaits, reasonPartitionChange:
		needed = true
	case reasonBorderRouter:
		needed = needed || n.routingBorderRouters() < fewBorderRouters
	default:
		return 0, statusUnknownReason
	}
	if !needed || used.Len() == mle.MaxRouters || len(free) == 0 {
		return 0, statusNoID
	}
	for _, id := range free {
		if id == wish {
			return id, statusSuccess
		}
	}
	return free[n.env.Loop.Rand().IntN(len(free))], statusSuccess
}

func (n *Node) serveRelease(r *coap.Request) {
	tlvs := tlv.List(r.Payload)
	ext, hasExt := tlvs.Fixed(tlvExtAddr, len(mac.ExtAddr{}))
	rloc, hasRLOC := tlvs.U16(tlvRLOC16)
	switch id := routerID(rloc); {
	case n.role != roleLeader:
	case !hasExt || !hasRLOC || id > mle.MaxRouterID || id == n.leader.RouterID || n.registry.ids[id].owner != mac.ExtAddr(ext):
		n.refuseMalformed(r)
	default:
		r.Respond(coap.Changed, nil)
		if n.routes.IDs().Has(id) {
			n.release(id)
		}
	}
}
