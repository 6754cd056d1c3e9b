package sixlowpan

import (
	"encoding/binary"
	"math/bits"

	"github.com/brd-mesh/brd/internal/wire"
)

// address is an IPv6 address as two numbers, which makes masking cheap.
type address struct{ high, low uint64 }

func addressFrom(b []byte) address {
	return address{high: binary.BigEndian.Uint64(b), low: binary.BigEndian.Uint64(b[8:])}
}

func (a address) appendTo(b []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, a.high), a.low)
}

func (a address) isMulticast() bool { return a.high>>56 == 0xff }

// addressMode holds the bits SAC and SAM, or M, DAC and DAM (RFC 6282, section 3.1.1).
type addressMode uint8

const (
	modeFull      addressMode = 0
	modeIID       addressMode = 1
	modeShortIID  addressMode = 2
	modeElided    addressMode = 3
	modeContext   addressMode = 4
	modeMulticast addressMode = 8

	// modeUnspecified is for sources only.
	modeUnspecified = modeContext | modeFull

	modeGroupFull   = modeMulticast
	modeGroup48     = modeMulticast | 1 // ffXX::00XX:XXXX:XXXX
	modeGroup32     = modeMulticast | 2 // ffXX::00XX:XXXX
	modeGroup8      = modeMulticast | 3 // ff02::00XX
	modeGroupPrefix = modeMulticast | modeContext
)

const linkLocalGroups uint64 = 0xff02 << 48

// addressForm is how one address is sent.
type addressForm struct {
	mode    addressMode
	context uint8
}

// unicastForm returns the shortest form of a, using the contexts in the mask. A tie goes to no context,
// then to context 0, which needs no context byte. Any other choice saves at least two bytes, and so
// pays for that byte.
func (t *contextTable) unicastForm(a address, implied impliedIID, usable uint16) addressForm {
	best := addressForm{mode: linkLocalContext.shortestMode(a, implied)}
	for left := usable & t.present; left != 0; left &= left - 1 {
		id := uint8(bits.TrailingZeros16(left))
		if mode := t.byID[id].shortestMode(a, implied); mode > best.mode&^modeContext {
			best = addressForm{mode: modeContext | mode, context: id}
		}
	}
	return best
}

func (c *context) shortestMode(a address, implied impliedIID) addressMode {
	switch {
	case c.complete(a.low) != a:
		return modeFull
	case implied.known && c.complete(implied.bits) == a:
		return modeElided
	case c.complete(shortIIDBase|a.low&0xffff) == a:
		return modeShortIID
	default:
		return modeIID
	}
}

// multicastForm returns the shortest form of a, using the contexts in the mask.
func (t *contextTable) multicastForm(a address, usable uint16) addressForm {
	onlyScope := a.high<<16 == 0
	switch {
	case a.high == linkLocalGroups && a.low>>8 == 0:
		return addressForm{mode: modeGroup8}
	case onlyScope && a.low>>24 == 0:
		return addressForm{mode: modeGroup32}
	case onlyScope && a.low>>40 == 0:
		return addressForm{mode: modeGroup48}
	}
	for left := usable & t.present; left != 0; left &= left - 1 {
		id := uint8(bits.TrailingZeros16(left))
		if c := &t.byID[id]; c.length <= 64 && c.multicastGroup(uint16(a.high>>40), uint32(a.low)) == a {
			return addressForm{mode: modeGroupPrefix, context: id}
		}
	}
	return addressForm{mode: modeGroupFull}
}

// appendInline appends those of the 16 bytes of ip that the mode does not imply.
func (m addressMode) appendInline(b, ip []byte) []byte {
	switch m {
	case modeFull, modeGroupFull:
		return append(b, ip...)
	case modeIID, modeContext | modeIID:
		return append(b, ip[8:]...)
	case modeShortIID, modeContext | modeShortIID:
		return append(b, ip[14:]...)
	case modeGroup48:
		return append(append(b, ip[1]), ip[11:]...)
	case modeGroup32:
		return append(append(b, ip[1]), ip[13:]...)
	case modeGroup8:
		return append(b, ip[15])
	case modeGroupPrefix:
		return append(append(b, ip[1:3]...), ip[12:]...)
	default:
		return b
	}
}

// readAddress reads the inline part of an address and restores the rest.
func (t *contextTable) readAddress(r *wire.Reader, f addressForm, implied impliedIID) (address, error) {
	switch f.mode {
	case modeFull, modeGroupFull:
		return address{high: r.U64(), low: r.U64()}, nil
	case modeUnspecified:
		return address{}, nil
	case modeIID, modeShortIID, modeElided:
		return linkLocalContext.readUnicast(r, f.mode, implied)
	case modeGroup48:
		return address{high: 0xff<<56 | uint64(r.U8())<<48, low: uint64(r.U8())<<32 | uint64(r.U32())}, nil
	case modeGroup32:
		return address{high: 0xff<<56 | uint64(r.U8())<<48, low: uint64(r.U8())<<16 | uint64(r.U16())}, nil
	case modeGroup8:
		return address{high: linkLocalGroups, low: uint64(r.U8())}, nil
	}
	if f.mode > modeGroupPrefix {
		return address{}, errReservedMode
	}
	c, err := t.get(f.context)
	if err != nil {
		return address{}, err
	}
	if f.mode == modeGroupPrefix {
		return c.multicastGroup(r.U16(), r.U32()), nil
	}
	return c.readUnicast(r, f.mode&^modeContext, implied)
}

func (c *context) readUnicast(r *wire.Reader, mode addressMode, implied impliedIID) (address, error) {
	switch {
	case mode == modeIID:
		return c.complete(r.U64()), nil
	case mode == modeShortIID:
		return c.complete(shortIIDBase | uint64(r.U16())), nil
	case implied.known:
		return c.complete(implied.bits), nil
	default:
		return address{}, errNoLinkAddress
	}
}
