package thread

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/sixlowpan"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	// maxChildren is all the child IDs that there are.
	maxChildren = childIDMask
	// maxChildAddresses counts unicast addresses and groups together.
	maxChildAddresses = 16

	// shortestTimeout lets a child that leaves, by asking for a timeout of 0, still fetch the answer.
	shortestTimeout = 2 * time.Second
	// defaultSupervisionSeconds is what devices up to Thread 1.3 expect without saying so.
	defaultSupervisionSeconds = 129

	// A request to a child that goes unanswered is repeated at doubling intervals.
	firstChildPause = time.Second
	lastChildPause  = 64 * time.Second
)

// wishes is what a child has asked of its parent. It is stored as it is.
type wishes struct {
	TimeoutSeconds     uint32 `json:"timeout_s"`
	SupervisionSeconds uint16 `json:"supervision_s,omitempty"`
	CSLTimeoutSeconds  uint32 `json:"csl_timeout_s,omitempty"`
	CSLChannel         uint8  `json:"csl_channel,omitempty"`
}

// childState is the part of a peer that only a child has.
type childState struct {
	wishes
	addresses []netip.Addr
	// told is the partition and the versions that the child is known to have.
	told mle.Leader
	// dependent says that this node became a router for the child's sake.
	dependent bool

	timer     *loop.Timer
	challenge challenge
	// queued says that a Child Update Request is on its way. The next is not due before nextRequest.
	queued             bool
	nextRequest, pause time.Duration
}

type childTable struct {
	byID   [maxChildren + 1]*peer
	byAddr map[netip.Addr]*peer
	count  int
	lastID uint16
}

func (n *Node) setUpChildren() { n.children.byAddr = map[netip.Addr]*peer{} }

func (t *childTable) at(rloc uint16) *peer {
	if p := t.byID[rloc&childIDMask]; p != nil && p.rloc == rloc {
		return p
	}
	return nil
}

func (t *childTable) all() []*peer {
	all := make([]*peer, 0, t.count)
	for id := 1; len(all) < t.count; id++ {
		if p := t.byID[id]; p != nil {
			all = append(all, p)
		}
	}
	return all
}

// freeID goes round, so that an ID which is still in somebody's cache is the last to be given again.
func (t *childTable) freeID() uint16 {
	for {
		if t.lastID = t.lastID%maxChildren + 1; t.byID[t.lastID] == nil {
			return t.lastID
		}
	}
}

func (n *Node) addChild(p *peer, rloc uint16) {
	n.assign(p, kindChild, rloc)
	n.children.byID[rloc&childIDMask] = p
	n.children.count++
	p.timer = n.env.Loop.NewTimer(func() { n.tendChild(p) })
}

func (n *Node) removeChild(p *peer) {
	n.setChildAddresses(p, nil)
	n.children.byID[p.rloc&childIDMask] = nil
	n.children.count--
	p.timer.Stop()
	p.childState = childState{}
	p.SetSleepy(false)
	n.cache.ForgetAt(func(rloc uint16) bool { return rloc == p.rloc })
	n.survey.forget(p.rloc)
	n.netdata.ChildLost()
}

func (n *Node) dropChildren(which func(*peer) bool) {
	for _, p := range n.children.all() {
		if which(p) {
			n.drop(p)
		}
	}
}

func (n *Node) setChildAddresses(p *peer, addresses []netip.Addr) {
	if slices.Equal(addresses, p.addresses) {
		return
	}
	for _, a := range p.addresses {
		delete(n.children.byAddr, a)
	}
	p.addresses = addresses
	n.updateGroupsSoon()
	for _, a := range addresses {
		if a.IsMulticast() {
			continue
		}
		if other := n.children.byAddr[a]; other != nil { // most likely the same device before a reset
			other.addresses = slices.DeleteFunc(other.addresses, func(b netip.Addr) bool { return a == b })
		}
		n.children.byAddr[a] = p
		n.cache.Forget(a)
	}
	n.rememberSoon()
}

// registered returns addresses with those of a registration added.
func (n *Node) registered(addresses []netip.Addr, list mle.Registrations) []netip.Addr {
	for r := range list.All() {
		a, usable := r.Addr, true
		if r.Compressed {
			prefix := n.own.meshLocal
			if r.Context != 0 {
				prefix = n.netdata.Data().Context(r.Context)
			}
			a, usable = ip6.WithIID(prefix, iidOf(a)), prefix.IsValid()
		}
		switch usable = usable && (a.IsMulticast() || a.IsGlobalUnicast()) && !n.isLocator(a) && !n.owns(a); {
		case slices.Contains(addresses, a):
		case !usable || len(addresses) == maxChildAddresses:
			n.count.childAddressesFull.Inc()
		default:
			addresses = append(addresses, a)
		}
	}
	return addresses
}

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
