package netdata

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
)

// appendTLV writes a wrong length for an oversized value. The whole is then above MaxSize, and refused.
func appendTLV(b []byte, kind uint8, stable bool, value []byte) []byte {
	head := kind << 1
	if stable {
		head |= 1
	}
	return append(append(b, head, byte(len(value))), value...)
}

// encode writes the data in an order that depends only on its content, so that equal bytes mean equal
// data. The result may be above MaxSize.
func (d *Data) encode() []byte {
	var b []byte
	if d.Commissioning != nil {
		b = appendTLV(b, typeCommissioning, false, d.Commissioning)
	}
	sorted := d.clone()
	slices.SortStableFunc(sorted.Prefixes, func(a, b Prefix) int { return cmp.Compare(a.RLOC16, b.RLOC16) })
	slices.SortStableFunc(sorted.Routes, func(a, b Route) int { return cmp.Compare(a.RLOC16, b.RLOC16) })
	slices.SortStableFunc(sorted.Services, func(a, b Service) int {
		return cmp.Or(cmp.Compare(a.ID, b.ID), cmp.Compare(a.RLOC16, b.RLOC16))
	})
	for _, prefix := range sorted.allPrefixes() {
		b = sorted.appendPrefix(b, prefix)
	}
	for i, s := range sorted.Services {
		if slices.IndexFunc(sorted.Services, s.sameService) == i {
			b = sorted.appendService(b, s)
		}
	}
	return b
}

func (d *Data) allPrefixes() []netip.Prefix {
	var all []netip.Prefix
	for _, p := range d.Prefixes {
		all = append(all, p.Prefix)
	}
	for _, r := range d.Routes {
		all = append(all, r.Prefix)
	}
	for _, c := range d.Contexts {
		all = append(all, c.Prefix)
	}
	slices.SortFunc(all, netip.Prefix.Compare)
	return slices.Compact(all)
}

func (d *Data) appendPrefix(b []byte, prefix netip.Prefix) []byte {
	value := append([]byte{0, byte(prefix.Bits())}, prefix.Addr().AsSlice()[:(prefix.Bits()+7)/8]...)
	anyStable := false
	add := func(kind uint8, stable bool, entries []byte) {
		if len(entries) > 0 {
			value, anyStable = appendTLV(value, kind, stable, entries), anyStable || stable
		}
	}
	for _, stable := range [...]bool{true, false} {
		var routers, routes []byte
		for _, p := range d.Prefixes {
			if p.Prefix == prefix && p.Stable == stable {
				routers = binary.BigEndian.AppendUint16(routers, p.RLOC16)
				routers = binary.BigEndian.AppendUint16(routers, uint16(p.Preference)<<14|uint16(p.Flags))
				value[0] = p.domain
			}
		}
		for _, r := range d.Routes {
			if r.Prefix == prefix && r.Stable == stable {
				routes = append(binary.BigEndian.AppendUint16(routes, r.RLOC16), uint8(r.Preference)<<6|uint8(r.Flags))
				value[0] = r.domain
			}
		}
		add(typeBorderRouter, stable, routers)
		add(typeHasRoute, stable, routes)
	}
	if i := d.contextFor(prefix); i >= 0 {
		c := d.Contexts[i]
		flags := c.ID
		if c.Compress {
			flags |= contextCompress
		}
		add(typeContext, c.Stable, []byte{flags, byte(prefix.Bits())})
	}
	return appendTLV(b, typePrefix, anyStable, value)
}

func (d *Data) appendService(b []byte, service Service) []byte {
	value := []byte{serviceThread | service.ID}
	if service.Enterprise != ThreadEnterprise {
		value = binary.BigEndian.AppendUint32([]byte{service.ID}, service.Enterprise)
	}
	value = append(append(value, byte(len(service.Data))), service.Data...)
	anyStable := false
	for _, s := range d.Services {
		if s.sameService(service) {
			server := append(binary.BigEndian.AppendUint16(nil, s.RLOC16), s.ServerData...)
			value, anyStable = appendTLV(value, typeServer, s.Stable, server), anyStable || s.Stable
		}
	}
	return appendTLV(b, typeService, anyStable, value)
}
