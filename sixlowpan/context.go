package sixlowpan

import (
	"math"
	"net/netip"
)

const maxContexts = 16

// context is a prefix that both ends know, of any length (RFC 6282, section 3.1.2).
type context struct {
	prefix address
	// lowMask marks the bits of the interface identifier that the prefix covers.
	lowMask uint64
	length  uint8
}

// linkLocalContext is what the stateless modes imply.
var linkLocalContext = context{prefix: address{high: 0xfe80 << 48}, length: 64}

// complete returns the address with the given identifier. Bits that the prefix covers win, and
// those that neither covers are zero.
func (c *context) complete(iid uint64) address {
	return address{high: c.prefix.high, low: c.prefix.low | iid&^c.lowMask}
}

// multicastGroup returns a unicast-prefix-based address (RFC 3306) from the bytes that go inline
// (RFC 6282, section 3.2.4). Such an address has room for 64 bits of prefix.
func (c *context) multicastGroup(flags uint16, group uint32) address {
	return address{
		high: 0xff<<56 | uint64(flags)<<40 | uint64(min(c.length, 64))<<32 | c.prefix.high>>32,
		low:  c.prefix.high<<32 | uint64(group),
	}
}

// contextTable holds a network's contexts. Its zero value has none.
type contextTable struct {
	byID    [maxContexts]context
	present uint16
}

// set stores an IPv6 prefix, or removes the context if given anything else.
func (t *contextTable) set(id uint8, prefix netip.Prefix) {
	if id >= maxContexts {
		return
	}
	if !prefix.IsValid() || !prefix.Addr().Is6() {
		t.present &^= 1 << id
		return
	}
	b := prefix.Masked().Addr().As16()
	t.byID[id] = context{
		prefix:  addressFrom(b[:]),
		lowMask: uint64(math.MaxUint64) << (128 - prefix.Bits()),
		length:  uint8(prefix.Bits()),
	}
	t.present |= 1 << id
}

func (t *contextTable) get(id uint8) (*context, error) {
	if t.present&(1<<id) == 0 {
		return nil, errUnknownContext
	}
	return &t.byID[id], nil
}
