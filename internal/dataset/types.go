package dataset

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"unicode"
	"unicode/utf8"

	"github.com/brd-mesh/brd/internal/wire"
)

// Type is the number of a MeshCoP TLV.
type Type uint8

// The TLVs of a dataset. A commissioner adds its SessionID to one that it sends.
const (
	Channel          Type = 0
	PANID            Type = 1
	ExtPANID         Type = 2
	NetworkName      Type = 3
	PSKc             Type = 4
	NetworkKey       Type = 5
	MeshLocalPrefix  Type = 7
	SessionID        Type = 11
	SecurityPolicy   Type = 12
	ActiveTimestamp  Type = 14
	PendingTimestamp Type = 51
	DelayTimer       Type = 52
	ChannelMask      Type = 53
	WakeupChannel    Type = 74
)

// The channels of page 0 in the 2.4 GHz band.
const (
	FirstChannel = 11
	LastChannel  = 26
	// AllChannels has bit n set for each channel n.
	AllChannels uint32 = 1<<(LastChannel+1) - 1<<FirstChannel
)

const maxNameSize = 16

// known describes the TLVs that brd understands. A value may be longer than its size, so that a later
// version of Thread can add to it.
var known = map[Type]struct {
	name  string
	size  int
	check func(value []byte) error
}{
	Channel:          {"channel", 3, checkChannel},
	PANID:            {"PAN ID", 2, checkPANID},
	ExtPANID:         {"extended PAN ID", 8, nil},
	NetworkName:      {"network name", 0, checkName},
	PSKc:             {"PSKc", 16, nil},
	NetworkKey:       {"network key", 16, nil},
	MeshLocalPrefix:  {"mesh-local prefix", 8, checkPrefix},
	SessionID:        {"commissioner session ID", 2, nil},
	SecurityPolicy:   {"security policy", 3, nil},
	ActiveTimestamp:  {"active timestamp", 8, checkTimestamp},
	PendingTimestamp: {"pending timestamp", 8, checkTimestamp},
	DelayTimer:       {"delay timer", 4, nil},
	ChannelMask:      {"channel mask", 2, func(v []byte) error { _, err := parseChannelMask(v); return err }},
	WakeupChannel:    {"wake-up channel", 3, nil},
}

// String returns the field's name as users read it.
func (t Type) String() string {
	if field, ok := known[t]; ok {
		return field.name
	}
	return "TLV " + strconv.Itoa(int(t))
}

func (t Type) check(value []byte) error {
	field := known[t]
	if len(value) < field.size {
		return fmt.Errorf("has %d bytes, and needs %d", len(value), field.size)
	}
	if field.check == nil {
		return nil
	}
	return field.check(value)
}

func checkChannel(value []byte) error {
	if page := value[0]; page != 0 {
		return fmt.Errorf("is on channel page %d, and brd knows only page 0 (2.4 GHz)", page)
	}
	if channel := binary.BigEndian.Uint16(value[1:]); channel < FirstChannel || channel > LastChannel {
		return fmt.Errorf("%d is not from %d to %d", channel, FirstChannel, LastChannel)
	}
	return nil
}

func checkPANID(value []byte) error {
	if binary.BigEndian.Uint16(value) == 0xffff {
		return errors.New("0xffff is the broadcast PAN ID")
	}
	return nil
}

func checkName(value []byte) error {
	if len(value) > maxNameSize {
		return fmt.Errorf("has %d bytes, and Thread allows %d", len(value), maxNameSize)
	}
	if !utf8.Valid(value) {
		return errors.New("is not UTF-8 text")
	}
	for _, r := range string(value) {
		if r <= unicode.MaxASCII && unicode.IsControl(r) { // OpenThread refuses these, and no others
			return errors.New("has a control character")
		}
	}
	return nil
}

// checkPrefix lets pass a prefix outside fd00::/8, because networks with one exist.
func checkPrefix(value []byte) error {
	if value[0] == 0xff || value[0] == 0xfe && value[1]&0xc0 == 0x80 {
		return errors.New("is a multicast or link-local prefix; use one in fd00::/8")
	}
	return nil
}

func checkTimestamp(value []byte) error {
	if binary.BigEndian.Uint64(value) == 1<<64-1 {
		return errors.New("has all bits set, which OpenThread reads as no timestamp")
	}
	return nil
}

// parseChannelMask returns the mask of page 0, with channel 0 in the highest bit.
func parseChannelMask(value []byte) (mask uint32, err error) {
	for r := wire.NewReader(value); r.Len() > 0; {
		page := r.U8()
		entry := r.Bytes(int(r.U8()))
		switch {
		case r.Err() != nil:
			return 0, errors.New("ends in the middle of an entry")
		case page == 0 && len(entry) != 4:
			return 0, fmt.Errorf("has %d bytes for page 0, and needs 4", len(entry))
		case page == 0:
			mask |= binary.BigEndian.Uint32(entry)
		}
	}
	return mask, nil
}
