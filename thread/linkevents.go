package thread

import (
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/link"
)

// linkEvents keeps the link's callbacks out of Node's exported methods.
type linkEvents struct{ n *Node }

func (e linkEvents) Received(packet []byte, from *link.Arrival) { e.n.receive(packet, from) }

func (e linkEvents) Route(f *link.MeshFrame) (*link.Neighbor, bool) { return e.n.routeFrame(f) }

func (e linkEvents) Sent(token uint64, _ mac.Outcome) { e.n.childUpdateSent(uint16(token)) }

// Transmitted does not give a neighbour up for lost frames, which a crowded channel causes too. It has
// the neighbour asked.
func (e linkEvents) Transmitted(nb *link.Neighbor, acked bool) {
	const suspicious = 4
	if p := peerOf(nb); p != nil && !acked && nb.Failures() >= suspicious && p.kind != kindChild {
		e.n.verify(p)
	}
}

func (e linkEvents) QualityChanged(nb *link.Neighbor) {
	if p := peerOf(nb); p != nil {
		e.n.rateLink(p)
	}
}

// Stranger needs no answer: a router links up when it next advertises, and a child when it next updates.
func (e linkEvents) Stranger(mac.Addr) {}

func (e linkEvents) RadioChanged(up bool) {
	if n := e.n; up {
		n.startSoon()
		n.advertiseSoon() // neighbours may have given this node up
		if n.search.active {
			n.startSearch(n.search.goal)
		}
	}
}
