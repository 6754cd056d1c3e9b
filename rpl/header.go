package rpl

import (
	"encoding/binary"
	"net/netip"

	"github.com/brd-mesh/brd/internal/ip6"
)

// hopInfo is the RPL option of a data packet, by which routers notice loops (RFC 6553).
type hopInfo struct {
	present  bool
	flags    uint8
	instance uint8
	rank     rank
}

const (
	hopOptionRPL     = 0x63
	hopOptionRPL9008 = 0x23 // its newer number (RFC 9008, section 4.1.3)
	hopOptionPad1    = 0
	hopOptionPadN    = 1
	hopInfoLen       = 8 // as a header of its own

	flagDown         = 0x80
	flagRankError    = 0x40
	flagForwardError = 0x20
)

// takeHopInfo reads the RPL option and removes it from the packet, in place.
func takeHopInfo(p ip6.Packet) (hopInfo, ip6.Packet) {
	h := p.First()
	if h.Proto != ip6.ProtoHopByHop {
		return hopInfo{}, p
	}
	var info hopInfo
	onlyPadding := true
	for options := p.Extension(h)[2:]; len(options) > 0; {
		kind := options[0]
		if kind == hopOptionPad1 {
			options = options[1:]
			continue
		}
		if len(options) < 2 || len(options) < 2+int(options[1]) {
			return info, p // for the destination to refuse
		}
		value := options[2 : 2+int(options[1])]
		if (kind == hopOptionRPL || kind == hopOptionRPL9008) && len(value) >= 4 {
			info = hopInfo{present: true, flags: value[0], instance: value[1], rank: rank(binary.BigEndian.Uint16(value[2:]))}
			options[0] = hopOptionPadN
			clear(value)
		}
		onlyPadding = onlyPadding && options[0] == hopOptionPadN
		options = options[2+len(value):]
	}
	if info.present && onlyPadding {
		p = p.Remove(h)
	}
	return info, p
}

// insert copies p, which has no Hop-by-Hop header, to buffer with the option.
func (info hopInfo) insert(buffer []byte, p ip6.Packet) ip6.Packet {
	header := [hopInfoLen]byte{2: hopOptionRPL, 4, info.flags, info.instance, byte(info.rank >> 8), byte(info.rank)}
	return p.Insert(buffer, p.First(), ip6.ProtoHopByHop, header[:])
}

// sourceRoute is a view of a Source Routing header (RFC 6554, section 3).
type sourceRoute []byte

const (
	routingTypeRPL    = 3
	sourceRouteFixed  = 8
	segmentsLeftField = 3
)

// findSourceRoute returns the packet's Routing header, if it is RPL's.
func findSourceRoute(p ip6.Packet) (ip6.Header, sourceRoute) {
	if h, ok := p.Find(ip6.ProtoRouting); ok && p.Extension(h)[2] == routingTypeRPL {
		return h, p.Extension(h)
	}
	return ip6.Header{}, nil
}

// appendSourceRoute encodes the hops after the first, which goes into the Destination Address.
func appendSourceRoute(b []byte, hops []netip.Addr) []byte {
	// Each hop swaps its address into the header, so all must share what is elided from any.
	first, elided := hops[0].As16(), 15
	for _, hop := range hops[1:] {
		for address := hop.As16(); string(address[:elided]) != string(first[:elided]); {
			elided--
		}
	}
	size := (len(hops) - 1) * (16 - elided)
	padding := -size & 7
	b = append(b, 0, uint8((size+padding)/8), routingTypeRPL, uint8(len(hops)-1), uint8(elided<<4|elided), uint8(padding<<4), 0, 0)
	for _, hop := range hops[1:] {
		address := hop.As16()
		b = append(b, address[elided:]...)
	}
	return append(b, make([]byte, padding)...)
}

func (s sourceRoute) segmentsLeft() int { return int(s[segmentsLeftField]) }

// count returns the number of addresses, or 0 if the lengths do not add up.
func (s sourceRoute) count() int {
	inner, last := 16-int(s[4]>>4), 16-int(s[4]&15)
	size := len(s) - sourceRouteFixed - int(s[5]>>4) - last
	if size < 0 || size%inner != 0 {
		return 0
	}
	return size/inner + 1
}

// field returns the bytes of address i that are not elided.
func (s sourceRoute) field(i int) []byte {
	size := 16 - int(s[4]>>4)
	start := sourceRouteFixed + i*size
	if i == s.count()-1 {
		size = 16 - int(s[4]&15)
	}
	return s[start : start+size]
}

// address completes address i from the packet's destination.
func (s sourceRoute) address(i int, dst netip.Addr) netip.Addr {
	a, field := dst.As16(), s.field(i)
	copy(a[16-len(field):], field)
	return netip.AddrFrom16(a)
}

// advance swaps the next address with the destination (section 4.2). It refuses a route that does not
// add up, leads to a group, or passes this node again.
func (s sourceRoute) advance(p ip6.Packet) bool {
	next, here := s.count()-s.segmentsLeft(), p.Dst()
	if next < 0 || s.address(next, here).IsMulticast() {
		return false
	}
	for i := next; i < s.count(); i++ {
		if s.address(i, here) == here {
			return false
		}
	}
	p.SetDst(s.address(next, here))
	field, bytes := s.field(next), here.As16()
	copy(field, bytes[16-len(field):])
	s[segmentsLeftField]--
	return true
}

// withoutSourceRoute turns p, in place, into the packet that its sender made.
func withoutSourceRoute(p ip6.Packet) ip6.Packet {
	h, route := findSourceRoute(p)
	if route == nil {
		return p
	}
	if route.segmentsLeft() > 0 && route.count() > 0 {
		p.SetDst(route.address(route.count()-1, p.Dst()))
	}
	return p.Remove(h)
}
