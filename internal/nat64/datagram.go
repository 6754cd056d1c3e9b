package nat64

import (
	"encoding/binary"
	"net/netip"

	"github.com/brd-mesh/brd/internal/ip6"
)

const (
	header4Len = 20
	// growth is what a packet gains on its way into the mesh.
	growth     = ip6.HeaderLen - header4Len
	protoICMP4 = 1

	dontFragment4, moreFragments4, offsetMask4 = 0x4000, 0x2000, 0x1fff
)

var be = binary.BigEndian

// datagram is an IP packet of either version, without its options and extension headers.
type datagram struct {
	src, dst               netip.Addr
	proto, hopLimit, class uint8
	// length is that of the payload, which is shorter where an ICMP error quotes the packet.
	length  int
	payload []byte

	id     uint32
	offset int
	more   bool
	// unsplittable is IPv4's Don't Fragment flag.
	unsplittable bool
}

func (d *datagram) isFragment() bool { return d.more || d.offset > 0 }

// parse4 reads an IPv4 packet, or the beginning of one that an error quotes.
func parse4(b []byte, quoted bool) (d datagram, ok bool) {
	if len(b) < header4Len || b[0]>>4 != 4 {
		return d, false
	}
	start, end, fragment := 4*int(b[0]&0xf), int(be.Uint16(b[2:])), be.Uint16(b[6:])
	if start < header4Len || start > min(end, len(b)) {
		return d, false
	}
	if !quoted && (end != len(b) || ip6.Fold(ip6.Sum(b[:start])) != 0xffff || hasSourceRoute(b[header4Len:start])) {
		return d, false
	}
	return datagram{
		src: netip.AddrFrom4([4]byte(b[12:])), dst: netip.AddrFrom4([4]byte(b[16:])),
		proto: b[9], hopLimit: b[8], class: b[1], length: end - start, payload: b[start:min(end, len(b))],
		id: uint32(be.Uint16(b[4:])), offset: 8 * int(fragment&offsetMask4), more: fragment&moreFragments4 != 0,
		unsplittable: fragment&dontFragment4 != 0,
	}, true
}

// hasSourceRoute finds the only options that a translator may not ignore (RFC 7915, section 4.1).
func hasSourceRoute(options []byte) bool {
	const end, noOperation, loose, strict = 0, 1, 131, 137
	for len(options) > 1 && options[0] != end {
		switch options[0] {
		case loose, strict:
			return true
		case noOperation:
			options = options[1:]
		default:
			options = options[min(max(int(options[1]), 2), len(options)):]
		}
	}
	return false
}

// parse6 is parse4 for IPv6.
func parse6(b []byte, quoted bool) (d datagram, ok bool) {
	if len(b) < ip6.HeaderLen || b[0]>>4 != 6 {
		return d, false
	}
	p, end := ip6.Packet(b), ip6.HeaderLen+int(be.Uint16(b[4:]))
	if !quoted && end != len(b) {
		return d, false
	}
	d = datagram{
		src: p.Src(), dst: p.Dst(), proto: b[6], hopLimit: p.HopLimit(), class: uint8(be.Uint16(b) >> 4),
		length: end - ip6.HeaderLen, payload: b[ip6.HeaderLen:min(end, len(b))],
	}
	for d.proto == ip6.ProtoHopByHop || d.proto == ip6.ProtoRouting || d.proto == ip6.ProtoDestOpts {
		// A route with segments left does not end here (RFC 7915, section 5.1).
		if len(d.payload) < 8 || !quoted && d.proto == ip6.ProtoRouting && d.payload[3] != 0 || !d.skip(8+8*int(d.payload[1])) {
			return d, false
		}
	}
	if h := d.payload; d.proto == ip6.ProtoFragment {
		if !d.skip(8) {
			return d, false
		}
		d.offset, d.more, d.id = int(be.Uint16(h[2:])&^7), h[3]&1 != 0, be.Uint32(h[4:])
	}
	return d, true
}

// skip passes an IPv6 extension header.
func (d *datagram) skip(size int) bool {
	if size > len(d.payload) {
		return false
	}
	d.proto, d.payload, d.length = d.payload[0], d.payload[size:], d.length-size
	return true
}

// appendHeader adds the header of a whole packet, in the version of the addresses. IPv4's leaves Don't
// Fragment clear, as a mesh cannot send packets below 1280 bytes on request (RFC 7915, section 5.1).
func (d *datagram) appendHeader(b []byte) []byte {
	start := len(b)
	if d.src.Is6() {
		b = ip6.Append(b, d.src, d.dst, d.proto, d.hopLimit)
		be.PutUint16(b[start:], 6<<12|uint16(d.class)<<4)
		be.PutUint16(b[start+4:], uint16(d.length))
		return b
	}
	src, dst := d.src.As4(), d.dst.As4()
	b = be.AppendUint16(append(b, 0x45, d.class), uint16(header4Len+d.length))
	b = append(be.AppendUint16(b, uint16(d.id)), 0, 0, d.hopLimit, d.proto, 0, 0)
	b = append(append(b, src[:]...), dst[:]...)
	be.PutUint16(b[start+10:], ^ip6.Fold(ip6.Sum(b[start:])))
	return b
}

// pseudoSum is what the header adds to the checksum of the payload.
func (d *datagram) pseudoSum() uint32 {
	if d.proto == protoICMP4 {
		return 0
	}
	return addressSum(d.src) + addressSum(d.dst) + uint32(d.length) + uint32(d.proto)
}

func (d *datagram) checksumOK() bool { return ip6.Fold(d.pseudoSum()+ip6.Sum(d.payload)) == 0xffff }

// addressSum serves IPv4 too: the 0xffff of its mapped form is a zero in this arithmetic.
func addressSum(a netip.Addr) uint32 {
	b := a.As16()
	return ip6.Sum(b[:])
}
