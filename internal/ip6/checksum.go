package ip6

import "encoding/binary"

// Sum adds up b as 16-bit words, for an Internet checksum (RFC 1071).
func Sum(b []byte) (sum uint32) {
	for ; len(b) >= 2; b = b[2:] {
		sum += uint32(binary.BigEndian.Uint16(b))
	}
	if len(b) == 1 {
		sum += uint32(b[0]) << 8
	}
	return sum
}

// Fold adds a sum's carries back in. The checksum is the complement of that.
func Fold(sum uint32) uint16 {
	for sum > 0xffff {
		sum = sum&0xffff + sum>>16
	}
	return uint16(sum)
}

// ChecksumOK verifies the checksum of the upper-layer message at h.
func (p Packet) ChecksumOK(h Header) bool { return p.checksum(h) == 0 }

// checksum covers the pseudo-header and the message (RFC 8200, section 8.1).
func (p Packet) checksum(h Header) uint16 {
	return ^Fold(uint32(len(p)-h.Start) + uint32(h.Proto) + Sum(p[8:HeaderLen]) + Sum(p[h.Start:]))
}
