package sixlowpan

import (
	"errors"
	"net/netip"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/mac"
)

// MeshHeader is a mesh header with short addresses, the only kind that Thread has.
type MeshHeader struct {
	HopsLeft      uint8
	Origin, Final mac.ShortAddr
}

// CutMeshHeader returns the header that a payload begins with, if any, and what follows it. Decode
// refuses a payload whose mesh header is cut short or of another kind.
func CutMeshHeader(payload []byte) (h MeshHeader, rest []byte, found bool) {
	if !isMesh(payload) {
		return MeshHeader{}, payload, false
	}
	general, rest, err := parseMesh(payload)
	origin, shortOrigin := general.origin.Short()
	final, shortFinal := general.final.Short()
	if err != nil || !shortOrigin || !shortFinal {
		return MeshHeader{}, payload, false
	}
	return MeshHeader{HopsLeft: general.hopsLeft, Origin: origin, Final: final}, rest, true
}

// Append appends the header.
func (h MeshHeader) Append(b []byte) []byte {
	return meshHeader{hopsLeft: h.HopsLeft, origin: h.Origin.Addr(), final: h.Final.Addr()}.appendTo(b)
}

// FragmentTag returns the datagram tag of a payload, after any mesh header, that is a fragment.
func FragmentTag(payload []byte) (tag uint16, found bool) {
	if !isFragment(payload) {
		return 0, false
	}
	h, _, err := parseFragment(payload)
	return h.tag, err == nil
}

// ThreadCodec turns packets into frame payloads as Thread devices take them, for a link layer that
// forwards below IP and so handles mesh headers itself.
type ThreadCodec struct {
	env        mesh.Env
	contexts   contextTable
	fragmenter fragmenter

	malformed, tooBig *stats.Counter
}

// NewThreadCodec returns a codec without contexts.
func NewThreadCodec(env mesh.Env) *ThreadCodec {
	return &ThreadCodec{
		env:        env,
		fragmenter: fragmenter{tag: uint16(env.Loop.Rand().Uint32())},
		malformed:  env.Stats.Counter("sixlowpan_tx_malformed"),
		tooBig:     env.Stats.Counter("sixlowpan_tx_too_big"),
	}
}

// SetContext is like Link.SetContext.
func (c *ThreadCodec) SetContext(id uint8, prefix netip.Prefix) { c.contexts.set(id, prefix) }

// Encoding says what surrounds the payloads of a packet.
type Encoding struct {
	// Src and Dst are the frame's, and Room is for its payload.
	Src, Dst mac.Addr
	Room     int
	// Mesh goes before each payload, unless its HopsLeft is 0.
	Mesh MeshHeader
	// Contexts has bit n set if context n may be used.
	Contexts uint16
}

// Encode adds the frames of an IPv6 packet to p, or counts why not and returns false.
func (c *ThreadCodec) Encode(p *mac.Packet, packet []byte, e Encoding) bool {
	var buffer [8]byte
	header := buffer[:0]
	if e.Mesh.HopsLeft > 0 {
		header, e.Src, e.Dst = e.Mesh.Append(header), e.Mesh.Origin.Addr(), e.Mesh.Final.Addr()
	}
	env := linkEnvelope(e.Src, e.Dst)
	env.dialect, env.dst.known = toThread, !e.Dst.IsBroadcast()
	err := c.fragmenter.begin(packet, compressor{contexts: &c.contexts, usable: e.Contexts, extended: true}, env, e.Room-len(header))
	if errors.Is(err, errNotIPv6) {
		c.malformed.Inc()
	} else if err != nil {
		c.tooBig.Inc()
	}
	for prefix, data, ok := c.fragmenter.next(); ok; prefix, data, ok = c.fragmenter.next() {
		p.AddFrame(header, prefix, data)
	}
	return err == nil
}

// Decoder turns payloads into packets. The fragments that different decoders get never meet.
type Decoder struct{ receiver *receiver }

// NewDecoder returns a decoder that follows the codec's contexts.
func (c *ThreadCodec) NewDecoder() *Decoder {
	r := newReceiver(c.env.Loop, c.env.Stats, mac.Addr{}, &c.contexts)
	r.dialect = fromThread
	return &Decoder{r}
}

// Decode returns the packet that a payload holds or completes, if any. It is valid until the next call.
// Src and dst are those of the mesh header, which the payload no longer has, or else of the frame.
func (d *Decoder) Decode(payload []byte, src, dst, sender mac.Addr) []byte {
	f := fragment{src: src, dst: dst, sender: sender}
	payload, err := f.cutHeader(payload)
	return d.receiver.finish(&f, payload, err)
}

// Peek is like Decode, but returns the start of a packet from its first fragment and keeps nothing.
func (d *Decoder) Peek(payload []byte, src, dst mac.Addr) []byte {
	f := fragment{src: src, dst: dst}
	payload, err := f.cutHeader(payload)
	if err != nil || f.offset > 0 {
		return nil
	}
	start, err := d.receiver.expand(&f, payload)
	if err != nil || len(start.bytes) < ip6.HeaderLen {
		return nil
	}
	return start.bytes
}
