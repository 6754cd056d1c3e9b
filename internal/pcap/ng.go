package pcap

import (
	"encoding/binary"
	"math"
	"time"
)

// Blocks and options of pcapng (draft-ietf-opsawg-pcapng, section 4).
const (
	blockSection   = 0x0a0d0d0a
	blockInterface = 1
	blockPacket    = 6
	byteOrderMagic = 0x1a2b3c4d

	optionComment     = 1
	optionName        = 2 // of an interface
	optionApplication = 4 // of a section
	optionFlags       = 2 // of a packet
	optionDropCount   = 4 // likewise

	inbound, outbound = 1, 2
)

// LINKTYPE_IEEE802_15_4_TAP, and the TLVs before each of its frames.
const (
	linkTypeTAP = 283

	tapFCSType = 0
	tapRSS     = 1
	tapChannel = 3
	tapLQI     = 10
)

// AppendStreamHeader begins a pcapng stream of one interface.
func AppendStreamHeader(b []byte, name string) []byte {
	const unknown = math.MaxUint32 // both halves of the section's length
	start := len(b)
	b = appendWords(b, blockSection, 0, byteOrderMagic, 1, unknown, unknown)
	b = endBlock(appendTLV(b, optionApplication, []byte("brd")), start)
	start = len(b)
	b = appendWords(b, blockInterface, 0, linkTypeTAP, 0)
	return endBlock(appendTLV(b, optionName, []byte(name)), start)
}

// Packet is a frame as a host saw it.
type Packet struct {
	At time.Time
	// Frame has no FCS.
	Frame   []byte
	Channel uint8
	Sent    bool
	// RSSI and LQI are those of a frame that was received.
	RSSI int8
	LQI  uint8
	// Dropped counts the frames that are missing before this one.
	Dropped uint64
	Comment string
}

// Append adds the packet to a pcapng stream.
func (p *Packet) Append(b []byte) []byte {
	le, start, micros := binary.LittleEndian, len(b), uint64(p.At.UnixMicro())
	var scratch [8]byte
	b = appendWords(b, blockPacket, 0, 0, uint32(micros>>32), uint32(micros), 0, 0)
	data := len(b)
	b = appendTLV(appendWords(b, 0), tapFCSType, []byte{0})
	b = appendTLV(b, tapChannel, []byte{p.Channel, 0, 0})
	direction := uint32(outbound)
	if !p.Sent {
		direction = inbound
		b = appendTLV(b, tapRSS, le.AppendUint32(scratch[:0], math.Float32bits(float32(p.RSSI))))
		b = appendTLV(b, tapLQI, []byte{p.LQI})
	}
	le.PutUint16(b[data+2:], uint16(len(b)-data))
	b = append(b, p.Frame...)
	le.PutUint32(b[data-8:], uint32(len(b)-data))
	le.PutUint32(b[data-4:], uint32(len(b)-data))
	b = appendTLV(pad(b, len(p.Frame)), optionFlags, le.AppendUint32(scratch[:0], direction))
	if p.Dropped > 0 {
		b = appendTLV(b, optionDropCount, le.AppendUint64(scratch[:0], p.Dropped))
	}
	if p.Comment != "" {
		b = appendTLV(b, optionComment, []byte(p.Comment))
	}
	return endBlock(b, start)
}

// appendTLV serves for pcapng's options too, which have the same form.
func appendTLV(b []byte, kind uint32, value []byte) []byte {
	return pad(append(appendWords(b, kind|uint32(len(value))<<16), value...), len(value))
}

func pad(b []byte, size int) []byte { return append(b, "\x00\x00\x00"[:-size&3]...) }

// endBlock ends the options, and puts the block's length at both its ends.
func endBlock(b []byte, start int) []byte {
	size := uint32(len(b) - start + 8)
	binary.LittleEndian.PutUint32(b[start+4:], size)
	return appendWords(b, 0, size)
}

// CutBlocks returns the whole blocks at the start of a stream that AppendStreamHeader began, what is
// left after them, and how many packets they hold and say are missing.
func CutBlocks(stream []byte) (whole, rest []byte, packets int, dropped uint64) {
	const shortest, packetData = 12, 28
	le := binary.LittleEndian
	for rest = stream; len(rest) >= shortest; {
		size := le.Uint32(rest[4:])
		if size < shortest || uint64(size) > uint64(len(rest)) {
			break
		}
		if le.Uint32(rest) == blockPacket && size > packetData {
			packets++
			// As Append writes them, the count follows the flags.
			option := (packetData+uint64(le.Uint32(rest[packetData-8:]))+3)&^3 + 8
			if option+12 <= uint64(size) && le.Uint16(rest[option:]) == optionDropCount {
				dropped += le.Uint64(rest[option+4:])
			}
		}
		rest = rest[size:]
	}
	return stream[:len(stream)-len(rest)], rest, packets, dropped
}
