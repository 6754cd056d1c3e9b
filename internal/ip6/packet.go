// Package ip6 reads, builds and edits IPv6 packets in place (RFC 8200).
package ip6

import (
	"encoding/binary"
	"errors"
	"net/netip"
)

// HeaderLen is the size of the fixed header.
const HeaderLen = 40

// Values of a Next Header field.
const (
	ProtoHopByHop = 0
	ProtoTCP      = 6
	ProtoUDP      = 17
	ProtoIPv6     = 41
	ProtoRouting  = 43
	ProtoFragment = 44
	ProtoICMP     = 58
	ProtoDestOpts = 60
)

// AllNodes is the link-local group that every node is in.
var AllNodes = netip.MustParseAddr("ff02::1")

// Packet is an IPv6 packet that Parse has accepted or a function of this package has built.
type Packet []byte

var (
	errHeader = errors.New("not an IPv6 header")
	errLength = errors.New("IPv6 payload length does not match the packet")
	errChain  = errors.New("IPv6 extension header runs past the packet")
	errSource = errors.New("IPv6 source is a multicast address")
)

// Parse checks the fixed header, and that each extension header lies within the packet.
func Parse(b []byte) (Packet, error) {
	if len(b) < HeaderLen || b[0]>>4 != 6 {
		return nil, errHeader
	}
	if int(binary.BigEndian.Uint16(b[4:])) != len(b)-HeaderLen {
		return nil, errLength
	}
	if b[8] == 0xff {
		return nil, errSource
	}
	p := Packet(b)
	for h := p.First(); h.isExtension(); h = p.Next(h) {
		if h.Start+8 > len(p) || h.Start+p.extensionLen(h) > len(p) {
			return nil, errChain
		}
	}
	return p, nil
}

// Append adds to b a fixed header for a payload that the caller appends before it calls Finish.
func Append(b []byte, src, dst netip.Addr, proto, hopLimit uint8) []byte {
	s, d := src.As16(), dst.As16()
	b = append(b, 0x60, 0, 0, 0, 0, 0, proto, hopLimit)
	return append(append(b, s[:]...), d[:]...)
}

// Finish sets the payload length, and the checksum of an ICMPv6 or UDP message that directly follows
// the fixed header.
func Finish(b []byte) Packet {
	p := Packet(b)
	p.setLength()
	if h := p.First(); !h.isExtension() {
		p.SetChecksum()
	}
	return p
}

// SetChecksum fills in the checksum of the upper-layer message, if that is whole and ICMPv6 or UDP.
func (p Packet) SetChecksum() {
	h := p.Upper()
	at := h.Start + 2
	if h.Proto == ProtoUDP {
		at = h.Start + 6
	}
	if h.Proto != ProtoUDP && h.Proto != ProtoICMP || at+2 > len(p) {
		return
	}
	p[at], p[at+1] = 0, 0
	sum := p.checksum(h)
	if sum == 0 && h.Proto == ProtoUDP {
		sum = 0xffff // zero means that there is none (RFC 8200, section 8.1)
	}
	p[at], p[at+1] = byte(sum>>8), byte(sum)
}

// Src returns the source address.
func (p Packet) Src() netip.Addr { return netip.AddrFrom16([16]byte(p[8:24])) }

// Dst returns the destination address.
func (p Packet) Dst() netip.Addr { return netip.AddrFrom16([16]byte(p[24:40])) }

// SetDst replaces the destination address.
func (p Packet) SetDst(a netip.Addr) { *(*[16]byte)(p[24:40]) = a.As16() }

// HopLimit returns the hop limit.
func (p Packet) HopLimit() uint8 { return p[7] }

// SetHopLimit replaces the hop limit.
func (p Packet) SetHopLimit(limit uint8) { p[7] = limit }

func (p Packet) setLength() { binary.BigEndian.PutUint16(p[4:], uint16(len(p)-HeaderLen)) }

// WithIID returns the address of an interface identifier within a /64.
func WithIID(prefix netip.Prefix, iid [8]byte) netip.Addr {
	a := prefix.Addr().As16()
	copy(a[8:], iid[:])
	return netip.AddrFrom16(a)
}

// AppendAddr appends the 16 bytes of an address.
func AppendAddr(b []byte, a netip.Addr) []byte {
	bytes := a.As16()
	return append(b, bytes[:]...)
}
