package thread

import (
	"slices"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/mle"
)

const (
	// maxOffers bounds the devices that are attaching at one time.
	maxOffers = 128
	offerLife = 6 * time.Second

	// Answers to a Parent Request are spread over this time, or over twice that if end devices answer too.
	answerSpread = 500 * time.Millisecond
)

// offer is a Parent Response, kept until the Child ID Request that may follow.
type offer struct {
	to        mac.ExtAddr
	challenge challenge
	timer     *loop.Timer
	// request is the Parent Request, until it is answered.
	request *message
	// accepted is the latest Child ID Request, which is waiting while this node has no router ID.
	accepted *message
	waiting  bool
}

type offers []*offer

func (l offers) to(ext mac.ExtAddr) *offer {
	if i := slices.IndexFunc(l, func(o *offer) bool { return o.to == ext }); i >= 0 {
		return l[i]
	}
	return nil
}

func (n *Node) dropOffers() {
	for _, o := range n.offers {
		o.timer.Stop()
	}
	n.offers = nil
}

// mayParent reports whether a child would find a working partition here.
func (n *Node) mayParent() bool {
	return n.attached() && n.eligible() && !n.stopped && !n.memory.resuming && !n.data.stale && n.search.chosen == nil &&
		!n.leaderSilent() && n.routes.Cost(n.leader.RouterID) < mle.Unreachable
}

func (n *Node) receiveParentRequest(m *message) {
	wanted := m.ScanMask&mle.ScanRouters != 0
	if !n.routing() {
		wanted = m.ScanMask&mle.ScanEligible != 0 && n.routes.IDs().Len() < mle.MaxRouters &&
			(m.peer == nil || m.peer.kind != kindParent)
	}
	if !wanted || !n.mayParent() || !n.roomForChild(m.from) {
		return
	}
	o := n.offers.to(m.from)
	if o == nil {
		if len(n.offers) == maxOffers {
			n.count.offersFull.Inc()
			return
		}
		o = &offer{to: m.from}
		o.timer = n.env.Loop.NewTimer(func() { n.advanceOffer(o) })
		n.offers = append(n.offers, o)
	}
	if o.challenge == nil || o.accepted != nil && m.stamp.Counter > o.accepted.stamp.Counter {
		o.challenge, o.accepted, o.waiting = n.newChallenge(), nil, false
	}
	m.Challenge = slices.Clone(m.Challenge)
	o.request = m
	spread := answerSpread
	if m.ScanMask&mle.ScanEligible != 0 {
		spread *= 2
	}
	o.timer.Within(n.jitter(spread))
}

func (n *Node) roomForChild(ext mac.ExtAddr) bool {
	if p := peerOf(n.link.Neighbor(ext.Addr())); n.children.count < maxChildren || p != nil && p.kind == kindChild {
		return true
	}
	n.count.childrenFull.Inc()
	return false
}

func (n *Node) advanceOffer(o *offer) {
	m := o.request
	if m == nil || !n.mayParent() {
		n.offers = slices.DeleteFunc(n.offers, func(other *offer) bool { return other == o })
		return
	}
	o.request = nil
	o.timer.Reset(offerLife)
	response := n.describe(mle.TypeSource, mle.TypeLeader, mle.TypeLinkCounter, mle.TypeMLECounter,
		mle.TypeConnectivity, mle.TypeVersion).
		Append(mle.TypeResponse, m.Challenge).Append(mle.TypeChallenge, o.challenge).AppendU8(mle.TypeLinkMargin, m.margin)
	if m.Version >= mle.Version12 {
		response = append(response, n.describe(mle.TypeCSLAccuracy)...)
	}
	// Even a sleepy child of this node listens now, and does not poll.
	n.sendMLE(sixlowpan.LinkLocal(o.to), mle.ParentResponse, response, link.SendOptions{Security: link.MLE, Direct: true})
}

func (n *Node) connectivity() mle.Connectivity {
	c := mle.Connectivity{
		LeaderCost: n.routes.Cost(n.leader.RouterID), Sequence: n.routes.Sequence(), Routers: uint8(n.routes.IDs().Len()),
		BufferBytes: 1280, BufferPackets: 1,
	}
	if n.children.count > maxChildren*2/3 {
		c.Priority = -1
	}
	for id := range n.routes.IDs().All() {
		c.Links[n.routes.Quality(id)]++
	}
	return c
}

func (n *Node) receiveChildIDRequest(m *message) {
	o := n.offers.to(m.from)
	if o == nil || !n.mayParent() || !n.answersChallenge(m, o.challenge) {
		return
	}
	if o.accepted != nil && m.stamp.Counter <= o.accepted.stamp.Counter {
		n.count.mleReplayed.Inc()
		return
	}
	m.Request, m.Addresses = slices.Clone(m.Request), slices.Clone(m.Addresses)
	o.accepted, o.waiting = m, !n.routing()
	if o.waiting {
		n.solicitID(reasonChildWaits)
	} else {
		n.admitChild(m)
	}
}

// admitWaitingChildren is for when the router ID has come that they made this node ask for.
func (n *Node) admitWaitingChildren() {
	for _, o := range n.offers {
		if o.waiting {
			o.waiting = false
			if p := n.admitChild(o.accepted); p != nil {
				p.dependent = true
			}
		}
	}
}

func (n *Node) admitChild(m *message) *peer {
	if !n.roomForChild(m.from) {
		return nil
	}
	rloc := noRLOC
	var mail []*mac.Packet
	if old := peerOf(n.link.Neighbor(m.from.Addr())); old != nil {
		if old.kind == kindChild {
			rloc, mail = old.rloc, old.TakeMail()
		}
		n.drop(old)
	}
	p := n.peerWith(m.from)
	if p == nil {
		return nil
	}
	if rloc == noRLOC {
		rloc = n.rloc | n.children.freeID()
	}
	p.takeCounters(m)
	p.version, p.told = m.Version, n.leaderData()
	n.addChild(p, rloc)
	n.rememberNow() // a child that a restart forgets notices only when its timeout runs out
	n.takeChildsWishes(p, m)

	response := append(n.dataFor(p, m).AppendU16(mle.TypeAddress16, rloc), n.confirmWishes(p, m, mle.TypeSupervision)...)
	if p.minimal() {
		response = response.Append(mle.TypeAddresses, n.registrations(p.addresses...))
	}
	n.sendTo(m.from, mle.ChildIDResponse, response)
	p.PostMail(mail)
	n.surveySoon()
	return p
}
