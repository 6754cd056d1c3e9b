package sixlowpan

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/brd-mesh/brd/internal/ip6"
)

// threadFollowing covers a tunnelled multicast datagram. OpenThread refuses deep nesting, and also a
// compressed mobility header.
const threadFollowing = 3

// compressor writes the shortest headers that one receiver understands.
type compressor struct {
	contexts *contextTable
	// usable is the mask of the contexts that the receiver knows.
	usable uint16
	// extended allows what RIOT or Contiki-NG would drop or misread: compressed extension and inner
	// IPv6 headers, the unicast-prefix-based multicast form, and long first fragments.
	extended bool
}

// compressed is the start of a packet in its 6LoWPAN form.
type compressed struct {
	bytes []byte
	// covered is how many bytes of the packet it stands for, a multiple of 8.
	covered int
	// following counts the headers after the first that are compressed.
	following int
}

// compress appends to buf the headers of a packet that passed isIPv6. Of those after the first, it
// compresses at most limit.
func (c compressor) compress(buf, packet []byte, env envelope, limit int) compressed {
	if len(packet) == ip6.HeaderLen && !c.extended {
		// Contiki-NG drops an IPHC header that nothing follows.
		return compressed{bytes: append(append(buf, dispatchIPv6), packet...), covered: ip6.HeaderLen}
	}
	out := compressed{bytes: buf}
	for protocol := uint8(ip6.ProtoIPv6); protocol != ip6.ProtoUDP; out.following++ {
		header := packet[out.covered:]
		next, length := header[0], extensionLen(header)
		if protocol == ip6.ProtoIPv6 {
			next, length = header[6], ip6.HeaderLen
		}
		out.covered += length
		nextElided := out.following < limit && c.canCompress(next, header[length:])
		if env.dialect == toThread && (next == protoMobility || out.following == threadFollowing) {
			nextElided = false
		}
		if protocol == ip6.ProtoIPv6 {
			out.bytes, env = c.appendIPHC(out.bytes, header, env, nextElided)
		} else {
			out.bytes = appendExtension(out.bytes, protocol, header[:length], nextElided)
		}
		if !nextElided {
			return out
		}
		if protocol = next; protocol == ip6.ProtoIPv6 {
			out.bytes = append(out.bytes, nhcIPv6)
		}
	}
	out.bytes = appendUDP(out.bytes, packet[out.covered:])
	out.covered += udpHeaderLen
	return out
}

// canCompress reports whether the receiver would restore the header at the start of rest exactly.
//
// A fragment header stays inline: its compressed form is no shorter, stacks disagree about its length
// byte, and the lengths in the headers behind it cannot be inferred.
func (c compressor) canCompress(protocol uint8, rest []byte) bool {
	switch protocol {
	case ip6.ProtoUDP:
		return len(rest) >= udpHeaderLen && int(binary.BigEndian.Uint16(rest[4:])) == len(rest)
	case ip6.ProtoIPv6:
		return c.extended && isIPv6(rest)
	case ip6.ProtoHopByHop, ip6.ProtoRouting, ip6.ProtoDestOpts, protoMobility:
		return c.extended && len(rest) >= unit && extensionLen(rest) <= len(rest) &&
			len(extensionBody(protocol, rest[:extensionLen(rest)])) <= math.MaxUint8
	default:
		return false
	}
}

// appendIPHC compresses one IPv6 header (RFC 6282, section 3.1), and returns what it implies for a
// header inside it.
func (c compressor) appendIPHC(b, header []byte, env envelope, nextElided bool) ([]byte, envelope) {
	src, dst := addressFrom(header[8:]), addressFrom(header[24:])
	srcForm, dstForm := c.sourceForm(src, env.src), c.destinationForm(dst, env.dst)

	start := len(b)
	b = append(b, dispatchIPHC, byte(srcForm.mode<<4|dstForm.mode))
	if ids := srcForm.context<<4 | dstForm.context; ids != 0 {
		b[start+1] |= iphcContextByte
		b = append(b, ids)
	}
	b, traffic := appendTraffic(b, binary.BigEndian.Uint32(header))
	b[start] |= traffic
	if nextElided {
		b[start] |= iphcNextElided
	} else {
		b = append(b, header[6])
	}
	if code := slices.Index(hopLimits[:], header[7]); code > 0 {
		b[start] |= byte(code)
	} else {
		b = append(b, header[7])
	}
	b = srcForm.mode.appendInline(b, header[8:24])
	b = dstForm.mode.appendInline(b, header[24:40])
	return b, env.inside(src, dst)
}

func (c compressor) sourceForm(a address, implied impliedIID) addressForm {
	if a == (address{}) {
		return addressForm{mode: modeUnspecified}
	}
	return c.contexts.unicastForm(a, implied, c.usable)
}

func (c compressor) destinationForm(a address, implied impliedIID) addressForm {
	switch {
	case !a.isMulticast():
		return c.contexts.unicastForm(a, implied, c.usable)
	case c.extended:
		return c.contexts.multicastForm(a, c.usable)
	default:
		return c.contexts.multicastForm(a, 0)
	}
}

// appendTraffic compresses the first word of an IPv6 header and returns the TF bits. On the air ECN
// comes before DSCP (RFC 6282, section 3.2.1).
func appendTraffic(b []byte, word uint32) ([]byte, byte) {
	dscp, ecn, flow := byte(word>>22)&0x3f, byte(word>>20)<<6, word&0xfffff
	switch {
	case flow == 0 && dscp|ecn == 0:
		return b, trafficElided
	case flow == 0:
		return append(b, ecn|dscp), trafficNoFlow
	case dscp == 0:
		return append(b, ecn|byte(flow>>16), byte(flow>>8), byte(flow)), trafficNoDSCP
	default:
		return append(b, ecn|dscp, byte(flow>>16), byte(flow>>8), byte(flow)), trafficInline
	}
}

func extensionLen(header []byte) int { return (int(header[1]) + 1) * unit }

// appendExtension compresses one extension header (RFC 6282, section 4.2).
func appendExtension(b []byte, protocol uint8, header []byte, nextElided bool) []byte {
	id := nhcExtension | byte(slices.Index(extensionProtocols[:], protocol))<<1
	if nextElided {
		b = append(b, id|nhcNextElided)
	} else {
		b = append(b, id, header[0])
	}
	body := extensionBody(protocol, header)
	return append(append(b, byte(len(body))), body...)
}

// extensionBody returns what follows the length byte, less a last option that is the very padding
// which the receiver puts back.
func extensionBody(protocol uint8, header []byte) []byte {
	body := header[2:]
	if !hasOptions(protocol) {
		return body
	}
	last := 0
	for at := 0; at < len(body); at++ {
		last = at
		if body[at] != optionPad1 && at+1 < len(body) {
			at += 1 + int(body[at+1])
		}
	}
	var padding [unit]byte
	if n := len(body) - last; n < unit && slices.Equal(body[last:], appendPadding(padding[:0], n)) {
		return body[:last]
	}
	return body
}

// appendPadding appends one option of n bytes, where n is below 8 (RFC 8200, section 4.2).
func appendPadding(b []byte, n int) []byte {
	padding := [unit]byte{optionPad1}
	if n > 1 {
		padding[0], padding[1] = optionPadN, byte(n-2)
	}
	return append(b, padding[:n]...)
}

// appendUDP compresses a UDP header. The checksum stays, since only the application may waive it
// (RFC 6282, section 4.3.2).
func appendUDP(b, header []byte) []byte {
	src, dst := binary.BigEndian.Uint16(header), binary.BigEndian.Uint16(header[2:])
	switch {
	case src&0xfff0 == nibblePortBase && dst&0xfff0 == nibblePortBase:
		b = append(b, nhcUDP|nhcNibblePorts, header[1]<<4|header[3]&0x0f)
	case dst&0xff00 == shortPortBase:
		b = append(b, nhcUDP|nhcShortDstPort, header[0], header[1], header[3])
	case src&0xff00 == shortPortBase:
		b = append(b, nhcUDP|nhcShortSrcPort, header[1], header[2], header[3])
	default:
		b = append(append(b, nhcUDP), header[:4]...)
	}
	return append(b, header[6:udpHeaderLen]...)
}
