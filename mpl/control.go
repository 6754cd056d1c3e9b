package mpl

import (
	"bytes"
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/wire"
)

// A control message is an ICMPv6 message that must not have crossed a router (section 6.2).
const (
	icmpControl     = 159
	controlHopLimit = 255
)

// seedInfo says which messages of a seed a neighbour holds (section 6.3).
type seedInfo struct {
	id          seedID
	minSequence uint8
	bitmap      []byte
}

func (i seedInfo) holds(offset int) bool {
	return offset/8 < len(i.bitmap) && i.bitmap[offset/8]&(0x80>>(offset%8)) != 0
}

func (i seedInfo) lacks(sequence uint8) bool {
	offset := int(int8(sequence - i.minSequence))
	return offset >= 0 && !i.holds(offset)
}

func parseControl(body []byte, source netip.Addr) ([]seedInfo, error) {
	var infos []seedInfo
	r := wire.NewReader(body)
	for r.Len() > 0 {
		minSequence, lengths := r.U8(), r.U8()
		id := readSeedID(&r, lengths&3, source)
		infos = append(infos, seedInfo{id, minSequence, r.Bytes(int(lengths >> 2))})
	}
	return infos, r.Err()
}

// announce tells the neighbours soon what this node holds.
func (f *Forwarder) announce() {
	if f.reactive() {
		f.control.reset(f.config.control)
	}
}

func (f *Forwarder) sendControl() {
	b := ip6.AppendICMP(f.scratch[:0], f.config.LinkLocal, linkForwarders, icmpControl, 0)
	for _, id := range slices.SortedFunc(maps.Keys(f.seeds), func(a, b seedID) int {
		return cmp.Or(bytes.Compare(a.bytes[:], b.bytes[:]), cmp.Compare(a.length, b.length))
	}) {
		s := f.seeds[id]
		bitmap := make([]byte, (s.window+7)/8)
		for offset := range s.window {
			if !s.lacks(s.minSequence() + uint8(offset)) {
				bitmap[offset/8] |= 0x80 >> (offset % 8)
			}
		}
		form, value := id.field()
		b = append(append(append(b, s.minSequence(), byte(len(bitmap))<<2|form), value...), bitmap...)
	}
	f.scratch = b
	p := ip6.Finish(b)
	p.SetHopLimit(controlHopLimit)
	f.count.control.Inc()
	f.config.Transmit(p, false)
}

// receiveControl sends what the neighbour lacks, and shows it what this node lacks (section 10.3).
func (f *Forwarder) receiveControl(p ip6.Packet, body []byte) {
	if !f.reactive() {
		return
	}
	infos, err := parseControl(body[4:], p.Src())
	if err != nil || body[1] != 0 || p.HopLimit() != controlHopLimit || !p.ChecksumOK(p.Upper()) {
		f.count.malformed.Inc()
		return
	}
	consistent := !slices.ContainsFunc(infos, f.wantsFrom)
	for _, m := range f.buffered {
		i := slices.IndexFunc(infos, func(info seedInfo) bool { return info.id == m.seed })
		if i < 0 || infos[i].lacks(m.sequence) {
			consistent = false
			m.pacer.reset(f.config.data)
		}
	}
	if consistent {
		f.control.trickle.Consistent()
	} else {
		f.announce()
	}
}

func (f *Forwarder) wantsFrom(info seedInfo) bool {
	s := f.seeds[info.id]
	if s == nil && f.seedsFull() {
		return false
	}
	for offset := range 8 * len(info.bitmap) {
		if info.holds(offset) && (s == nil || s.lacks(info.minSequence+uint8(offset))) {
			return true
		}
	}
	return false
}
