package sixlowpan

import (
	"errors"
	"net/netip"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/mac"
)

// Handler gets a link's events. It may call Send from any of them.
type Handler interface {
	// Heard reports each data frame that the MAC accepted, before what the frame holds is looked at.
	Heard(from mac.Addr, info mac.RxInfo)
	// Received hands over an IPv6 packet whose version and payload length are right. The handler may
	// change its bytes, but not keep them. If it came with a mesh header, from is that header's origin.
	Received(packet []byte, from mac.Addr)
	// Transmitted reports a unicast frame that was acknowledged, or ran out of attempts.
	Transmitted(dst mac.Addr, attempts int, acked bool)
	// Undelivered hands back, for the length of the call, a packet that dst did not acknowledge.
	Undelivered(dst mac.Addr, packet []byte)
	RadioChanged(up bool)
}

// SendOptions says how a packet is queued, and what its receiver understands. Every stack takes what
// the zero value sends.
type SendOptions struct {
	Class mac.Class
	// Flow names the packets that share a turn in the MAC's queue.
	Flow uint32
	// Contexts has bit n set if the receiver knows context n.
	Contexts uint16
	// Extended says that the receiver takes compressed extension and inner IPv6 headers, elided padding,
	// the unicast-prefix-based multicast form, and first fragments that expand to any size.
	Extended bool
}

// Link sends and receives IPv6 packets over one hop. Every call is made under the loop's lock.
type Link struct {
	mac        *mac.MAC
	self       mac.Addr
	contexts   contextTable
	fragmenter fragmenter

	malformed, tooBig *stats.Counter
}

// NewLink returns a link that has made itself m's handler.
func NewLink(env mesh.Env, m *mac.MAC, h Handler) *Link {
	l := &Link{
		mac:  m,
		self: m.Ext().Addr(),
		// A neighbour may still hold fragments from before a restart.
		fragmenter: fragmenter{tag: uint16(env.Loop.Rand().Uint32())},
		malformed:  env.Stats.Counter("sixlowpan_tx_malformed"),
		tooBig:     env.Stats.Counter("sixlowpan_tx_too_big"),
	}
	m.SetHandler(macEvents{Handler: h, receiver: newReceiver(env.Loop, env.Stats, l.self, &l.contexts)})
	return l
}

// SetContext sets context id to an IPv6 prefix of any length, or removes it if given the zero prefix.
// Every context is used for receiving. An id above 15 has no effect.
func (l *Link) SetContext(id uint8, prefix netip.Prefix) { l.contexts.set(id, prefix) }

// Send queues an IPv6 packet of at most 2047 bytes for a neighbour or the broadcast address, and
// reports whether it did. It neither keeps nor changes the bytes.
func (l *Link) Send(packet []byte, to mac.Addr, o SendOptions) bool {
	env := linkEnvelope(l.self, to)
	if to.IsBroadcast() {
		// Stacks differ in the identifier that they make of it.
		env.dst.known = false
	}
	c := compressor{contexts: &l.contexts, usable: o.Contexts, extended: o.Extended}
	if err := l.fragmenter.begin(packet, c, env, l.mac.Room(to)); err != nil {
		if errors.Is(err, errNotIPv6) {
			l.malformed.Inc()
		} else {
			l.tooBig.Inc()
		}
		return false
	}
	p := l.mac.NewPacket(to, o.Class, o.Flow)
	for prefix, data, ok := l.fragmenter.next(); ok; prefix, data, ok = l.fragmenter.next() {
		p.AddFrame(prefix, data)
	}
	if !to.IsBroadcast() {
		p.Keep(packet)
	}
	return l.mac.Send(p)
}

// macEvents turns frames into packets, and passes the MAC's other events on as they are.
type macEvents struct {
	Handler
	receiver *receiver
}

func (e macEvents) Received(f *mac.Frame, info mac.RxInfo) {
	e.Heard(f.Src, info)
	if packet, from := e.receiver.receive(f.Payload, f.Src, f.Dst); packet != nil {
		e.Handler.Received(packet, from)
	}
}
