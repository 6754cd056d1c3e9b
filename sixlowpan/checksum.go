package sixlowpan

import (
	"encoding/binary"
	"math"

	"github.com/brd-mesh/brd/internal/ip6"
)

// Types of routing header, from the IANA registry.
const (
	routingSource  = 0
	routingMobile  = 2
	routingRPL     = 3
	routingSegment = 4
)

// elidedChecksum describes a UDP checksum that is to be computed once the packet is whole (RFC 6282,
// section 4.3.2). The zero value says that there is none.
type elidedChecksum struct {
	udpAt    int
	src, dst address
}

// restore fills in the checksum field, which holds zero.
func (c elidedChecksum) restore(packet []byte) {
	if c.udpAt == 0 {
		return
	}
	udp := packet[c.udpAt:]
	var addresses [32]byte
	sum := uint32(len(udp)) + ip6.ProtoUDP + ip6.Sum(c.dst.appendTo(c.src.appendTo(addresses[:0]))) + ip6.Sum(udp)
	// This folds the carries, and never gives zero, which would mean no checksum (RFC 8200, section 8.1).
	binary.BigEndian.PutUint16(udp[6:], ^uint16(sum%math.MaxUint16))
}

// finalDestination returns the address that a checksum covers (RFC 8200, section 8.1): the end of
// the route in the routing header, if there is one with segments left, or else dst.
func finalDestination(dst address, routing []byte) (address, error) {
	if len(routing) < unit || routing[3] == 0 {
		return dst, nil
	}
	route := routing[unit:]
	end, length := len(route), 16
	switch routing[2] {
	case routingSource, routingMobile:
	case routingRPL: // RFC 6554, section 3: CmprE bytes are those of dst, and padding follows
		end, length = end-int(routing[5]>>4), length-int(routing[4]&0x0f)
	case routingSegment: // RFC 8754, section 2: the last segment comes first
		end = length
	default:
		return address{}, errRoutingType
	}
	if end < length || end > len(route) {
		return address{}, errExtension
	}
	var buf [16]byte
	final := dst.appendTo(buf[:0])
	copy(final[16-length:], route[end-length:end])
	return addressFrom(final), nil
}
