package zep

import (
	"encoding/binary"
	"errors"

	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
)

const (
	preamble   = "EX\x02" // with the version
	typeData   = 1
	typeAck    = 2
	headerSize = 32
	fcsSize    = 2

	// The last two bytes are the FCS in modeCRC. In modeLQI they are a CC2420's: the RSSI, then a bit
	// for a good FCS with the link quality.
	modeLQI    = 0
	modeCRC    = 1
	goodFCSBit = 0x80

	// nominalRSSI stands in where the medium reports none.
	nominalRSSI = -50
)

var (
	errNoFrame   = errors.New("a ZEP packet without a frame")
	errMalformed = errors.New("not a ZEP version 2 packet")
	errFCS       = errors.New("bad FCS")
)

// packet is a ZEP data packet.
type packet struct {
	channel uint8
	device  uint16
	serial  uint32
	info    mac.RxInfo
	frame   []byte // without its FCS
}

func (p packet) append(b []byte) []byte {
	b = append(append(b, preamble...), typeData, p.channel)
	b = binary.BigEndian.AppendUint16(b, p.device)
	b = append(b, modeCRC, p.info.LQI)
	b = binary.BigEndian.AppendUint64(b, 0) // no timestamp
	b = binary.BigEndian.AppendUint32(b, p.serial)
	var reserved [10]byte
	b = append(append(b, reserved[:]...), byte(len(p.frame)+fcsSize))
	return binary.LittleEndian.AppendUint16(append(b, p.frame...), mac.FCS(p.frame))
}

// appendGreeting appends a packet that puts nothing on the air, but tells the medium where this radio is.
func appendGreeting(b []byte) []byte { return append(append(b, preamble...), typeAck, 0, 0, 0, 0) }

func parsePacket(b []byte) (packet, error) {
	r := wire.NewReader(b)
	if string(r.Bytes(len(preamble))) != preamble {
		return packet{}, errMalformed
	}
	if r.U8() != typeData {
		return packet{}, errNoFrame
	}
	p := packet{channel: r.U8(), device: r.U16()}
	mode := r.U8()
	p.info = mac.RxInfo{RSSI: nominalRSSI, LQI: r.U8()}
	r.Skip(8)
	p.serial = r.U32()
	r.Skip(10)
	psdu := r.Bytes(int(r.U8()))
	if len(psdu) <= fcsSize || len(psdu) > mac.MaxFrame+fcsSize {
		return packet{}, errMalformed
	}
	p.frame = psdu[:len(psdu)-fcsSize]
	trailer := psdu[len(p.frame):]
	switch {
	case mac.FCS(psdu) == 0: // some senders put a true FCS under modeLQI
	case mode == modeLQI && trailer[1]&goodFCSBit != 0:
		p.info.RSSI = int8(trailer[0])
	default:
		return packet{}, errFCS
	}
	return p, nil
}
