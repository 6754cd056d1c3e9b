package thread

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/mle"
)

const (
	// childTimeout is how long the parent keeps this node without hearing from it.
	childTimeout = 240 * time.Second
	keepAlive    = childTimeout - 30*time.Second
	updateWait   = time.Second
	updateTries  = 4

	slowPoll = time.Second
	// fastPoll is for while an answer from the parent is due.
	fastPoll = 200 * time.Millisecond
)

// uplink is this node's life as a child. Each of its Child Update Requests has a challenge, so that one
// exchange serves to keep alive, to register addresses, to test the link and to come back from a restart.
type uplink struct {
	parent *peer
	timer  *loop.Timer
	// challenge is nil between exchanges.
	challenge challenge
	tries     int
	// registered is what the last request said.
	registered []netip.Addr
	// former is the RLOC16 of the last parent, for as long as that may think it still is.
	former uint16
}

func (n *Node) setUpUplink() { n.uplink = uplink{timer: n.newTimer(n.updateParent), former: noRLOC} }

func (u *uplink) reset() {
	u.challenge, u.tries, u.registered = nil, 0, nil
	u.timer.Stop()
}

func (n *Node) becomeChild(parent *peer, rloc uint16) {
	n.assign(parent, kindParent, rloc&^childIDMask)
	n.uplink.parent = parent
	n.setRole(roleChild, rloc)
	n.rateLink(parent)
	n.data.stale = true
	n.netdata.Detach()
	n.uplink.timer.Reset(keepAlive - n.jitter(keepAlive/8))
	n.poll(slowPoll)
}

func (n *Node) dropParent() {
	if p := n.uplink.parent; p != nil {
		n.uplink.former = p.rloc
		n.drop(p)
	}
}

func (n *Node) poll(period time.Duration) {
	if n.sleepy() {
		n.link.SetPolling(n.uplink.parent.Neighbor, period)
	}
}

// tellFormerParent sends an empty packet, by whose origin that router sees that its child has moved.
func (n *Node) tellFormerParent() {
	if former := n.uplink.former; !n.full() && former != noRLOC && former != n.uplink.parent.rloc {
		n.route(ip6.Finish(ip6.Append(nil, n.meshLocalEID(), n.locator(former), noNextHeader, ip6.DefaultHopLimit)))
	}
	n.uplink.former = noRLOC
}

func (n *Node) updateParentSoon() {
	if u := &n.uplink; u.parent != nil && u.challenge == nil {
		u.timer.Within(100*time.Millisecond + n.jitter(100*time.Millisecond))
	}
}

// toRegister returns the addresses for which the parent is to answer.
func (n *Node) toRegister() []netip.Addr {
	switch {
	case n.full():
		return nil
	case !n.uplink.parent.verified: // the answer must fit in one frame
		return []netip.Addr{n.meshLocalEID()}
	default:
		return slices.Concat([]netip.Addr{n.meshLocalEID()}, n.own.routable, n.groupsForParent())
	}
}

func (n *Node) updateParent() {
	u := &n.uplink
	if u.tries == updateTries {
		n.count.linksLost.Inc()
		n.detach("the parent does not answer")
		return
	}
	u.timer.Reset(updateWait + n.jitter(updateWait/2))
	if !n.canSend() {
		return
	}
	u.tries++
	if addresses := n.toRegister(); u.challenge == nil || !slices.Equal(addresses, u.registered) {
		u.challenge, u.registered = n.newChallenge(), addresses
	}
	request := n.describe(mle.TypeMode, mle.TypeSource, mle.TypeLeader, mle.TypeTimeout).Append(mle.TypeChallenge, u.challenge)
	n.sendTo(u.parent.Ext(), mle.ChildUpdateRequest, appendSome(request, mle.TypeAddresses, n.registrations(u.registered...)))
	n.poll(fastPoll)
}

func (n *Node) registrations(addresses ...netip.Addr) (l mle.Registrations) {
	for _, a := range addresses {
		r := mle.Registration{Addr: a, Compressed: n.own.meshLocal.Contains(a)}
		if context, found := n.netdata.Data().ContextFor(a); found && !r.Compressed && context.Prefix.Bits() == 64 {
			r.Compressed, r.Context = true, context.ID
		}
		l = l.Append(r)
	}
	return l
}

// disowned detaches the node if a message shows that the parent is no longer that.
func (n *Node) disowned(m *message) bool {
	gone := m.Status == mle.StatusError || m.Has(mle.TypeSource) && m.Source != m.peer.rloc
	if gone {
		n.detach("the parent no longer has this child")
	}
	return gone
}

func (n *Node) parentAnswered(m *message) {
	u, p := &n.uplink, m.peer
	if !n.answersChallenge(m, u.challenge) || n.disowned(m) {
		return
	}
	if !p.verified && m.Has(mle.TypeLinkCounter) {
		p.takeCounters(m)
	}
	if !p.verified {
		return
	}
	u.challenge, u.tries = nil, 0
	u.timer.Reset(keepAlive - n.jitter(keepAlive/8))
	n.poll(slowPoll)
	n.takeParentsNews(m)
	n.registerAddresses()
}

func (n *Node) registerAddresses() {
	if n.uplink.parent != nil && !slices.Equal(n.toRegister(), n.uplink.registered) {
		n.updateParentSoon()
	}
}

func (n *Node) takeParentsNews(m *message) {
	if m.Has(mle.TypeLinkMargin) {
		m.peer.qualityOut = link.QualityOf(m.LinkMargin)
		n.rateLink(m.peer)
	}
	if m.Has(mle.TypeLeader) {
		n.takeData(m)
	}
}

// answerParent answers a challenge even before the parent has answered one, as both may have restarted.
func (n *Node) answerParent(m *message) {
	if m.peer.verified {
		if n.disowned(m) {
			return
		}
		n.takeParentsNews(m)
	}
	reply := n.describe(mle.TypeSource, mle.TypeLeader)
	if m.Has(mle.TypeChallenge) {
		reply = append(reply.Append(mle.TypeResponse, m.Challenge), n.describe(mle.TypeLinkCounter, mle.TypeMLECounter)...)
	}
	if slices.Contains(m.Request, mle.TypeTimeout) {
		reply = append(reply, n.describe(mle.TypeTimeout)...)
	}
	if slices.Contains(m.Request, mle.TypeAddresses) && !n.full() {
		// Only this one, so that the answer fits in one frame.
		reply = reply.Append(mle.TypeAddresses, n.registrations(n.meshLocalEID()))
		n.uplink.registered = nil
		n.registerAddresses()
	}
	n.sendTo(m.from, mle.ChildUpdateResponse, reply)
}
