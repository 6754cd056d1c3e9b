// Package mac is the IEEE 802.15.4 medium access layer: frames, their security, and a fair transmit
// queue above a Radio. Section numbers are those of IEEE 802.15.4-2015.
package mac

import (
	"encoding/binary"
	"errors"

	"github.com/brd-mesh/brd/internal/wire"
)

// FrameType says what a frame carries.
type FrameType uint8

// The frame types that have the general format. An enhanced ACK is a TypeAck of Version2015.
const (
	TypeBeacon FrameType = iota
	TypeData
	TypeAck
	TypeCommand
)

// Version is the edition of the standard whose format a frame has.
type Version uint8

// The frame versions.
const (
	version2003 Version = iota
	Version2006
	Version2015
)

// The frame control field (section 7.2.1).
const (
	controlTypeMask       = 0x7
	controlSecured        = 1 << 3
	controlFramePending   = 1 << 4
	controlAckRequest     = 1 << 5
	controlPANCompression = 1 << 6
	controlSeqSuppressed  = 1 << 8
	controlHasIEs         = 1 << 9
	controlDstModeShift   = 10
	controlVersionShift   = 12
	controlSrcModeShift   = 14

	addrReserved addrMode = 1
)

var (
	errTruncated      = errors.New("mac: frame is truncated")
	errTooLong        = errors.New("mac: frame is longer than 127 bytes")
	errFrameType      = errors.New("mac: unsupported frame type")
	errVersion        = errors.New("mac: unknown frame version")
	errAddrMode       = errors.New("mac: reserved addressing mode")
	errPANCompression = errors.New("mac: PAN ID compression without both addresses")
)

// Frame is a frame without its FCS. After Parse, its slices point into the parsed bytes.
type Frame struct {
	Type         FrameType
	Version      Version
	AckRequest   bool
	FramePending bool
	// PANCompression is that bit of the header. With the version and the addresses, it decides which
	// PAN IDs are sent.
	PANCompression bool
	// seqSuppressed leaves Seq out of a Version2015 frame.
	seqSuppressed bool
	Seq           uint8

	// Parse gives a PAN ID that was not sent the value of the other, and BroadcastPAN if neither was.
	DstPAN, SrcPAN PANID
	Dst, Src       Addr

	Security Security
	// HeaderIEs and payloadIEs are the encoded information elements of a Version2015 frame, without
	// their terminators.
	HeaderIEs, payloadIEs []byte
	// Payload also holds the payload IEs for as long as it is encrypted.
	Payload []byte
	MIC     []byte

	encryptedIEs bool // Payload begins with payload IEs
}

// Parse decodes a frame that comes without its FCS. It neither decrypts nor authenticates.
func (f *Frame) Parse(psdu []byte) error {
	if len(psdu) > MaxFrame {
		return errTooLong
	}
	r := wire.NewReader(psdu)
	control := r.U16LE()
	if err := f.setControl(control); err != nil {
		return err
	}
	if !f.seqSuppressed {
		f.Seq = r.U8()
	}
	f.parseAddressing(&r)
	if r.Err() != nil {
		return errTruncated
	}
	if control&controlSecured != 0 {
		if err := f.Security.parse(&r, f.Version); err != nil {
			return err
		}
	}
	micSize := MICSize(f.Security.Level)
	f.Payload = r.Bytes(r.Len() - micSize)
	if micSize > 0 {
		f.MIC = r.Rest()
	}
	if r.Err() != nil {
		return errTruncated
	}
	if f.Version == Version2015 && control&controlHasIEs != 0 {
		return f.splitIEs()
	}
	return nil
}

// setControl empties f but for what the frame control field says.
func (f *Frame) setControl(control uint16) error {
	*f = Frame{
		Type:           FrameType(control & controlTypeMask),
		Version:        Version(control >> controlVersionShift & 3),
		AckRequest:     control&controlAckRequest != 0,
		FramePending:   control&controlFramePending != 0,
		PANCompression: control&controlPANCompression != 0,
		Dst:            Addr{mode: addrMode(control >> controlDstModeShift & 3)},
		Src:            Addr{mode: addrMode(control >> controlSrcModeShift & 3)},
	}
	f.seqSuppressed = f.Version == Version2015 && control&controlSeqSuppressed != 0
	switch {
	case f.Type > TypeCommand:
		return errFrameType
	case f.Version > Version2015:
		return errVersion
	case f.Dst.mode == addrReserved || f.Src.mode == addrReserved:
		return errAddrMode
	case f.PANCompression && !f.mayCompressPAN():
		return errPANCompression
	}
	return nil
}

func (f *Frame) parseAddressing(r *wire.Reader) {
	hasDstPAN, hasSrcPAN := f.sentPANs()
	f.DstPAN = BroadcastPAN
	if hasDstPAN {
		f.DstPAN = PANID(r.U16LE())
	}
	f.Dst.read(r)
	f.SrcPAN = f.DstPAN
	if hasSrcPAN {
		f.SrcPAN = PANID(r.U16LE())
	}
	f.Src.read(r)
	if !hasDstPAN {
		f.DstPAN = f.SrcPAN
	}
}

func (f *Frame) mayCompressPAN() bool {
	return f.Version == Version2015 || f.Dst.mode != addrNone && f.Src.mode != addrNone
}

// sentPANs tells which PAN IDs the header holds (section 7.2.1.5 and table 7-2).
func (f *Frame) sentPANs() (dst, src bool) {
	hasDst, hasSrc := f.Dst.mode != addrNone, f.Src.mode != addrNone
	switch {
	case f.Version < Version2015:
		return hasDst, hasSrc && (!hasDst || !f.PANCompression)
	case !hasDst && !hasSrc:
		return f.PANCompression, false
	case !hasDst:
		return false, !f.PANCompression
	case !hasSrc, f.Dst.mode == addrExtended && f.Src.mode == addrExtended:
		return !f.PANCompression, false
	default:
		return true, !f.PANCompression
	}
}

// Append encodes the frame, without an FCS, and leaves out what its version cannot express. It neither
// encrypts nor checks the length against MaxFrame.
func (f *Frame) Append(b []byte) []byte {
	return append(f.appendBody(f.appendHeader(b)), f.MIC...)
}

// Room returns how many bytes of payload fit behind the frame's header.
func (f *Frame) Room() int {
	var header [MaxFrame]byte
	return MaxFrame - len(f.appendHeader(header[:0])) - MICSize(f.Security.Level)
}

func (f *Frame) appendHeader(b []byte) []byte {
	control := f.control()
	b = binary.LittleEndian.AppendUint16(b, control)
	if control&controlSeqSuppressed == 0 {
		b = append(b, f.Seq)
	}
	hasDstPAN, hasSrcPAN := f.sentPANs()
	if hasDstPAN {
		b = binary.LittleEndian.AppendUint16(b, uint16(f.DstPAN))
	}
	b = f.Dst.append(b)
	if hasSrcPAN {
		b = binary.LittleEndian.AppendUint16(b, uint16(f.SrcPAN))
	}
	b = f.Src.append(b)
	if control&controlSecured != 0 {
		b = f.Security.append(b, f.Version)
	}
	if control&controlHasIEs != 0 {
		b = f.appendHeaderIEs(b)
	}
	return b
}

func (f *Frame) control() uint16 {
	enhanced := f.Version == Version2015
	return uint16(f.Type) |
		uint16(f.Version)<<controlVersionShift |
		uint16(f.Dst.mode)<<controlDstModeShift |
		uint16(f.Src.mode)<<controlSrcModeShift |
		bitIf(f.Security.Level != 0, controlSecured) |
		bitIf(f.FramePending, controlFramePending) |
		bitIf(f.AckRequest, controlAckRequest) |
		bitIf(f.PANCompression && f.mayCompressPAN(), controlPANCompression) |
		bitIf(enhanced && f.seqSuppressed, controlSeqSuppressed) |
		bitIf(enhanced && (len(f.HeaderIEs) > 0 || f.hasPayloadIEs()), controlHasIEs)
}

func bitIf(set bool, bit uint16) uint16 {
	if set {
		return bit
	}
	return 0
}

// Ack returns the unsecured acknowledgement of f: an enhanced one if f is of Version2015
// (section 6.7.4.2).
func (f *Frame) Ack() Frame {
	if f.Version < Version2015 {
		return Frame{Type: TypeAck, Seq: f.Seq}
	}
	return Frame{
		Type: TypeAck, Version: Version2015, Seq: f.Seq, seqSuppressed: f.seqSuppressed,
		DstPAN: f.SrcPAN, SrcPAN: f.SrcPAN, Dst: f.Src,
	}
}

// read fills in an address whose mode is set.
func (a *Addr) read(r *wire.Reader) {
	switch a.mode {
	case addrShort:
		a.bits = uint64(r.U16LE())
	case addrExtended:
		a.bits = r.U64LE()
	}
}

func (a Addr) append(b []byte) []byte {
	switch a.mode {
	case addrShort:
		return binary.LittleEndian.AppendUint16(b, uint16(a.bits))
	case addrExtended:
		return binary.LittleEndian.AppendUint64(b, a.bits)
	default:
		return b
	}
}
