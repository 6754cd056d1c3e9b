package sixlowpan

import (
	"encoding/binary"
	"net/netip"

	"github.com/brd-mesh/brd/mac"
)

const (
	// universalLocalBit is inverted between an EUI-64 and its identifier (RFC 4291, appendix A).
	universalLocalBit = 0x02
	// shortIIDBase is the identifier of short address 0 (RFC 6282, section 3.2.2).
	shortIIDBase uint64 = 0x0000_00ff_fe00_0000
)

// IID returns the interface identifier that stands for a link address, or zeros for an absent one.
func IID(a mac.Addr) [8]byte {
	var iid [8]byte
	if ext, ok := a.Ext(); ok {
		iid = ext
		iid[0] ^= universalLocalBit
	} else if short, ok := a.Short(); ok {
		binary.BigEndian.PutUint64(iid[:], shortIIDBase|uint64(short))
	}
	return iid
}

// LinkLocal returns the link-local address of the device with that extended address.
func LinkLocal(e mac.ExtAddr) netip.Addr {
	ip := [16]byte{0xfe, 0x80}
	*(*[8]byte)(ip[8:]) = IID(e.Addr())
	return netip.AddrFrom16(ip)
}

// ExtAddrOf returns the extended address from which ip's interface identifier would be made.
func ExtAddrOf(ip netip.Addr) mac.ExtAddr {
	b := ip.As16()
	b[8] ^= universalLocalBit
	return mac.ExtAddr(b[8:])
}

// impliedIID is the identifier that a fully elided address takes from the encapsulating header.
type impliedIID struct {
	bits  uint64
	known bool
}

// envelope is what the encapsulating header implies: a frame's, a mesh header's or, in a tunnel, the
// outer IPv6 header's addresses (RFC 6282, section 3.2.2).
type envelope struct {
	src, dst impliedIID
	dialect  dialect
}

// dialect says where a tunnelled header takes its identifiers from. The zero value is the standard's.
type dialect uint8

const (
	// fromThread is for decoding: OpenThread takes them from the link addresses.
	fromThread dialect = iota + 1
	// toThread implies only those on which OpenThread and the standard agree.
	toThread
)

func linkEnvelope(src, dst mac.Addr) envelope {
	return envelope{src: linkIID(src), dst: linkIID(dst)}
}

func linkIID(a mac.Addr) impliedIID {
	iid := IID(a)
	return impliedIID{bits: binary.BigEndian.Uint64(iid[:]), known: a != mac.Addr{}}
}

// inside returns the envelope within an IPv6 header that has these addresses. A multicast address has
// no interface identifier, so the one from further out still holds, as in Wireshark.
func (e envelope) inside(src, dst address) envelope {
	switch e.dialect {
	case fromThread:
		return e
	case toThread:
		e.src.known = e.src.known && e.src.bits == src.low
		e.dst.known = e.dst.known && e.dst.bits == dst.low && !dst.isMulticast()
		return e
	}
	e.src = impliedIID{bits: src.low, known: true}
	if !dst.isMulticast() {
		e.dst = impliedIID{bits: dst.low, known: true}
	}
	return e
}
