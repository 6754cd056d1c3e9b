package thread

import (
	"slices"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	// routerSilence is how long a neighbouring router may go unheard before it is challenged.
	routerSilence = 100 * time.Second
	linkWait      = time.Second
	linkTries     = 3
	// usableMargin, in dB, is the least for a new link with a router, or with another partition.
	usableMargin = 10
	// childLinks is how many routers a full end device links with, to hear their multicasts too.
	childLinks = 3
)

// routerLink is the link with one router, or the handshake for it.
type routerLink struct {
	peer  *peer
	timer *loop.Timer
	// challenge is not nil while the device with the address ext is to answer it.
	challenge challenge
	ext       mac.ExtAddr
	// tries is how many Link Requests are yet to be sent.
	tries int
	// recalled says that the link is one from before a restart.
	recalled bool
}

type routerLinks [mle.MaxRouterID + 1]routerLink

func (l *routerLinks) all() (linked []*peer) {
	for id := range l {
		if l[id].peer != nil {
			linked = append(linked, l[id].peer)
		}
	}
	return linked
}

func (n *Node) routerLink(id uint8) *routerLink {
	l := &n.routers[id]
	if l.timer == nil {
		l.timer = n.newTimer(func() { n.tendLink(id) })
	}
	return l
}

func (n *Node) addRouter(p *peer, id uint8) {
	if old := n.routers[id].peer; old != nil && old != p {
		n.drop(old)
	}
	n.assign(p, kindRouter, routerRLOC(id))
	n.routerLink(id).peer = p
	n.settleLink(id)
	n.rateLink(p)
	n.paceAdverts()
}

func (n *Node) removeRouter(p *peer) {
	id := routerID(p.rloc)
	n.routers[id].peer = nil
	n.settleLink(id)
	n.routes.RemoveLink(id)
}

// settleLink ends the handshake with a router.
func (n *Node) settleLink(id uint8) {
	l := n.routerLink(id)
	l.challenge, l.tries = nil, 0
	if l.timer.Stop(); l.peer != nil {
		l.timer.Reset(routerSilence)
	}
}

func (n *Node) dropRouterLink(id uint8) {
	if l := &n.routers[id]; l.peer != nil {
		n.drop(l.peer)
	} else if l.challenge != nil {
		n.settleLink(id)
	}
}

func (n *Node) dropRouterLinks() {
	for id := range n.routers {
		n.dropRouterLink(uint8(id))
	}
}

// requestLink begins a handshake, or tests the link that there is.
func (n *Node) requestLink(id uint8, ext mac.ExtAddr, delay time.Duration) {
	if l := n.routerLink(id); l.challenge == nil {
		l.challenge, l.ext, l.tries, l.recalled = n.newChallenge(), ext, linkTries, n.memory.resuming
		l.timer.Reset(delay)
	}
}

// linkAsChild links with a further router, if this full end device has few.
func (n *Node) linkAsChild(m *message) {
	busy := 0
	for id := range n.routers {
		if l := &n.routers[id]; l.peer != nil || l.challenge != nil {
			busy++
		}
	}
	if m.peer == nil && busy < childLinks && m.margin >= usableMargin {
		n.requestLink(routerID(m.Source), m.from, linkWait+n.jitter(3*linkWait))
	}
}

func (n *Node) tendLink(id uint8) {
	l := &n.routers[id]
	switch {
	case l.challenge == nil:
		if left := l.peer.heard() + routerSilence - n.now(); left > 0 {
			l.timer.Reset(left)
		} else {
			n.requestLink(id, l.peer.Ext(), n.jitter(linkWait))
		}
	case !n.canSend():
		l.timer.Reset(linkWait)
	case l.tries > 0:
		l.tries--
		n.sendLinkRequest(l)
		l.timer.Reset(linkWait + n.jitter(linkWait/2))
	default:
		if l.peer != nil {
			n.count.linksLost.Inc()
		}
		n.dropRouterLink(id)
	}
}

// sendLinkRequest leaves out the source address of a router that has restarted. Then only a neighbour
// that still knows it answers, so it cannot take up an ID that has gone to another device. A leader's ID
// is its own for as long as the partition lasts.
func (n *Node) sendLinkRequest(l *routerLink) {
	request := n.describe(mle.TypeVersion).Append(mle.TypeChallenge, l.challenge)
	if n.memory.resuming && n.role == roleRouter {
		request = request.AppendU8(mle.TypeRequest, mle.TypeAddress16)
	} else {
		request = append(request.AppendU8(mle.TypeRequest, mle.TypeLinkMargin), n.describe(mle.TypeSource, mle.TypeLeader)...)
	}
	n.sendTo(l.ext, mle.LinkRequest, request)
}

func (n *Node) receiveLinkRequest(m *message) {
	if !n.routing() || n.memory.resuming || m.Has(mle.TypeLeader) && !n.samePartition(m.Leader) {
		return
	}
	if !m.Has(mle.TypeSource) {
		if !m.peer.trusted() || m.peer.kind != kindRouter {
			return
		}
		m.Source = m.peer.rloc
	}
	if !n.mayReply() {
		return
	}
	if !m.multicast {
		n.acceptLink(m)
		return
	}
	m.Challenge, m.Request = slices.Clone(m.Challenge), slices.Clone(m.Request)
	partition := n.leader
	n.env.Loop.After(n.jitter(linkWait), func() {
		if n.routing() && n.samePartition(partition) {
			n.acceptLink(m)
		}
	})
}

// acceptLink answers a challenge, and adds one if the sender is a router without a link yet.
func (n *Node) acceptLink(m *message) {
	command, id := mle.LinkAccept, routerID(m.Source)
	reply := n.describe(mle.TypeVersion, mle.TypeSource, mle.TypeLinkCounter, mle.TypeMLECounter, mle.TypeLeader).
		Append(mle.TypeResponse, m.Challenge).AppendU8(mle.TypeLinkMargin, m.margin)
	if isRouter(m.Source) {
		l := n.routerLink(id)
		if !n.routes.IDs().Has(id) || m.Source == n.rloc || l.peer != nil && l.peer.Ext() != m.from {
			return
		}
		if l.peer == nil {
			if l.challenge == nil || l.ext != m.from {
				l.challenge, l.ext, l.tries = n.newChallenge(), m.from, 0
			}
			l.timer.Reset(2 * linkWait)
			command = mle.LinkAcceptAndRequest
			reply = reply.Append(mle.TypeChallenge, l.challenge).AppendU8(mle.TypeRequest, mle.TypeLinkMargin)
		}
	}
	if slices.Contains(m.Request, mle.TypeAddress16) {
		reply = reply.AppendU16(mle.TypeAddress16, m.Source)
	}
	if slices.Contains(m.Request, mle.TypeRoute) {
		reply = n.appendShortRoute(reply, id)
	}
	n.sendTo(m.from, command, reply)
}

// appendShortRoute keeps a Link Accept within one frame, as a router that has restarted cannot take
// secured fragments. A route that lacks routers gets an old sequence number, so any other replaces it.
func (n *Node) appendShortRoute(reply tlv.List, to uint8) tlv.List {
	const frameRoom, emptyRoute, backdating = 78, 11, 64
	route := n.routes.Route()
	essential := mle.Only(to) | mle.Only(routerID(n.rloc)) | mle.Only(n.leader.RouterID)
	for id := range (route.IDs &^ essential).All() {
		if len(reply)+emptyRoute+route.IDs.Len() <= frameRoom {
			break
		}
		route.IDs &^= mle.Only(id)
		route.Sequence = n.routes.Sequence() - backdating
	}
	return reply.Append(mle.TypeRoute, route.Bytes())
}

func (n *Node) receiveLinkAccept(m *message) {
	id := routerID(m.Source)
	l := &n.routers[id]
	if !isRouter(m.Source) || m.Has(mle.TypeLeader) && !n.samePartition(m.Leader) ||
		m.Has(mle.TypeAddress16) && m.Address16 != n.rloc || m.peer != nil && m.peer.kind == kindParent {
		return
	}
	switch {
	case l.challenge != nil && l.ext == m.from:
		if !n.answersChallenge(m, l.challenge) || !n.completeLink(id, m) {
			return
		}
	case l.peer == nil || l.peer != m.peer:
		return // a linked router's request is still answered: the two handshakes have crossed
	}
	if m.Command == mle.LinkAcceptAndRequest && n.routing() {
		n.acceptLink(m)
	}
	if l.recalled {
		// The neighbour has seen no change, so its next advertisement may be half a minute away.
		l.recalled = false
		n.sendTo(m.from, mle.DataRequest, n.dataRequest(mle.TypeRoute, mle.TypeNetworkData))
	}
	if n.memory.resuming {
		n.askForData(m.from, dataSpread)
	} else if m.Has(mle.TypeLeader) && n.routing() {
		n.compareData(m)
	}
}

func (n *Node) completeLink(id uint8, m *message) bool {
	p := n.peerWith(m.from)
	if p == nil {
		return false
	}
	if !p.trusted() || p.Sequence() != m.stamp.Sequence {
		p.takeCounters(m)
	}
	p.version, p.qualityOut = m.Version, link.QualityOf(m.LinkMargin)
	if n.routers[id].peer != p {
		n.addRouter(p, id)
	}
	n.settleLink(id)
	n.rateLink(p)
	return true
}
