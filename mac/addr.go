package mac

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net"
	"strings"
)

// ExtAddr is an extended address (EUI-64), most significant byte first as it is printed. On the air
// its bytes go in the opposite order.
type ExtAddr [8]byte

func (e ExtAddr) String() string { return net.HardwareAddr(e[:]).String() }

// MarshalText writes the address as eight hex pairs with colons.
func (e ExtAddr) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// UnmarshalText reads 16 hex digits, with or without colons.
func (e *ExtAddr) UnmarshalText(text []byte) error {
	b, err := hex.DecodeString(strings.ReplaceAll(string(text), ":", ""))
	if err != nil || len(b) != len(e) {
		return fmt.Errorf("%q is not an extended address of 16 hex digits", text)
	}
	*e = ExtAddr(b)
	return nil
}

// Addr returns e as a frame address.
func (e ExtAddr) Addr() Addr { return Addr{mode: addrExtended, bits: binary.BigEndian.Uint64(e[:])} }

// ShortAddr is a 16-bit address.
type ShortAddr uint16

const (
	// NoShortAddr is the short address of a device that uses only its extended one.
	NoShortAddr ShortAddr = 0xfffe
	// BroadcastAddr reaches every device in range.
	BroadcastAddr ShortAddr = 0xffff
)

// Addr returns s as a frame address.
func (s ShortAddr) Addr() Addr { return Addr{mode: addrShort, bits: uint64(s)} }

// PANID identifies a personal area network.
type PANID uint16

// BroadcastPAN is accepted by every network.
const BroadcastPAN PANID = 0xffff

// addrMode has the values of the frame control field's addressing modes.
type addrMode uint8

const (
	addrNone     addrMode = 0
	addrShort    addrMode = 2
	addrExtended addrMode = 3
)

// Addr is a frame's source or destination: short, extended or, as the zero value, absent. It is
// comparable.
type Addr struct {
	bits uint64
	mode addrMode
}

// Ext returns the extended address, if a is one.
func (a Addr) Ext() (e ExtAddr, ok bool) {
	binary.BigEndian.PutUint64(e[:], a.bits)
	return e, a.mode == addrExtended
}

// Short returns the short address, if a is one.
func (a Addr) Short() (ShortAddr, bool) { return ShortAddr(a.bits), a.mode == addrShort }

// IsBroadcast reports whether a is the broadcast address.
func (a Addr) IsBroadcast() bool { return a == BroadcastAddr.Addr() }

func (a Addr) String() string {
	switch a.mode {
	case addrShort:
		return fmt.Sprintf("0x%04x", a.bits)
	case addrExtended:
		e, _ := a.Ext()
		return e.String()
	default:
		return "none"
	}
}
