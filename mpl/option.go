package mpl

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/wire"
)

// Hop-by-Hop options (RFC 8200, section 4.2), and the flags of MPL's (section 6.1).
const (
	optionPad1 = 0
	optionPadN = 1
	optionMPL  = 0x6d

	flagLargest = 0x20 // M
	flagVersion = 0x10 // V
)

// seedIDLengths is indexed by the S field. With S = 0, the ID is the packet's source address.
var seedIDLengths = [4]int{0, 2, 8, 16}

var errVersion = errors.New("MPL option of a later version")

type seedID struct {
	bytes  [16]byte
	length uint8
}

func seedOf(b []byte) (id seedID) {
	id.length = uint8(copy(id.bytes[:], b))
	return id
}

func seedOfAddr(a netip.Addr) seedID { return seedID{a.As16(), 16} }

func readSeedID(r *wire.Reader, s uint8, source netip.Addr) seedID {
	if s == 0 {
		return seedOfAddr(source)
	}
	return seedOf(r.Bytes(seedIDLengths[s]))
}

// field returns the S field for the ID, and the bytes that follow.
func (id seedID) field() (s uint8, value []byte) {
	return uint8(slices.Index(seedIDLengths[:], int(id.length))), id.bytes[:id.length]
}

type option struct {
	seed     seedID
	sequence uint8
	largest  bool
	// start and end are the option's offsets in its packet.
	start, end int
	// alone says that the rest of the header is padding.
	alone bool
}

// findOption returns the packet's first MPL option.
func findOption(p ip6.Packet) (o option, found bool, err error) {
	h := p.First()
	if h.Proto != ip6.ProtoHopByHop {
		return o, false, nil
	}
	header := p.Extension(h)
	r, end := wire.NewReader(header[2:]), h.Start+len(header)
	for o.alone = true; r.Len() > 0; {
		start, kind := end-r.Len(), r.U8()
		if kind == optionPad1 {
			continue
		}
		value := wire.NewReader(r.Bytes(int(r.U8())))
		if kind != optionMPL || found {
			o.alone = o.alone && kind == optionPadN
			continue
		}
		flags := value.U8()
		o.sequence, o.largest = value.U8(), flags&flagLargest != 0
		o.seed = readSeedID(&value, flags>>6, p.Src())
		o.start, o.end, found = start, end-r.Len(), true
		if flags&flagVersion != 0 {
			return o, true, errVersion
		}
		if value.Err() != nil {
			return o, true, value.Err()
		}
	}
	return o, found, r.Err()
}

// withOption returns a copy of p with the option. It reports false if p has one already, or has a
// Hop-by-Hop header that is broken or full.
func withOption(p ip6.Packet, o option, elideSeed bool) (ip6.Packet, bool) {
	if _, found, err := findOption(p); found || err != nil {
		return nil, false
	}
	header := []byte{0, 0}
	if h := p.First(); h.Proto == ip6.ProtoHopByHop {
		header = slices.Clone(p.Extension(h))
		p = slices.Clone(p).Remove(h)
	}
	var s uint8
	var id []byte
	if !elideSeed {
		s, id = o.seed.field()
	}
	header = append(append(header, optionMPL, byte(2+len(id)), s<<6, o.sequence), id...)
	if padding := -len(header) & 7; padding > 0 { // always even
		header = append(append(header, optionPadN, byte(padding-2)), make([]byte, padding-2)...)
	}
	units := len(header)/8 - 1
	header[1] = byte(units)
	return p.Insert(make([]byte, 0, len(p)+len(header)), p.First(), ip6.ProtoHopByHop, header), units <= 0xff
}

// Unwrap returns a packet as its sender made it: out of the tunnel, and without the MPL option, for
// which a host would drop it. It works in place, so p must not be used afterwards. It reports false if
// the tunnel holds anything but a multicast packet of a scope that needs one.
func Unwrap(p ip6.Packet) (ip6.Packet, bool) {
	o, found, err := findOption(p)
	if err != nil {
		return nil, false
	}
	if !found {
		return p, true
	}
	if h := p.Upper(); h.Proto == ip6.ProtoIPv6 && p.Dst() == AllForwarders {
		inner, err := ip6.Parse(p[h.Start:])
		return inner, err == nil && inner.Dst().IsMulticast() && ip6.Scope(inner.Dst()) >= ip6.RealmScope
	}
	if o.alone {
		return p.Remove(p.First()), true
	}
	clear(p[o.start+2 : o.end])
	p[o.start] = optionPadN
	return p, true
}
