package link

import (
	"time"

	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
)

// brokenTime is how long further fragments of a datagram are expected.
const brokenTime = 2 * time.Second

// route forwards a frame with a mesh header, or reports that it is for this node.
func (l *Link) route(mesh sixlowpan.MeshHeader, payload []byte, from *Neighbor) (local bool) {
	l.meshFrame = MeshFrame{Origin: mesh.Origin, Final: mesh.Final, From: from, link: l, payload: payload}
	next, local := l.handler.Route(&l.meshFrame)
	switch {
	case local:
	case next == nil || next.removed:
		l.count.noRoute.Inc()
	case mesh.HopsLeft <= 1:
		l.count.hopsExceeded.Inc()
	default:
		mesh.HopsLeft--
		l.forward(mesh, payload, next, min(l.meshFrame.Class, mac.Control))
	}
	return local
}

func (l *Link) forward(mesh sixlowpan.MeshHeader, payload []byte, next *Neighbor, class mac.Class) {
	var buffer [8]byte
	header := mesh.Append(buffer[:0])
	e := envelope{src: l.ownAddr(), dst: next.Addr()}
	if tag, isFragment := sixlowpan.FragmentTag(payload); isFragment {
		e.fragmentOf, class = datagramID{valid: true, origin: mesh.Origin, tag: tag}, mac.Data
	}
	switch {
	case len(header)+len(payload) > l.room(&e):
		l.count.forwardTooBig.Inc()
		return
	case l.broken.has(e.fragmentOf, l.loop.Now()):
		l.count.forwardBroken.Inc()
		return
	}
	var child *Neighbor
	if next.sleepy {
		child = next
	}
	p := l.newPacket(child, class, uint32(mesh.Origin)<<16|uint32(mesh.Final), e)
	p.AddFrame(header, payload)
	if l.enqueue(child, p) {
		l.count.forwarded.Inc()
	}
}

type datagramID struct {
	valid  bool
	origin mac.ShortAddr
	tag    uint16
}

// brokenDatagrams are the forwarded ones that lately lost a fragment, so that the rest would waste air.
type brokenDatagrams struct {
	entries [maxBroken]struct {
		id    datagramID
		until time.Duration
	}
	oldest int
}

func (b *brokenDatagrams) add(id datagramID, now time.Duration) {
	if !b.has(id, now) {
		b.entries[b.oldest].id, b.entries[b.oldest].until = id, now+brokenTime
		b.oldest = (b.oldest + 1) % maxBroken
	}
}

func (b *brokenDatagrams) has(id datagramID, now time.Duration) bool {
	for i := 0; id.valid && i < maxBroken; i++ {
		if b.entries[i].id == id && now < b.entries[i].until {
			return true
		}
	}
	return false
}
