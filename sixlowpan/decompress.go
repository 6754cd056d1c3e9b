package sixlowpan

import (
	"encoding/binary"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/wire"
)

// expanded is a packet, or its first fragment, with the headers restored.
type expanded struct {
	bytes    []byte
	checksum elidedChecksum
}

// decompress expands a payload that starts with the IPv6 or IPHC dispatch, in buf's memory. The size
// is that of the fragment header, or 0 where the payload is the whole packet.
func decompress(buf, payload []byte, size int, env envelope, contexts *contextTable) (expanded, error) {
	d := decompressor{in: wire.NewReader(payload), out: expanded{bytes: buf[:0]}, size: size, contexts: contexts}
	var err error
	switch {
	case len(payload) == 0:
		err = wire.ErrTruncated
	case payload[0] == dispatchIPv6:
		d.in.Skip(1)
		err = d.rest()
	default:
		err = d.ipv6(env)
	}
	// Whatever else went wrong after the end of the input came from reading zeros.
	if truncated := d.in.Err(); truncated != nil {
		err = truncated
	}
	return d.out, err
}

// decompressor has a method for each header, which expands it and all that follows. So the packet's
// size is known by the time that a length field has to be filled.
type decompressor struct {
	in       wire.Reader
	out      expanded
	size     int
	contexts *contextTable
}

// enclosing is what a header needs to know of those before it, back to the nearest IPv6 header.
type enclosing struct {
	src, dst address
	env      envelope
	routing  []byte
}

// ipv6 expands an IPHC header (RFC 6282, section 3.1).
func (d *decompressor) ipv6(env envelope) error {
	first := d.in.U8()
	if first&dispatchIPHCMask != dispatchIPHC {
		return errDispatch
	}
	modes := d.in.U8()
	var ids uint8
	if modes&iphcContextByte != 0 {
		ids = d.in.U8()
	}
	word := readTraffic(&d.in, first&trafficMask)
	nextElided := first&iphcNextElided != 0
	var next uint8
	if !nextElided {
		next = d.in.U8()
	}
	hopLimit := hopLimits[first&iphcHopLimitSet]
	if hopLimit == 0 {
		hopLimit = d.in.U8()
	}
	src, err := d.contexts.readAddress(&d.in, addressForm{addressMode(modes >> 4 & 7), ids >> 4}, env.src)
	if err != nil {
		return err
	}
	dstForm := addressForm{addressMode(modes & 0x0f), ids & 0x0f}
	if dstForm.mode == modeUnspecified {
		return errReservedMode
	}
	dst, err := d.contexts.readAddress(&d.in, dstForm, env.dst)
	if err != nil {
		return err
	}

	start := len(d.out.bytes)
	b := append(binary.BigEndian.AppendUint32(d.out.bytes, word), 0, 0, next, hopLimit)
	d.out.bytes = dst.appendTo(src.appendTo(b))
	if err := d.following(nextElided, start+6, enclosing{src: src, dst: dst, env: env}); err != nil {
		return err
	}
	binary.BigEndian.PutUint16(d.out.bytes[start+4:], uint16(d.size-start-ip6.HeaderLen))
	return nil
}

// readTraffic returns the first word of the IPv6 header (RFC 6282, section 3.2.1).
func readTraffic(r *wire.Reader, mode uint8) uint32 {
	var class, flow uint32 // the class as on the air: ECN, then DSCP
	switch mode {
	case trafficInline:
		flow = r.U32()
		class = flow >> 24
	case trafficNoDSCP:
		flow = uint32(r.U8())<<16 | uint32(r.U16())
		class = flow >> 16 & 0xc0
	case trafficNoFlow:
		class = uint32(r.U8())
	}
	return 6<<28 | class&0x3f<<22 | class>>6<<20 | flow&0xfffff
}

// following expands what comes after a header. If that is compressed too, its protocol number goes
// to the offset nextField.
func (d *decompressor) following(isCompressed bool, nextField int, outer enclosing) error {
	if !isCompressed {
		return d.rest()
	}
	if len(d.out.bytes) > maxDatagram {
		return errTooBig
	}
	id := d.in.U8()
	eid := int(id >> 1 & 7)
	switch {
	case id&nhcUDPMask == nhcUDP:
		d.out.bytes[nextField] = ip6.ProtoUDP
		return d.udp(id, outer)
	case id&^nhcNextElided == nhcIPv6:
		// The NH bit must be zero here, but it says nothing, and RIOT sets it.
		d.out.bytes[nextField] = ip6.ProtoIPv6
		return d.ipv6(outer.env.inside(outer.src, outer.dst))
	case id&nhcExtensionMask == nhcExtension && eid < len(extensionProtocols):
		d.out.bytes[nextField] = extensionProtocols[eid]
		return d.extension(extensionProtocols[eid], id&nhcNextElided != 0, outer)
	default:
		return errNextHeader
	}
}

// extension expands an extension header (RFC 6282, section 4.2).
func (d *decompressor) extension(protocol uint8, nextElided bool, outer enclosing) error {
	var next uint8
	if !nextElided {
		next = d.in.U8()
	}
	length := int(d.in.U8())
	if protocol == ip6.ProtoFragment {
		// Some stacks send the length here, others the header's reserved byte.
		length = unit - 2
	}
	padding := -(2 + length) & (unit - 1)
	if padding != 0 && !hasOptions(protocol) {
		return errExtension
	}
	start := len(d.out.bytes)
	d.out.bytes = append(d.out.bytes, next, byte((2+length+padding)/unit-1))
	d.out.bytes = appendPadding(append(d.out.bytes, d.in.Bytes(length)...), padding)
	if protocol == ip6.ProtoRouting {
		outer.routing = d.out.bytes[start:]
	}
	return d.following(nextElided, start, outer)
}

// udp expands a UDP header (RFC 6282, section 4.3).
func (d *decompressor) udp(id uint8, outer enclosing) error {
	src, dst := readPorts(&d.in, id&nhcNibblePorts)
	start := len(d.out.bytes)
	var checksum uint16
	if id&nhcChecksumElided == 0 {
		checksum = d.in.U16()
	} else {
		final, err := finalDestination(outer.dst, outer.routing)
		if err != nil {
			return err
		}
		d.out.checksum = elidedChecksum{udpAt: start, src: outer.src, dst: final}
	}
	b := binary.BigEndian.AppendUint32(d.out.bytes, uint32(src)<<16|uint32(dst))
	d.out.bytes = binary.BigEndian.AppendUint16(append(b, 0, 0), checksum)
	if err := d.rest(); err != nil {
		return err
	}
	binary.BigEndian.PutUint16(d.out.bytes[start+4:], uint16(d.size-start))
	return nil
}

func readPorts(r *wire.Reader, mode uint8) (src, dst uint16) {
	switch mode {
	case nhcNibblePorts:
		both := uint16(r.U8())
		return nibblePortBase | both>>4, nibblePortBase | both&0x0f
	case nhcShortSrcPort:
		return shortPortBase | uint16(r.U8()), r.U16()
	case nhcShortDstPort:
		return r.U16(), shortPortBase | uint16(r.U8())
	default:
		return r.U16(), r.U16()
	}
}

// rest copies what is not compressed, and settles the packet's size.
func (d *decompressor) rest() error {
	d.out.bytes = append(d.out.bytes, d.in.Rest()...)
	switch n := len(d.out.bytes); {
	case n > maxDatagram:
		return errTooBig
	case d.size == 0:
		d.size = n
	case n > d.size:
		return errFragment
	}
	return nil
}
