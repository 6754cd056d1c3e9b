package thread

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/mle"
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
