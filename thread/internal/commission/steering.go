package commission

import (
	"slices"

	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/mac"
)

const steeringSize = 16

// Steering is a Bloom filter of the joiners that are expected, by which a joiner chooses its network.
type Steering []byte

// NewSteering returns the filter that admits the devices of all the selectors.
func NewSteering(selectors []joining.Selector) Steering {
	if slices.ContainsFunc(selectors, joining.Selector.IsAny) {
		return Steering{0xff}
	}
	if len(selectors) == 0 {
		return Steering{0}
	}
	s := make(Steering, steeringSize)
	for _, selector := range selectors {
		for _, hash := range hashes(selector.SteeringID()) {
			at, mask := s.bit(hash)
			s[at] |= mask
		}
	}
	return s
}

// Admits reports whether the joiner with that ID may be expected.
func (s Steering) Admits(id mac.ExtAddr) bool {
	return len(s) > 0 && !slices.ContainsFunc(hashes(id), func(hash uint16) bool {
		at, mask := s.bit(hash)
		return s[at]&mask == 0
	})
}

// AdmitsAll reports whether the filter names nobody in particular.
func (s Steering) AdmitsAll() bool {
	return len(s) > 0 && !slices.ContainsFunc(s, func(b byte) bool { return b != 0xff })
}

// bit counts from the end.
func (s Steering) bit(hash uint16) (at int, mask byte) {
	n := int(hash) % (8 * len(s))
	return len(s) - 1 - n/8, 1 << (n % 8)
}

func hashes(id mac.ExtAddr) []uint16 {
	const ccitt, ansi = 0x1021, 0x8005
	return []uint16{crc16(ccitt, id[:]), crc16(ansi, id[:])}
}

func crc16(polynomial uint16, data []byte) (crc uint16) {
	for _, b := range data {
		crc ^= uint16(b) << 8
		for range 8 {
			crc = crc<<1 ^ polynomial*(crc>>15)
		}
	}
	return crc
}
