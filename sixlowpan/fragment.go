package sixlowpan

import (
	"encoding/binary"
	"math"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/wire"
)

const (
	firstFragmentHeaderLen = 4
	laterFragmentHeaderLen = 5

	// plainFirstFragment is the size of Contiki-NG's buffer for an expanded first fragment.
	plainFirstFragment = 148
)

// fragmentHeader is the header of RFC 4944, section 5.3. The size and the offset count bytes of the
// uncompressed packet (RFC 6282, section 2).
type fragmentHeader struct {
	size, offset int
	tag          uint16
}

func isFragment(payload []byte) bool {
	return len(payload) > 0 &&
		(payload[0]&dispatchFragmentMask == dispatchFirstFragment || payload[0]&dispatchFragmentMask == dispatchLaterFragment)
}

// parseFragment splits a payload that passed isFragment.
func parseFragment(payload []byte) (h fragmentHeader, rest []byte, err error) {
	r := wire.NewReader(payload)
	h = fragmentHeader{size: int(r.U16() & maxDatagram), tag: r.U16()}
	later := payload[0]&dispatchFragmentMask == dispatchLaterFragment
	if later {
		h.offset = int(r.U8()) * unit
	}
	if err := r.Err(); err != nil {
		return fragmentHeader{}, nil, err
	}
	if h.size < ip6.HeaderLen || later && h.offset == 0 {
		return fragmentHeader{}, nil, errFragment
	}
	return h, r.Rest(), nil
}

func (h fragmentHeader) appendTo(b []byte) []byte {
	sizeAndTag := uint32(h.size)<<16 | uint32(h.tag)
	if h.offset == 0 {
		return binary.BigEndian.AppendUint32(b, dispatchFirstFragment<<24|sizeAndTag)
	}
	return append(binary.BigEndian.AppendUint32(b, dispatchLaterFragment<<24|sizeAndTag), byte(h.offset/unit))
}

// fragmenter cuts one packet at a time into frame payloads, and reuses its memory for the next.
type fragmenter struct {
	// tag is that of the latest packet that needed fragments.
	tag uint16

	packet  []byte
	room    int
	headers compressed
	// The next payload ends with packet[start:end].
	start, end int
	// prefix holds the bytes before those: the fragment header, the compressed headers, or both.
	prefix []byte
}

// begin prepares payloads of at most room bytes. It refers to packet until next has returned them all.
func (f *fragmenter) begin(packet []byte, c compressor, env envelope, room int) error {
	f.packet = nil
	switch {
	case !isIPv6(packet):
		return errNotIPv6
	case len(packet) > maxDatagram:
		return errTooBig
	}
	f.prefix, f.end = f.prefix[:0], len(packet)
	f.headers = c.compress(f.headers.bytes[:0], packet, env, math.MaxInt)
	if len(f.headers.bytes)+len(packet)-f.headers.covered > room {
		if err := f.cutFirst(packet, c, env, room); err != nil {
			return err
		}
	}
	f.packet, f.room, f.start = packet, room, f.headers.covered
	f.prefix = append(f.prefix, f.headers.bytes...)
	return nil
}

// cutFirst settles what goes in the first fragment. Only there can headers be compressed, so those
// that do not fit stay inline (RFC 6282, section 2).
func (f *fragmenter) cutFirst(packet []byte, c compressor, env envelope, room int) error {
	if room < laterFragmentHeaderLen+unit {
		return errNoRoom
	}
	room -= firstFragmentHeaderLen
	for len(f.headers.bytes) > room {
		if f.headers.following == 0 {
			return errNoRoom
		}
		f.headers = c.compress(f.headers.bytes[:0], packet, env, f.headers.following-1)
	}
	f.end = f.headers.covered + room - len(f.headers.bytes)
	if !c.extended {
		f.end = min(f.end, plainFirstFragment)
	}
	f.end -= f.end % unit
	f.tag++
	f.prefix = fragmentHeader{size: len(packet), tag: f.tag}.appendTo(f.prefix)
	return nil
}

// next returns a frame's payload in two parts, which are valid until the next call.
func (f *fragmenter) next() (prefix, data []byte, ok bool) {
	if f.packet == nil {
		return nil, nil, false
	}
	if len(f.prefix) == 0 {
		f.prefix = fragmentHeader{size: len(f.packet), offset: f.start, tag: f.tag}.appendTo(f.prefix)
		if f.end = f.start + f.room - laterFragmentHeaderLen; f.end >= len(f.packet) {
			f.end = len(f.packet)
		} else {
			f.end -= f.end % unit
		}
	}
	prefix, data = f.prefix, f.packet[f.start:f.end]
	f.prefix, f.start = f.prefix[:0], f.end
	if f.start == len(f.packet) {
		f.packet = nil
	}
	return prefix, data, true
}
