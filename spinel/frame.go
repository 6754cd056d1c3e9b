package spinel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// The header byte: two flag bits, two bits of interface, four of transaction.
const (
	headerFlagMask = 0xc0
	headerFlag     = 0x80
	interfaceShift = 4
	interfaceMask  = 0x03
	lastTID        = 0x0f
)

var (
	errHeader = errors.New("no Spinel header")
	errPacked = errors.New("truncated or oversized packed integer")
)

// Frame is one Spinel message.
type Frame struct {
	// Interface is 0 except in multiprotocol firmware.
	Interface uint8
	// TID, from 1 to 15, ties a reply to its request. It is 0 in a frame that was not asked for.
	TID     uint8
	Command Command
	// Property is absent, and zero, with commands such as CmdReset.
	Property Property
	Value    []byte
}

// ParseFrame decodes a frame that has lost its HDLC framing. The value shares the bytes of b.
func ParseFrame(b []byte) (Frame, error) {
	if len(b) == 0 || b[0]&headerFlagMask != headerFlag {
		return Frame{}, errHeader
	}
	command, rest, err := CutUint(b[1:])
	if err != nil {
		return Frame{}, fmt.Errorf("command: %w", err)
	}
	var property uint32
	if Command(command).hasProperty() {
		if property, rest, err = CutUint(rest); err != nil {
			return Frame{}, fmt.Errorf("property: %w", err)
		}
	}
	return Frame{
		Interface: b[0] >> interfaceShift & interfaceMask,
		TID:       b[0] & lastTID,
		Command:   Command(command),
		Property:  Property(property),
		Value:     rest,
	}, nil
}

// Append appends the frame, without HDLC framing, to b.
func (f Frame) Append(b []byte) []byte {
	b = append(b, headerFlag|f.Interface&interfaceMask<<interfaceShift|f.TID&lastTID)
	b = AppendUint(b, uint32(f.Command))
	if f.Command.hasProperty() {
		b = AppendUint(b, uint32(f.Property))
	}
	return append(b, f.Value...)
}

// Status returns the status that f reports in place of a value, if it does, and what follows it.
func (f Frame) Status() (status Status, rest []byte, ok bool) {
	if f.Command != CmdIs || f.Property != PropLastStatus {
		return 0, nil, false
	}
	n, rest, err := CutUint(f.Value)
	return Status(n), rest, err == nil
}

// AppendUint appends a packed integer: seven bits to a byte, the lowest first.
func AppendUint(b []byte, n uint32) []byte { return binary.AppendUvarint(b, uint64(n)) }

// CutUint reads a packed integer, and returns the bytes after it.
func CutUint(b []byte) (n uint32, rest []byte, err error) {
	wide, size := binary.Uvarint(b)
	if size <= 0 || wide > math.MaxUint32 {
		return 0, nil, errPacked
	}
	return uint32(wide), b[size:], nil
}

// AppendBool appends a truth value.
func AppendBool(b []byte, value bool) []byte {
	if value {
		return append(b, 1)
	}
	return append(b, 0)
}
