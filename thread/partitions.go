package thread

import (
	"cmp"
	"slices"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/mle"
)

const (
	// leaderTimeout is how long a partition outlives the last news of its leader.
	leaderTimeout = 120 * time.Second
	// takeoverSpread keeps the routers from all beginning a partition at once. A border router, which
	// makes the best leader, does not wait.
	takeoverSpread = 8 * time.Second

	// bridgePatience is longer than a router's pause between advertisements.
	bridgePatience = 35 * time.Second

	maxPartitionsHeard = 8
	partitionMemory    = 10 * time.Minute
)

// Why this node has not joined a partition that it hears. `brd status` shows these words.
const (
	verdictWeak       = "its signal is too weak"
	verdictLeft       = "this node has just left it, and its leader has not been heard since"
	verdictWorse      = "it ranks lower, so its nodes are to join this one"
	verdictJoining    = "joining"
	verdictUnanswered = "none of its routers took this node as a child"
)

// rank decides which of two partitions absorbs the other.
type rank struct {
	weight    uint8
	several   bool
	partition uint32
}

func rankOf(l mle.Leader, routers int) rank { return rank{l.Weight, routers > 1, l.Partition} }

func (n *Node) rank() rank { return rankOf(n.leader, n.routes.IDs().Len()) }

func (a rank) compare(b rank) int {
	return cmp.Or(cmp.Compare(a.weight, b.weight), compareBools(a.several, b.several), cmp.Compare(a.partition, b.partition))
}

// otherPartition is a part of the same network that has another leader.
type otherPartition struct {
	leader  mle.Leader
	routers int
	margin  uint8
	heard   time.Duration
	verdict string
	// bridgeAt is when a child stops waiting for a router to make a lower partition join, or mac.Never.
	bridgeAt time.Duration
}

type partitions struct {
	// heard has the latest last.
	heard []otherPartition
	// silence runs out when the leader has not been heard of for too long. newsAt is when it last was.
	silence *loop.Timer
	newsAt  time.Duration

	// The partition that the node left last, and its sequence number then.
	left         uint32
	leftSequence uint8
	shunnedUntil time.Duration
}

// forget removes a partition from those heard, and returns what was known of it.
func (p *partitions) forget(partition uint32) (known otherPartition) {
	if i := slices.IndexFunc(p.heard, func(o otherPartition) bool { return o.leader.Partition == partition }); i >= 0 {
		known = p.heard[i]
		p.heard = slices.Delete(p.heard, i, i+1)
	}
	return known
}

func (p *partitions) unanswered() {
	for i := range p.heard {
		if p.heard[i].verdict == verdictJoining {
			p.heard[i].verdict = verdictUnanswered
		}
	}
}

func (n *Node) notePartitionLeft() {
	if p := &n.partitions; n.routes.IDs() != 0 && !n.memory.resuming {
		p.left, p.leftSequence, p.shunnedUntil = n.leader.Partition, n.routes.Sequence(), n.now()+leaderTimeout
	}
}

// hearPartition takes an advertisement from another partition.
func (n *Node) hearPartition(m *message) {
	if !m.Has(mle.TypeRoute) {
		return
	}
	p := &n.partitions
	other := otherPartition{leader: m.Leader, routers: m.Route.IDs.Len(), margin: m.margin, heard: n.now()}
	before := p.forget(m.Leader.Partition)
	switch {
	case m.margin < usableMargin:
		other.verdict = verdictWeak
	case m.Leader.Partition == p.left && n.now() < p.shunnedUntil && !mle.Newer(m.Route.Sequence, p.leftSequence):
		other.verdict = verdictLeft
	case rankOf(m.Leader, other.routers).compare(n.rank()) <= 0:
		other.verdict, other.bridgeAt = verdictWorse, before.bridgeAt
		if before.verdict != verdictWorse {
			other.bridgeAt = n.now() + bridgePatience + n.jitter(bridgePatience)
			n.advertiseSoon()
		}
		n.considerBridging(&other)
	default:
		other.verdict = verdictJoining
		if !n.search.active && !n.memory.resuming {
			n.startSearch(betterPartition)
		}
	}
	if len(p.heard) == maxPartitionsHeard {
		n.count.partitionsEvicted.Inc()
		p.heard = slices.Delete(p.heard, 0, 1)
	}
	p.heard = append(p.heard, other)
}

// considerBridging makes a child a router, once, for a partition that goes on beside this one. Only
// routers advertise, so that partition may have no other neighbour from which to learn of this one.
func (n *Node) considerBridging(other *otherPartition) {
	if n.now() >= other.bridgeAt && n.role == roleChild && n.mayParent() && n.routes.IDs().Len() < mle.MaxRouters {
		other.bridgeAt = mac.Never
		n.solicitID(reasonPartitionChange)
	}
}

// lookForOthers is the same from the other side, for neighbours that stay children: a partition's only
// router asks them for their partition.
func (n *Node) lookForOthers() {
	if n.role == roleLeader && n.routes.IDs().Len() == 1 && !n.search.active {
		n.startSearch(betterPartition)
	}
}

// leaderHeard notes a new sequence number, which only a living leader makes.
func (n *Node) leaderHeard() {
	wait := leaderTimeout
	switch {
	case !n.routing():
		wait *= 2 // it is the parent's job to find another partition
	case !n.config.BorderRouter:
		wait += takeoverSpread/2 + n.jitter(takeoverSpread)
	}
	n.partitions.newsAt = n.now()
	n.partitions.silence.Reset(wait)
	if s := &n.search; s.active && s.chosen == nil && (s.goal == livingLeader || s.goal == anyPartition) {
		n.endSearch()
	}
}

func (n *Node) leaderSilent() bool {
	return n.role != roleLeader && n.now()-n.partitions.newsAt >= leaderTimeout
}

func (n *Node) leaderFellSilent() {
	if n.routing() {
		n.env.Log.Info("the Thread leader has not been heard of for two minutes")
		n.startSearch(livingLeader)
	} else {
		n.detach("the parent has no news of the leader")
	}
}
