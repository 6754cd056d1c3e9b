package ip6

import "encoding/binary"

// Header is a place in a packet's chain of headers.
type Header struct {
	Proto uint8
	// Start is the offset of the header's first byte.
	Start int
	// link is the offset of the Next Header field that names it.
	link int
}

// isExtension leaves out the Fragment header: what follows that may be the middle of anything.
func (h Header) isExtension() bool {
	return h.Proto == ProtoHopByHop || h.Proto == ProtoRouting || h.Proto == ProtoDestOpts
}

// First returns what follows the fixed header.
func (p Packet) First() Header { return Header{Proto: p[6], Start: HeaderLen, link: 6} }

// Next returns what follows the extension header h.
func (p Packet) Next(h Header) Header {
	return Header{Proto: p[h.Start], Start: h.Start + p.extensionLen(h), link: h.Start}
}

func (p Packet) extensionLen(h Header) int { return 8 + 8*int(p[h.Start+1]) }

// Extension returns the bytes of the extension header h.
func (p Packet) Extension(h Header) []byte { return p[h.Start : h.Start+p.extensionLen(h)] }

// Find returns the first extension header of a kind.
func (p Packet) Find(proto uint8) (Header, bool) {
	for h := p.First(); h.isExtension(); h = p.Next(h) {
		if h.Proto == proto {
			return h, true
		}
	}
	return Header{}, false
}

// Upper returns the upper-layer message, or the Fragment header of a fragment.
func (p Packet) Upper() Header {
	h := p.First()
	for h.isExtension() {
		h = p.Next(h)
	}
	return h
}

// AfterHopByHop returns the place where a Routing or Fragment header belongs.
func (p Packet) AfterHopByHop() Header {
	h := p.First()
	if h.Proto == ProtoHopByHop {
		return p.Next(h)
	}
	return h
}

// Remove cuts out the extension header h, in place. The packet must not be used afterwards.
func (p Packet) Remove(h Header) Packet {
	size := p.extensionLen(h)
	p[h.link] = p[h.Start]
	copy(p[size:], p[:h.Start])
	p = p[size:]
	p.setLength()
	return p
}

// Insert copies the packet to buffer with an extension header before h, and fills in that header's
// Next Header field. The buffer must not overlap the packet.
func (p Packet) Insert(buffer []byte, h Header, proto uint8, extension []byte) Packet {
	out := Packet(append(append(append(buffer[:0], p[:h.Start]...), extension...), p[h.Start:]...))
	out[h.link], out[h.Start] = proto, h.Proto
	out.setLength()
	return out
}

const (
	fragmentLen   = 8
	moreFragments = 1
)

// Split cuts a packet, or a fragment of one, into fragments of at most mtu bytes (RFC 8200, section
// 4.5), each built in buffer. It reports false if there is no room for data.
func (p Packet) Split(buffer []byte, mtu int, id uint32, emit func(Packet)) bool {
	h := p.AfterHopByHop()
	proto, data, offsetAndMore := h.Proto, p[h.Start:], uint16(0)
	if h.Proto == ProtoFragment {
		if len(data) < fragmentLen {
			return false
		}
		proto, offsetAndMore = data[0], binary.BigEndian.Uint16(data[2:])
		id, data = binary.BigEndian.Uint32(data[4:]), data[fragmentLen:]
	}
	room := (mtu - h.Start - fragmentLen) &^ 7
	if room <= 0 {
		return false
	}
	for len(data) > 0 {
		size, field := len(data), offsetAndMore
		if size > room {
			size, field = room, field|moreFragments
		}
		out := append(append(buffer[:0], p[:h.Start]...), proto, 0)
		out = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(out, field), id)
		out = append(out, data[:size]...)
		out[h.link] = ProtoFragment
		Packet(out).setLength()
		emit(out)
		data, offsetAndMore = data[size:], offsetAndMore+uint16(size)
	}
	return true
}
