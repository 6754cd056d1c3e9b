package ip6

import (
	"encoding/binary"
	"net/netip"
)

// DefaultHopLimit is that of the packets which brd makes itself.
const DefaultHopLimit = 64

// ICMPv6 types (RFC 4443 and RFC 4861).
const (
	ICMPEchoRequest          = 128
	ICMPEchoReply            = 129
	ICMPRouterSolicitation   = 133
	ICMPNeighborSolicitation = 135
	ICMPRedirect             = 137
)

// Problem is the type, code and parameter of an ICMPv6 error (RFC 4443, section 3).
type Problem struct {
	Type, Code uint8
	Parameter  uint32
}

// The errors that a router sends.
var (
	NoRoute            = Problem{Type: 1, Code: 0}
	AddressUnreachable = Problem{Type: 1, Code: 3}
	SourceRouteFailed  = Problem{Type: 1, Code: 7}
	TooBig             = Problem{Type: 2, Parameter: 1280}
	HopLimitExceeded   = Problem{Type: 3, Code: 0}
)

// BadField is the Parameter Problem for the byte at an offset.
func BadField(offset int) Problem { return Problem{Type: 4, Parameter: uint32(offset)} }

// ICMP returns the ICMPv6 message that the packet carries, if it has a whole ICMPv6 header.
func (p Packet) ICMP() ([]byte, bool) {
	h := p.Upper()
	return p[h.Start:], h.Proto == ProtoICMP && len(p)-h.Start >= 4
}

// MayCauseError applies RFC 4443, section 2.4 (e): no error about an error, or to nobody in particular.
func (p Packet) MayCauseError() bool {
	if p.Dst().IsMulticast() || p.Src().IsUnspecified() {
		return false
	}
	message, isICMP := p.ICMP()
	return !isICMP || message[0] >= ICMPEchoRequest && message[0] != ICMPRedirect
}

// AppendICMP adds to b the headers of an ICMPv6 message. The caller appends the body and calls Finish.
func AppendICMP(b []byte, src, dst netip.Addr, kind, code uint8) []byte {
	return append(Append(b, src, dst, ProtoICMP, DefaultHopLimit), kind, code, 0, 0)
}

// Error builds in buffer the error about p, quoting at most quote bytes of it.
func (p Packet) Error(buffer []byte, src netip.Addr, problem Problem, quote int) Packet {
	b := AppendICMP(buffer[:0], src, p.Src(), problem.Type, problem.Code)
	b = binary.BigEndian.AppendUint32(b, problem.Parameter)
	return Finish(append(b, p[:min(len(p), quote)]...))
}
