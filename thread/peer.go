package thread

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/keys"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/mle"
)

// kind is what a neighbour is to this node.
type kind uint8

const (
	// kindNone is a would-be parent, or a neighbour on its way from one kind to another.
	kindNone kind = iota
	kindParent
	kindChild
	kindRouter
)

// peer is a neighbour with which MLE has set up a link.
type peer struct {
	*link.Neighbor
	kind    kind
	rloc    uint16
	mode    mle.Mode
	version uint16
	since   time.Duration
	// verified says that the peer has answered a challenge, so its frame counters are known. Until then
	// a frame may be a replay, and only MLE is taken from it.
	verified bool
	// next is the oldest stamp that an MLE message may have.
	next keys.Stamp
	// qualityOut is how well the peer hears this node.
	qualityOut uint8

	childState
}

func peerOf(nb *link.Neighbor) *peer {
	if nb == nil {
		return nil
	}
	p, _ := nb.Owner.(*peer)
	return p
}

// trusted reports whether the peer's frames may be acted on. The peer may be nil.
func (p *peer) trusted() bool { return p != nil && p.verified && p.kind != kindNone }

// minimal reports whether the peer leaves addresses and mesh headers to its parent.
func (p *peer) minimal() bool { return p.mode&(mle.FullDevice|mle.RxOn) != mle.FullDevice|mle.RxOn }

func (p *peer) heard() time.Duration { return max(p.LastHeard(), p.since) }

// takeCounters ends a challenge with the message that answers it.
func (p *peer) takeCounters(m *message) {
	p.verified = true
	p.next = keys.Stamp{Sequence: m.stamp.Sequence, Counter: max(m.MLECounter, m.stamp.Counter+1)}
	p.SetCounter(m.stamp.Sequence, m.LinkCounter)
	p.Heard(m.rssi)
}

// restartCounters is for a new network key, with which every device counts from zero.
func (p *peer) restartCounters() {
	p.next = keys.Stamp{}
	p.SetCounter(0, 0)
}

// peerWith returns the peer with an address, a new one if need be, or nil if there is no room.
func (n *Node) peerWith(ext mac.ExtAddr) *peer {
	nb := n.link.AddNeighbor(ext)
	if nb == nil {
		return nil
	}
	if peerOf(nb) == nil {
		nb.Owner = &peer{Neighbor: nb, rloc: noRLOC, since: n.now()}
	}
	return peerOf(nb)
}

// assign gives a peer its place. The caller enters it in the table for that kind.
func (n *Node) assign(p *peer, k kind, rloc uint16) {
	n.vacate(p)
	p.kind, p.rloc, p.mode, p.since = k, rloc, routerMode, n.now()
	p.SetShort(mac.ShortAddr(rloc))
	n.rememberSoon()
}

// vacate takes a peer out of its table, but keeps the link.
func (n *Node) vacate(p *peer) {
	former := p.kind
	p.kind = kindNone
	switch former {
	case kindNone:
		return
	case kindParent:
		n.uplink.parent = nil
		n.link.SetPolling(nil, 0)
		n.routes.RemoveLink(routerID(p.rloc))
	case kindChild:
		n.removeChild(p)
	case kindRouter:
		n.removeRouter(p)
	}
	n.rememberSoon()
}

// drop forgets a peer, unless it is the one that this node is attaching to.
func (n *Node) drop(p *peer) {
	if p != n.search.chosen {
		p.Remove() // first, or what waits for a sleepy child would be sent as to one awake
	}
	n.vacate(p)
}

func (n *Node) peers() []*peer {
	all := append(n.children.all(), n.routers.all()...)
	if n.uplink.parent != nil {
		all = append(all, n.uplink.parent)
	}
	return all
}

// rateLink tells the routing how good the link with a parent or router is.
func (n *Node) rateLink(p *peer) {
	if p.kind == kindParent || p.kind == kindRouter && n.routing() {
		n.routes.SetLink(routerID(p.rloc), p.LinkQuality(), p.qualityOut)
	}
}

// verify challenges a peer that seems to be gone, or to have other keys.
func (n *Node) verify(p *peer) {
	switch p.kind {
	case kindParent:
		n.updateParentSoon()
	case kindRouter:
		n.requestLink(routerID(p.rloc), p.Ext(), 0)
	case kindChild:
		p.verified = false
		n.challengeChild(p, 0)
	}
}

// challenge is the random value that proves an answer fresh. Nothing answers the zero challenge.
type challenge []byte

func (n *Node) newChallenge() challenge {
	return binary.BigEndian.AppendUint64(nil, n.env.Loop.Rand().Uint64())
}

func (c challenge) answeredBy(m *message) bool { return c != nil && bytes.Equal(c, m.Response) }
