package sixlowpan

import (
	"errors"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

var (
	errNotForUs  = errors.New("sixlowpan: mesh header names another node")
	errFloodCopy = errors.New("sixlowpan: copy of a flooded frame")
)

// receiver turns frame payloads into packets, for a node that does not forward below IP.
type receiver struct {
	loop       *loop.Loop
	self       mac.Addr
	dialect    dialect
	contexts   *contextTable
	reassembly *reassembler
	floods     floodFilter
	buf        [maxDatagram]byte

	malformed, unsupported, unknownContext, notForUs, floodCopies *stats.Counter
}

func newReceiver(l *loop.Loop, counters *stats.Set, self mac.Addr, contexts *contextTable) *receiver {
	return &receiver{
		loop:           l,
		self:           self,
		contexts:       contexts,
		reassembly:     newReassembler(l, counters),
		malformed:      counters.Counter("sixlowpan_rx_malformed"),
		unsupported:    counters.Counter("sixlowpan_rx_unsupported"),
		unknownContext: counters.Counter("sixlowpan_rx_unknown_context"),
		notForUs:       counters.Counter("sixlowpan_rx_mesh_not_for_us"),
		floodCopies:    counters.Counter("sixlowpan_rx_broadcast_duplicate"),
	}
}

// receive returns the packet that a frame holds or completes, if any, and the link address of its
// origin. The packet is valid until the next call.
func (r *receiver) receive(payload []byte, src, dst mac.Addr) (packet []byte, origin mac.Addr) {
	f := fragment{src: src, dst: dst, sender: src}
	payload, err := r.unwrap(&f, payload)
	packet = r.finish(&f, payload, err)
	return packet, f.src
}

// finish takes what follows a frame's fragment header, or counts the error from before.
func (r *receiver) finish(f *fragment, payload []byte, err error) (packet []byte) {
	if err == nil {
		packet, err = r.assemble(f, payload)
	}
	if packet != nil && !isIPv6(packet) {
		err = errNotIPv6
	}
	if err != nil {
		r.counterFor(err).Inc()
		return nil
	}
	return packet
}

// unwrap reads the mesh, broadcast and fragment headers into f, and returns what follows. Each may be
// absent, but their order is fixed (RFC 4944, section 5).
func (r *receiver) unwrap(f *fragment, payload []byte) (_ []byte, err error) {
	if isMesh(payload) {
		var mesh meshHeader
		if mesh, payload, err = parseMesh(payload); err != nil {
			return nil, err
		}
		if mesh.final != r.self && !mesh.isFlooded() {
			return nil, errNotForUs
		}
		f.src, f.dst = mesh.origin, mesh.final
	}
	var broadcast broadcastHeader
	numbered := isBroadcast(payload)
	if numbered {
		if broadcast, payload, err = parseBroadcast(payload); err != nil {
			return nil, err
		}
	}
	if payload, err = f.cutHeader(payload); err != nil {
		return nil, err
	}
	if numbered && r.floods.isCopy(floodedFrame{f.src, broadcast.sequence, f.offset}, r.loop.Now()) {
		return nil, errFloodCopy
	}
	return payload, nil
}

// cutHeader reads the fragment header, if there is one, and returns what follows.
func (f *fragment) cutHeader(payload []byte) (_ []byte, err error) {
	if isFragment(payload) {
		f.fragmentHeader, payload, err = parseFragment(payload)
	}
	return payload, err
}

// assemble returns nil while fragments are missing.
func (r *receiver) assemble(f *fragment, payload []byte) (_ []byte, err error) {
	if f.offset > 0 {
		f.bytes = payload
	} else if f.expanded, err = r.expand(f, payload); err != nil {
		return nil, err
	}
	if f.size > 0 {
		return r.reassembly.add(f)
	}
	f.checksum.restore(f.bytes)
	return f.bytes, nil
}

func (r *receiver) expand(f *fragment, payload []byte) (expanded, error) {
	env := linkEnvelope(f.src, f.dst)
	env.dialect = r.dialect
	return decompress(r.buf[:], payload, f.size, env, r.contexts)
}

func (r *receiver) counterFor(err error) *stats.Counter {
	switch {
	case errors.Is(err, errDispatch), errors.Is(err, errNextHeader), errors.Is(err, errRoutingType):
		return r.unsupported
	case errors.Is(err, errUnknownContext):
		return r.unknownContext
	case errors.Is(err, errNotForUs):
		return r.notForUs
	case errors.Is(err, errFloodCopy):
		return r.floodCopies
	default:
		return r.malformed
	}
}
