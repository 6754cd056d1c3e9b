package thread

import (
	"slices"
	"time"

	"github.com/brd-mesh/brd/sixlowpan"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// takeChildsWishes reads a Child ID Request or Child Update Request.
func (n *Node) takeChildsWishes(p *peer, m *message) {
	p.mode = m.Mode
	if m.Has(mle.TypeTimeout) {
		p.TimeoutSeconds = m.TimeoutSeconds
	}
	if p.SupervisionSeconds = m.SupervisionSeconds; !m.Has(mle.TypeSupervision) && p.version <= mle.Version13 {
		p.SupervisionSeconds = defaultSupervisionSeconds
	}
	if m.Has(mle.TypeCSLTimeout) {
		p.CSLTimeoutSeconds = m.CSLTimeoutSeconds
	}
	if m.Has(mle.TypeCSLChannel) && (m.CSLChannel == 0 || isChannel(m.CSLChannel)) {
		p.CSLChannel = uint8(m.CSLChannel)
	}
	if !p.minimal() {
		n.setChildAddresses(p, nil)
	} else if m.Has(mle.TypeAddresses) {
		n.setChildAddresses(p, n.registered(nil, m.Addresses))
	}
	n.grantWishes(p)
}

func (n *Node) grantWishes(p *peer) {
	p.SetSleepy(p.mode&mle.RxOn == 0)
	if p.Sleepy() {
		p.SetSupervision(time.Duration(p.SupervisionSeconds) * time.Second)
		p.SetCSL(p.CSLChannel, time.Duration(p.CSLTimeoutSeconds)*time.Second)
	}
	p.timer.Within(0)
	n.rememberSoon()
}

// confirmWishes returns those of the TLVs that the child's message had, as they are now in force.
func (n *Node) confirmWishes(p *peer, m *message, kinds ...uint8) (l tlv.List) {
	for _, kind := range kinds {
		switch {
		case !m.Has(kind):
		case kind == mle.TypeMode:
			l = l.AppendU8(kind, p.mode.Byte())
		case kind == mle.TypeTimeout:
			l = l.AppendU32(kind, p.TimeoutSeconds)
		case kind == mle.TypeSupervision:
			l = l.AppendU16(kind, p.SupervisionSeconds)
		case kind == mle.TypeAddresses:
			l = l.Append(kind, n.registrations(p.addresses...))
		case kind == mle.TypeCSLTimeout:
			l = append(l, n.describe(mle.TypeCSLAccuracy)...)
		case kind == mle.TypeChallenge:
			l = append(l.Append(mle.TypeResponse, m.Challenge), n.describe(mle.TypeLinkCounter, mle.TypeMLECounter)...)
		}
	}
	return l
}

// answerChild takes a Child Update Request.
func (n *Node) answerChild(m *message) {
	p := m.peer
	switch {
	case !n.routing():
		return
	case !m.Has(mle.TypeMode):
		n.count.mleMalformed.Inc()
		return
	case !p.verified:
		n.challengeChild(p, 0)
		return
	}
	if m.Has(mle.TypeLeader) {
		p.told = m.Leader
	}
	n.takeChildsWishes(p, m)
	response := n.describe(mle.TypeSource, mle.TypeLeader).AppendU8(mle.TypeLinkMargin, p.Margin())
	if slices.Contains(m.Request, mle.TypeNetworkData) && !n.data.stale {
		response = n.dataFor(p, nil)
	}
	n.sendTo(m.from, mle.ChildUpdateResponse, append(response, n.confirmWishes(p, m,
		mle.TypeMode, mle.TypeTimeout, mle.TypeSupervision, mle.TypeAddresses, mle.TypeCSLTimeout, mle.TypeChallenge)...))
}

// childAnswered takes a Child Update Response.
func (n *Node) childAnswered(m *message) {
	p := m.peer
	if !p.verified && !n.answersChallenge(m, p.challenge) {
		return
	}
	if m.Status == mle.StatusError || m.Has(mle.TypeSource) && m.Source != p.rloc {
		n.drop(p)
		return
	}
	if !p.verified {
		if !m.Has(mle.TypeLinkCounter) {
			n.count.mleMalformed.Inc()
			return
		}
		p.takeCounters(m)
		p.challenge = nil
	}
	if m.Has(mle.TypeLeader) && m.Leader != p.told {
		p.told, p.pause, p.nextRequest = m.Leader, 0, 0
	}
	if m.Has(mle.TypeTimeout) {
		p.TimeoutSeconds = m.TimeoutSeconds
	}
	if p.minimal() { // the answer has only the addresses that fit in one frame
		n.setChildAddresses(p, n.registered(slices.Clone(p.addresses), m.Addresses))
	}
	n.grantWishes(p)
}

func (n *Node) challengeChild(p *peer, delay time.Duration) {
	if p.challenge == nil {
		p.challenge = n.newChallenge()
	}
	p.nudge(n.now(), delay)
}

// nudge has the child looked at after delay, whatever the pause was.
func (p *peer) nudge(now, delay time.Duration) {
	p.pause, p.nextRequest = 0, now+delay
	p.timer.Within(delay)
}

// tendChild drops a child that has fallen silent, and asks or tells the others what is due.
func (n *Node) tendChild(p *peer) {
	now := n.now()
	left := p.heard() + max(time.Duration(p.TimeoutSeconds)*time.Second, shortestTimeout) - now
	if left <= 0 {
		n.count.childrenLost.Inc()
		n.drop(p)
		return
	}
	p.timer.Reset(left)
	if p.queued || !n.routing() || p.verified && !n.lacksData(p) {
		return
	}
	if now >= p.nextRequest {
		n.sendChildUpdate(p)
		p.pause = min(max(2*p.pause, firstChildPause), lastChildPause)
		p.nextRequest = now + p.pause
	}
	p.timer.Within(p.nextRequest - now)
}

// lacksData reports whether a child sleeps through the multicast that brings the network data.
func (n *Node) lacksData(p *peer) bool {
	own := n.leaderData()
	return p.Sleepy() && !n.data.stale &&
		(p.told.Partition != own.Partition || versionFor(p.mode, p.told) != versionFor(p.mode, own))
}

// sendChildUpdate always has the network data: OpenThread answers no challenge while it lacks a version.
func (n *Node) sendChildUpdate(p *peer) {
	request := n.dataFor(p, nil)
	if !p.verified {
		request = request.Append(mle.TypeChallenge, p.challenge).Append(mle.TypeRequest, []uint8{mle.TypeTimeout, mle.TypeAddresses})
	}
	p.queued = n.sendMLE(sixlowpan.LinkLocal(p.Ext()), mle.ChildUpdateRequest, request,
		link.SendOptions{Security: link.MLE, Token: uint64(p.rloc)})
}

func (n *Node) childUpdateSent(rloc uint16) {
	if p := n.children.at(rloc); p != nil {
		p.queued = false
		p.nextRequest = max(p.nextRequest, n.now()+firstChildPause) // time for the answer
		p.timer.Within(firstChildPause)
	}
}
