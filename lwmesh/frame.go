package lwmesh

import (
	"encoding/binary"
	"errors"

	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
)

const (
	broadcast = 0xffff
	// Addresses from firstNonRouting up are never used as relays.
	firstNonRouting = 0x8000

	// Atmel's stack drops every other frame control: these are 2003 data frames with short addresses.
	macBroadcastControl = 0x8841
	macUnicastControl   = 0x8861

	headerLen    = 16
	multicastLen = 2
	micLen       = 4
	maxPayload   = mac.MaxFrame - headerLen

	flagAckRequest = 0x01
	flagSecured    = 0x02
	flagLinkLocal  = 0x04
	flagMulticast  = 0x08

	commandEndpoint = 0
	maxEndpoint     = 15
)

var (
	errForeign = errors.New("not a Lightweight Mesh frame")
	errCommand = errors.New("unknown command, or one of the wrong length")
)

// frame is a frame with both of its headers (AVR2130, section 4.1).
type frame struct {
	macSequence    uint8
	pan            mac.PANID
	macDst, macSrc uint16

	control, sequence        uint8
	src, dst                 uint16
	srcEndpoint, dstEndpoint uint8
	nonMember, member        radius
	// payload ends with the MIC while it is encrypted.
	payload []byte
}

// radius is how many more members, or non-members, in a row may relay a multicast.
type radius struct{ left, most uint8 }

func (f *frame) has(flag uint8) bool { return f.control&flag != 0 }

func nibbles(b uint8) (low, high uint8) { return b & 15, b >> 4 }

// parseFrame does not copy the payload.
func parseFrame(b []byte) (frame, error) {
	r := wire.NewReader(b)
	macControl := r.U16LE()
	f := frame{macSequence: r.U8(), pan: mac.PANID(r.U16LE()), macDst: r.U16LE(), macSrc: r.U16LE()}
	if macControl != macBroadcastControl && macControl != macUnicastControl {
		return frame{}, errForeign
	}
	f.control, f.sequence, f.src, f.dst = r.U8(), r.U8(), r.U16LE(), r.U16LE()
	f.srcEndpoint, f.dstEndpoint = nibbles(r.U8())
	if f.has(flagMulticast) {
		f.nonMember.left, f.nonMember.most = nibbles(r.U8())
		f.member.left, f.member.most = nibbles(r.U8())
	}
	if f.payload = r.Rest(); f.has(flagSecured) && len(f.payload) < micLen || len(b) > mac.MaxFrame {
		return frame{}, wire.ErrTruncated
	}
	return f, r.Err()
}

func (f *frame) append(b []byte) []byte {
	macControl := uint16(macUnicastControl)
	if f.macDst == broadcast {
		macControl = macBroadcastControl
	}
	le := binary.LittleEndian
	b = append(le.AppendUint16(b, macControl), f.macSequence)
	b = le.AppendUint16(le.AppendUint16(le.AppendUint16(b, uint16(f.pan)), f.macDst), f.macSrc)
	b = le.AppendUint16(le.AppendUint16(append(b, f.control, f.sequence), f.src), f.dst)
	b = append(b, f.srcEndpoint|f.dstEndpoint<<4)
	if f.has(flagMulticast) {
		b = append(b, f.nonMember.left|f.nonMember.most<<4, f.member.left|f.member.most<<4)
	}
	return append(b, f.payload...)
}

// destination is a node or a group, which have separate routes.
type destination struct {
	address uint16
	group   bool
}

func (f *frame) destination() destination { return destination{f.dst, f.has(flagMulticast)} }

// Command IDs (section 4.2).
const (
	commandAck = iota
	commandRouteError
	commandRouteRequest
	commandRouteReply
)

// command is the payload of a frame for endpoint 0.
type command struct {
	id uint8
	// An acknowledgement has these two.
	sequence, control uint8
	// The others have these: the undeliverable frame's ends, or those of the route that is sought.
	origin uint16
	target destination
	// A request has the forward link quality, and a reply both.
	forward, reverse uint8
}

func parseCommand(b []byte) (command, error) {
	r := wire.NewReader(b)
	c := command{id: r.U8()}
	if c.id == commandAck {
		c.sequence, c.control = r.U8(), r.U8()
	} else {
		c.origin, c.target.address = r.U16LE(), r.U16LE()
		if c.id != commandRouteError || r.Len() > 0 { // version 1.0.0 has no groups
			c.target.group = r.U8() != 0
		}
	}
	if c.id >= commandRouteRequest {
		c.forward = r.U8()
	}
	if c.id == commandRouteReply {
		c.reverse = r.U8()
	}
	if c.id > commandRouteReply || r.Err() != nil || r.Len() > 0 {
		return command{}, errCommand
	}
	return c, nil
}

func (c command) encode() []byte {
	if c.id == commandAck {
		return []byte{c.id, c.sequence, c.control}
	}
	b := binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint16([]byte{c.id}, c.origin), c.target.address)
	if b = append(b, 0); c.target.group {
		b[len(b)-1] = 1
	}
	return append(b, []byte{c.forward, c.reverse}[:c.id-commandRouteError]...)
}
