package link

import (
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
)

// envelope is what a queued packet's frames have in common. It is the packet's Note.
type envelope struct {
	src, dst mac.Addr
	security Security
	kek      *mac.CCM
	channel  uint8
	otherPAN bool
	pan      mac.PANID
	token    uint64
	// fragmentOf is set for a forwarded fragment.
	fragmentOf datagramID

	// repeat is the first unsent frame as it was last sent, and order its place among all frames sent.
	repeat []byte
	order  uint64
}

func envelopeOf(p *mac.Packet) *envelope { return p.Note.(*envelope) }

// newPacket returns a packet for the queue of a sleepy child, or for the direct one if that is nil.
func (l *Link) newPacket(child *Neighbor, class mac.Class, flow uint32, e envelope) *mac.Packet {
	hop := e.dst
	if child != nil {
		hop = child.ext.Addr()
	}
	p := l.queueOf(child).NewPacket(hop, class, flow)
	if p.Note == nil {
		p.Note = new(envelope)
	}
	note := envelopeOf(p)
	e.repeat = note.repeat[:0]
	*note = e
	return p
}

func (l *Link) queueOf(child *Neighbor) *mac.Queue {
	if child != nil {
		return child.mailbox.queue
	}
	return l.direct
}

func (l *Link) enqueue(child *Neighbor, p *mac.Packet) bool {
	l.adding = p
	queued := l.queueOf(child).Add(p, l.loop.Now())
	l.adding = nil
	if child != nil {
		child.tend()
	}
	l.transmitNext()
	return queued
}

func (l *Link) directDropped(p *mac.Packet, stale bool) {
	if stale {
		l.count.txStale.Inc()
	} else {
		l.count.txQueueFull.Inc()
	}
	l.ended(p, mac.Dropped)
}

// header returns a data frame without its sequence number and payload.
func (l *Link) header(e *envelope) mac.Frame {
	f := mac.Frame{
		Type: mac.TypeData, Version: mac.Version2006, AckRequest: !e.dst.IsBroadcast(), PANCompression: !e.otherPAN,
		DstPAN: l.config.PAN, Dst: e.dst, SrcPAN: l.config.PAN, Src: e.src, Security: securityHeaders[e.security],
	}
	if e.otherPAN {
		f.DstPAN = e.pan
	}
	return f
}

func (l *Link) room(e *envelope) int {
	f := l.header(e)
	return f.Room()
}

// ownAddr returns the short address if there is one, or else the extended one.
func (l *Link) ownAddr() mac.Addr {
	if l.config.Short < mac.NoShortAddr {
		return l.config.Short.Addr()
	}
	return l.config.Ext.Addr()
}

// Send queues an IPv6 packet for a next hop, which need not be a Neighbor, or for the broadcast address,
// and reports whether it did. It neither keeps nor changes the bytes. A packet for a sleepy neighbour, by
// either address, waits for its poll or CSL window. A broadcast does not reach sleepy neighbours.
//
// The frame's source is the extended address if the packet's source is the link-local address made from it
// or there is no short address, and the short address otherwise.
func (l *Link) Send(packet []byte, to mac.Addr, o SendOptions) bool {
	switch {
	case l.stopped || !l.configured || to == mac.Addr{} || o.Security >= securityCount || o.Class > mac.Control:
		l.count.txInvalid.Inc()
		return false
	case o.Security == KEK && l.kek == nil || (o.Security == Secured || o.Security == MLE) && !l.keys.Keyed():
		l.count.txNoKey.Inc()
		return false
	}
	var child *Neighbor
	if n := l.neighbors[to]; n != nil && n.sleepy && !o.Direct {
		child = n
	}
	p := l.newPacket(child, o.Class, o.Flow, l.envelopeFor(packet, to, &o))
	e := envelopeOf(p)
	encoded := l.encode(p, packet, o.Mesh)
	if encoded && o.Security == MLE && p.Unsent() > 1 {
		// Anyone could spoil unsecured fragments, so Thread devices do not take them.
		secured := *e
		secured.security = Secured
		l.queueOf(child).Release(p)
		p = l.newPacket(child, o.Class, o.Flow, secured)
		encoded = l.encode(p, packet, o.Mesh)
	}
	if !encoded {
		l.queueOf(child).Release(p)
		return false
	}
	return l.enqueue(child, p)
}

// SendToSleepy queues a multicast packet for each of these sleepy neighbours. The Token is ignored.
func (l *Link) SendToSleepy(packet []byte, children []*Neighbor, o SendOptions) {
	o.Token = 0
	for _, n := range children {
		if n.sleepy && !n.removed {
			l.Send(packet, n.Addr(), o)
		}
	}
}

func (l *Link) envelopeFor(packet []byte, to mac.Addr, o *SendOptions) envelope {
	const sourceIID = 16
	e := envelope{src: l.ownAddr(), dst: to, security: o.Security, channel: o.Channel, token: o.Token}
	ext := l.config.Ext.Addr()
	if o.Security == KEK || o.Mesh.HopsLeft == 0 && len(packet) >= sourceIID+8 && [8]byte(packet[sourceIID:]) == sixlowpan.IID(ext) {
		e.src = ext
	}
	switch {
	case o.HasPAN:
		e.pan, e.otherPAN = o.PAN, o.PAN != l.config.PAN
	case o.Security == Announce:
		e.pan, e.otherPAN = mac.BroadcastPAN, l.config.PAN != mac.BroadcastPAN
	}
	switch o.Security {
	case KEK:
		e.kek = l.kek
	case MLE:
		e.security = Unsecured
	}
	if e.channel == l.config.Channel {
		e.channel = 0
	}
	return e
}

func (l *Link) encode(p *mac.Packet, packet []byte, mesh Mesh) bool {
	e := envelopeOf(p)
	encoding := sixlowpan.Encoding{Src: e.src, Dst: e.dst, Room: l.room(e), Mesh: sixlowpan.MeshHeader(mesh)}
	if e.security == Secured { // only members know the contexts
		encoding.Contexts = l.contexts
	}
	return l.codec.Encode(p, packet, encoding)
}
