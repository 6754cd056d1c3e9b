// Package mle decodes Thread's Mesh Link Establishment messages once they are decrypted, and encodes
// the TLVs that have a structure.
package mle

import (
	"errors"
	"fmt"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// Port is MLE's UDP port.
const Port = 19788

// Command is the kind of a message.
type Command uint8

// The commands.
const (
	LinkRequest          Command = 0
	LinkAccept           Command = 1
	LinkAcceptAndRequest Command = 2
	Advertisement        Command = 4
	DataRequest          Command = 7
	DataResponse         Command = 8
	ParentRequest        Command = 9
	ParentResponse       Command = 10
	ChildIDRequest       Command = 11
	ChildIDResponse      Command = 12
	ChildUpdateRequest   Command = 13
	ChildUpdateResponse  Command = 14
	Announce             Command = 15
)

// The types of TLV.
const (
	TypeSource           = 0
	TypeMode             = 1
	TypeTimeout          = 2
	TypeChallenge        = 3
	TypeResponse         = 4
	TypeLinkCounter      = 5
	TypeMLECounter       = 8
	TypeRoute            = 9
	TypeAddress16        = 10
	TypeLeader           = 11
	TypeNetworkData      = 12
	TypeRequest          = 13
	TypeScanMask         = 14
	TypeConnectivity     = 15
	TypeLinkMargin       = 16
	TypeStatus           = 17
	TypeVersion          = 18
	TypeAddresses        = 19
	TypeChannel          = 20
	TypePAN              = 21
	TypeActiveTimestamp  = 22
	TypePendingTimestamp = 23
	TypeActiveDataset    = 24
	TypePendingDataset   = 25
	TypeSupervision      = 27
	TypeCSLChannel       = 80
	TypeCSLTimeout       = 85
	TypeCSLAccuracy      = 86
)

// Values of the Version TLV.
const (
	Version11 = 2
	Version12 = 3
	Version13 = 4
)

// Bits of the Scan Mask TLV: who is to answer a Parent Request.
const (
	ScanRouters  = 0x80
	ScanEligible = 0x40
)

// StatusError in the Status TLV ends the relation of parent and child.
const StatusError = 1

// required lists the TLVs without which a command means nothing.
var required = map[Command][]uint8{
	LinkRequest:          {TypeChallenge, TypeVersion},
	LinkAccept:           {TypeSource, TypeResponse, TypeVersion, TypeLinkCounter},
	LinkAcceptAndRequest: {TypeSource, TypeResponse, TypeVersion, TypeLinkCounter, TypeChallenge},
	Advertisement:        {TypeSource, TypeLeader},
	DataRequest:          {TypeRequest},
	DataResponse:         {TypeLeader},
	ParentRequest:        {TypeChallenge, TypeScanMask, TypeVersion},
	ParentResponse: {
		TypeSource, TypeLeader, TypeLinkCounter, TypeResponse, TypeChallenge, TypeLinkMargin, TypeConnectivity, TypeVersion,
	},
	ChildIDRequest:  {TypeResponse, TypeLinkCounter, TypeMode, TypeTimeout, TypeVersion, TypeRequest},
	ChildIDResponse: {TypeSource, TypeLeader, TypeAddress16, TypeNetworkData},
	Announce:        {TypeChannel, TypeActiveTimestamp, TypePAN},
}

// Message is a decoded message. Its slices share the bytes that were parsed.
type Message struct {
	Command Command
	present [4]uint64

	Source, Address16                 uint16
	Mode                              Mode
	Version                           uint16
	Challenge, Response               []byte
	LinkCounter, MLECounter           uint32
	ScanMask, LinkMargin, Status      uint8
	Leader                            Leader
	Route                             Route
	Connectivity                      Connectivity
	Request                           []uint8
	Addresses                         Registrations
	NetworkData                       []byte
	ActiveDataset, PendingDataset     []byte
	ActiveTimestamp, PendingTimestamp dataset.Timestamp
	Channel, CSLChannel, PAN          uint16
	TimeoutSeconds, CSLTimeoutSeconds uint32
	SupervisionSeconds                uint16
}

// Has reports whether the message has a TLV of a type.
func (m *Message) Has(kind uint8) bool { return m.present[kind/64]&(1<<(kind%64)) != 0 }

var errBrokenList = errors.New("MLE message is empty or ends within a TLV")

// Parse decodes a command with its TLVs. Of each type the first counts, and unknown ones are skipped.
func Parse(b []byte) (Message, error) {
	if len(b) == 0 || !tlv.List(b[1:]).Valid() {
		return Message{}, errBrokenList
	}
	m := Message{Command: Command(b[0])}
	for kind, value := range tlv.List(b[1:]).All() {
		if m.Has(kind) {
			continue
		}
		m.present[kind/64] |= 1 << (kind % 64)
		if !m.decode(kind, value) {
			return Message{}, fmt.Errorf("MLE command %d has a bad TLV of type %d", m.Command, kind)
		}
	}
	for _, kind := range required[m.Command] {
		if !m.Has(kind) {
			return Message{}, fmt.Errorf("MLE command %d lacks its TLV of type %d", m.Command, kind)
		}
	}
	if !m.Has(TypeMLECounter) {
		m.MLECounter = m.LinkCounter // a device may keep one counter for both
	}
	return m, nil
}

// A challenge has 4 to 8 bytes. Of a longer one, 8 are answered.
const (
	minChallenge = 4
	maxChallenge = 8
)

func (m *Message) decode(kind uint8, value []byte) bool {
	r, ok := wire.NewReader(value), true
	switch kind {
	case TypeSource:
		m.Source = r.U16()
		ok = m.Source>>10 <= MaxRouterID
	case TypeAddress16:
		m.Address16 = r.U16()
	case TypeMode:
		m.Mode = Mode(r.U8()) & (RxOn | FullDevice | FullData)
	case TypeVersion:
		m.Version = r.U16()
		ok = m.Version >= Version11
	case TypeChallenge:
		m.Challenge, ok = value[:min(len(value), maxChallenge)], len(value) >= minChallenge
	case TypeResponse:
		m.Response, ok = value, len(value) >= minChallenge
	case TypeLinkCounter:
		m.LinkCounter = r.U32()
	case TypeMLECounter:
		m.MLECounter = r.U32()
	case TypeScanMask:
		m.ScanMask = r.U8()
	case TypeLinkMargin:
		m.LinkMargin = r.U8()
	case TypeStatus:
		m.Status = r.U8()
	case TypeLeader:
		m.Leader = Leader{Partition: r.U32(), Weight: r.U8(), Version: r.U8(), StableVersion: r.U8(), RouterID: r.U8()}
		ok = m.Leader.RouterID <= MaxRouterID
	case TypeRoute:
		m.Route, ok = ParseRoute(value)
	case TypeConnectivity:
		m.Connectivity = readConnectivity(&r)
	case TypeRequest:
		m.Request = value
	case TypeAddresses:
		m.Addresses = value
		ok = m.Addresses.valid()
	case TypeNetworkData:
		m.NetworkData = value
	case TypeActiveDataset:
		m.ActiveDataset = value
	case TypePendingDataset:
		m.PendingDataset = value
	case TypeActiveTimestamp:
		m.ActiveTimestamp = dataset.ParseTimestamp(r.Bytes(8))
	case TypePendingTimestamp:
		m.PendingTimestamp = dataset.ParseTimestamp(r.Bytes(8))
	case TypeChannel:
		ok = r.U8() == 0 // the channel page of 2.4 GHz
		m.Channel = r.U16()
	case TypeCSLChannel:
		r.Skip(1)
		m.CSLChannel = r.U16()
	case TypePAN:
		m.PAN = r.U16()
	case TypeTimeout:
		m.TimeoutSeconds = r.U32()
	case TypeCSLTimeout:
		m.CSLTimeoutSeconds = r.U32()
	case TypeSupervision:
		m.SupervisionSeconds = r.U16()
	}
	return ok && r.Err() == nil
}
