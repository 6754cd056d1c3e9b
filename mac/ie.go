package mac

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/brd-mesh/brd/internal/wire"
)

// The descriptors of information elements (sections 7.4.2.1 and 7.4.3.1).
const (
	iePayloadKind       = 1 << 15
	headerIELengthMask  = 0x007f
	payloadIELengthMask = 0x07ff

	headerEndBeforeIEs     = 0x7e << 7
	headerEndBeforePayload = 0x7f << 7
	payloadIEsEnd          = iePayloadKind | 0xf<<11
)

// The CSL IE (section 7.4.2.3), whose times count in 10 symbols.
const (
	headerIECSL = 0x1a << 7
	cslSize     = 4
	cslUnit     = 160 * time.Microsecond
)

// CSL says when a sampling receiver listens: Phase after the frame that tells it, and then every Period.
type CSL struct{ Phase, Period time.Duration }

// CSL returns the frame's CSL IE, if it has one.
func (f *Frame) CSL() (CSL, bool) {
	for r := wire.NewReader(f.HeaderIEs); r.Len() > 0; {
		descriptor := r.U16LE()
		content := wire.NewReader(r.Bytes(int(descriptor & headerIELengthMask)))
		if descriptor&^headerIELengthMask == headerIECSL && content.Len() >= cslSize {
			return CSL{Phase: time.Duration(content.U16LE()) * cslUnit, Period: time.Duration(content.U16LE()) * cslUnit}, true
		}
	}
	return CSL{}, false
}

var errIE = errors.New("mac: malformed information element")

// cutIEs splits b around the terminator of a list of header or payload IEs. A list that reaches the
// end of the frame needs none (section 7.4.1).
func cutIEs(b []byte, kind, lengthMask uint16) (list []byte, terminator uint16, rest []byte, err error) {
	for r := wire.NewReader(b); r.Len() > 0; {
		start := len(b) - r.Len()
		descriptor := r.U16LE()
		r.Skip(int(descriptor & lengthMask))
		if r.Err() != nil || descriptor&iePayloadKind != kind {
			return nil, 0, nil, errIE
		}
		switch id := descriptor &^ lengthMask; id {
		case headerEndBeforeIEs, headerEndBeforePayload, payloadIEsEnd:
			return b[:start], id, r.Rest(), nil
		}
	}
	return b, 0, nil, nil
}

// splitIEs moves the IEs that can be read from the front of Payload to their fields.
func (f *Frame) splitIEs() error {
	list, terminator, rest, err := cutIEs(f.Payload, 0, headerIELengthMask)
	f.HeaderIEs, f.Payload = list, rest
	if terminator != headerEndBeforeIEs {
		return err
	}
	if encrypts(f.Security.Level) {
		f.encryptedIEs = true
		return nil
	}
	return f.splitPayloadIEs()
}

func (f *Frame) splitPayloadIEs() (err error) {
	f.encryptedIEs = false
	f.payloadIEs, _, f.Payload, err = cutIEs(f.Payload, iePayloadKind, payloadIELengthMask)
	return err
}

func (f *Frame) hasPayloadIEs() bool { return f.encryptedIEs || len(f.payloadIEs) > 0 }

func (f *Frame) appendHeaderIEs(b []byte) []byte {
	b = append(b, f.HeaderIEs...)
	switch {
	case f.hasPayloadIEs():
		return binary.LittleEndian.AppendUint16(b, headerEndBeforeIEs)
	case len(f.Payload) > 0:
		return binary.LittleEndian.AppendUint16(b, headerEndBeforePayload)
	default:
		return b
	}
}

// appendBody writes what lies between the header and the MIC.
func (f *Frame) appendBody(b []byte) []byte {
	if f.Version == Version2015 && len(f.payloadIEs) > 0 {
		b = append(b, f.payloadIEs...)
		if len(f.Payload) > 0 {
			b = binary.LittleEndian.AppendUint16(b, payloadIEsEnd)
		}
	}
	return append(b, f.Payload...)
}
