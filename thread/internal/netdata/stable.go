package netdata

import (
	"encoding/binary"
	"slices"
)

// noRLOC16 stands in the stable subset for a server that has no anycast locator.
const noRLOC16 = 0xfffe

// stableSubset returns the stable TLVs of valid data, in their order. RLOC16s change too often to be
// part of it, so anycast locators take their place (section 5.15.6).
func stableSubset(full []byte) []byte {
	var subset []byte
	_ = eachTLV(full, func(kind uint8, stable bool, value []byte) error {
		var inner, kept []byte
		switch kind {
		case typePrefix:
			_, _, inner, _ = splitPrefix(value)
			kept = stableInPrefix(inner)
		case typeService:
			var s Service
			s, inner, _ = splitService(value)
			kept = keepStable(inner, func(kind uint8, server []byte) {
				if kind == typeServer {
					binary.BigEndian.PutUint16(server, s.ALOC16())
				}
			})
		default:
			if stable {
				subset = appendTLV(subset, kind, stable, value)
			}
		}
		if len(kept) > 0 {
			subset = appendTLV(subset, kind, stable, slices.Concat(value[:len(value)-len(inner)], kept))
		}
		return nil
	})
	return subset
}

// keepStable copies the stable TLVs, and lets edit change each copy's value.
func keepStable(tlvs []byte, edit func(kind uint8, value []byte)) (kept []byte) {
	_ = eachTLV(tlvs, func(kind uint8, stable bool, value []byte) error {
		if stable {
			kept = appendTLV(kept, kind, stable, value)
			edit(kind, kept[len(kept)-len(value):])
		}
		return nil
	})
	return kept
}

func stableInPrefix(tlvs []byte) []byte {
	agent := uint16(noRLOC16)
	_ = eachTLV(tlvs, func(kind uint8, _ bool, value []byte) error {
		if kind == typeContext && agent == noRLOC16 {
			agent = dhcpALOC + uint16(value[0]&idMask)
		}
		return nil
	})
	return keepStable(tlvs, func(kind uint8, entries []byte) {
		switch kind {
		case typeHasRoute:
			for entry := range slices.Chunk(entries, 3) {
				binary.BigEndian.PutUint16(entry, noRLOC16)
			}
		case typeBorderRouter:
			for entry := range slices.Chunk(entries, 4) {
				locator := uint16(noRLOC16)
				if PrefixFlags(binary.BigEndian.Uint16(entry[2:]))&(DHCP|Configure) != 0 {
					locator = agent
				}
				binary.BigEndian.PutUint16(entry, locator)
			}
		}
	})
}
