package pikrit

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
)

// hop is a routing address (section 3.3.2).
type hop uint8

const (
	unset          hop = 0x00
	coordinatorHop hop = 0x01
	firstNodeHop   hop = 0x02
	// everyHop, which the thesis reserves as a magic number, is the destination of a beacon.
	everyHop hop = 0xff

	maxHops = 4
)

// route lists the hops after the origin, the destination last.
type route [maxHops]hop

func (r route) len() int {
	if end := slices.Index(r[:], unset); end >= 0 {
		return end
	}
	return maxHops
}

func (r route) last() hop { return r[r.len()-1] }

func (r route) then(next hop) route {
	r[r.len()] = next
	return r
}

func (r route) prefix(hops int) (start route) {
	copy(start[:], r[:hops])
	return start
}

// Core application domains (Table 3.5).
const (
	domainSearch = iota
	domainVicinity
	domainPing
	domainSolid
	domainBulkA
	domainBulkB
	domainCustom = 0x3f
)

const (
	flagEncrypted = 0x80
	flagDirect    = 0x40

	routedOverhead = 9 + crcLen
	directOverhead = 11 + crcLen
	crcLen         = 2
)

var (
	errSize  = errors.New("the frame's size field is wrong")
	errCRC   = errors.New("the frame's CRC is wrong")
	errRoute = errors.New("the frame's route is empty, has a gap, or passes a node twice")
)

// frame is a Pikrit frame (section 3.4), the payload of one 802.15.4 frame.
type frame struct {
	encrypted, direct bool
	domain            uint8
	// A direct frame has these two, and a routed one the next three.
	src, dst       gateway.Address
	sender, origin hop
	route          route
	payload        []byte
}

// parseFrame does not copy the payload.
func parseFrame(b []byte) (frame, error) {
	r := wire.NewReader(b)
	front, size := r.U8(), r.U16()
	f := frame{encrypted: front&flagEncrypted != 0, direct: front&flagDirect != 0, domain: front & domainCustom}
	if f.direct {
		f.src, f.dst = gateway.Address(r.U32()), gateway.Address(r.U32())
	} else {
		f.sender, f.origin = hop(r.U8()), hop(r.U8())
		for i := range f.route {
			f.route[i] = hop(r.U8())
		}
	}
	f.payload = r.Bytes(r.Len() - crcLen)
	switch crc := r.U16(); {
	case r.Err() != nil:
		return frame{}, r.Err()
	case int(size) != len(b):
		return frame{}, errSize
	case crc != mac.FCS(b[:len(b)-crcLen]):
		return frame{}, errCRC
	case !f.direct && !f.hasSoundRoute():
		return frame{}, errRoute
	}
	return f, nil
}

// path returns the origin with the route behind it, and their number.
func (f *frame) path() (path [maxHops + 1]hop, length int) {
	path[0] = f.origin
	copy(path[1:], f.route[:])
	return path, 1 + f.route.len()
}

func (f *frame) hasSoundRoute() bool {
	path, length := f.path()
	for i, h := range path[:length] {
		if h == unset || slices.Contains(path[:i], h) || h == everyHop && (i != 1 || length != 2) {
			return false
		}
	}
	return f.route == f.route.prefix(length-1) && slices.Contains(path[:length-1], f.sender)
}

// next returns whose turn it is, and whether that is the destination.
func (f *frame) next() (next hop, last bool) {
	path, length := f.path()
	i := slices.Index(path[:], f.sender) + 1
	return path[i], i == length-1
}

// back returns the route from the destination to the origin.
func (f *frame) back() (r route) {
	path, length := f.path()
	for _, h := range slices.Backward(path[:length-1]) {
		r = r.then(h)
	}
	return r
}

func (f *frame) append(b []byte) []byte {
	start, front, size := len(b), f.domain, routedOverhead
	if f.encrypted {
		front |= flagEncrypted
	}
	if f.direct {
		front, size = front|flagDirect, directOverhead
	}
	b = binary.BigEndian.AppendUint16(append(b, front), uint16(size+len(f.payload)))
	if f.direct {
		b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(f.src)), uint32(f.dst))
	} else {
		b = append(b, byte(f.sender), byte(f.origin), byte(f.route[0]), byte(f.route[1]), byte(f.route[2]), byte(f.route[3]))
	}
	b = append(b, f.payload...)
	return binary.BigEndian.AppendUint16(b, mac.FCS(b[start:]))
}

func appendAddress(b []byte, a gateway.Address) []byte {
	return binary.BigEndian.AppendUint32(b, uint32(a))
}

// leadingAddress returns the direct address that b begins with, or 0.
func leadingAddress(b []byte) gateway.Address {
	r := wire.NewReader(b)
	return gateway.Address(r.U32())
}

func (r route) before(other route) bool { return slices.Compare(r[:], other[:]) < 0 }
