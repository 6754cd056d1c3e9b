// Package spinel talks to OpenThread co-processor firmware. It has the HDLC-lite framing, the Spinel
// codec, radio URLs, and a client that keeps a connection alive and matches replies to requests.
package spinel

import "fmt"

// Command says what a frame does.
type Command uint32

// The commands that brd uses.
const (
	CmdNoop  Command = 0
	CmdReset Command = 1
	CmdGet   Command = 2
	CmdSet   Command = 3
	// CmdInsert and CmdRemove change one entry of a list.
	CmdInsert Command = 4
	CmdRemove Command = 5
	// CmdIs carries a property's value, as a reply or unasked.
	CmdIs Command = 6

	cmdRemoved Command = 8
)

// hasProperty reports whether a property follows the command: get, set, insert, remove and their replies.
func (c Command) hasProperty() bool { return c >= CmdGet && c <= cmdRemoved }

// Property names a value in the co-processor.
type Property uint32

// The properties that brd uses.
const (
	PropLastStatus        Property = 0x00
	PropProtocolVersion   Property = 0x01
	PropFirmwareVersion   Property = 0x02
	PropCapabilities      Property = 0x05
	PropEUI64             Property = 0x08
	PropPHYEnabled        Property = 0x20
	PropChannel           Property = 0x21
	PropSupportedChannels Property = 0x22
	PropTxPower           Property = 0x25
	PropExtAddr           Property = 0x34
	PropShortAddr         Property = 0x35
	PropPANID             Property = 0x36
	PropRawStreamEnabled  Property = 0x37
	PropPromiscuousMode   Property = 0x38
	PropStreamRaw         Property = 0x71
	PropRCPAPIVersion     Property = 0xb0
	PropMinHostAPIVersion Property = 0xb1
	PropRadioCapabilities Property = 0x120b

	PropRSSI               Property = 0x26
	PropRxSensitivity      Property = 0x27
	PropScanState          Property = 0x30
	PropScanMask           Property = 0x31
	PropScanPeriod         Property = 0x32
	PropEnergyScanResult   Property = 0x39
	PropMACKeys            Property = 0x800
	PropFrameCounter       Property = 0x801
	PropTimestamp          Property = 0x802
	PropCSLAccuracy        Property = 0x804
	PropCSLUncertainty     Property = 0x805
	PropSourceMatchEnabled Property = 0x1303
	PropSourceMatchShort   Property = 0x1304
	PropSourceMatchExt     Property = 0x1305

	propCCAThreshold    Property = 0x24
	propLNAGain         Property = 0x2a
	propChannelMaxPower Property = 0x2b
	propRegion          Property = 0x2c
	propStreamDebug     Property = 0x70
	propStreamLog       Property = 0x74
	propCoexEnabled     Property = 0x120d
)

// Entries of PropCapabilities.
const (
	CapConfigRadio       = 0x22
	CapRCPAPIVersion     = 0x40
	CapMinHostAPIVersion = 0x41
	CapMACRaw            = 0x201
)

// Bits of PropRadioCapabilities.
const (
	RadioCapAckTimeout = 1 << 0
	RadioCapRetries    = 1 << 2
	RadioCapCSMA       = 1 << 3
	RadioCapEnergyScan = 1 << 1
	RadioCapSecurity   = 1 << 5
	RadioCapTiming     = 1 << 6
)

// Flags of a received frame, which tell how the radio acknowledged it.
const (
	AckedPending = 1 << 4
	AckedSecured = 1 << 5
)

// ScanEnergy is the value of PropScanState that starts an energy scan.
const ScanEnergy = 2

// Status is the value of PropLastStatus: how a command ended, or why the firmware started.
type Status uint32

// The statuses that brd tells apart.
const (
	StatusOK               Status = 0
	StatusFailure          Status = 1
	StatusUnimplemented    Status = 2
	StatusInvalidArgument  Status = 3
	StatusInvalidState     Status = 4
	StatusInvalidCommand   Status = 5
	StatusInvalidInterface Status = 6
	StatusParseError       Status = 9
	StatusNoMemory         Status = 11
	StatusPropNotFound     Status = 13
	StatusNoAck            Status = 17
	StatusCCAFailure       Status = 18
	StatusItemNotFound     Status = 20
	StatusResetPowerOn     Status = 112

	statusResetEnd Status = 128
)

var statusNames = map[Status]string{
	StatusOK:               "ok",
	StatusFailure:          "failure",
	StatusUnimplemented:    "not implemented",
	StatusInvalidArgument:  "invalid argument",
	StatusInvalidState:     "invalid state",
	StatusInvalidCommand:   "invalid command",
	StatusInvalidInterface: "invalid interface",
	StatusParseError:       "parse error",
	StatusPropNotFound:     "unknown property",
	StatusNoMemory:         "out of memory",
	StatusItemNotFound:     "no such entry",
	StatusNoAck:            "no acknowledgement",
	StatusCCAFailure:       "channel busy",
	StatusResetPowerOn:     "power-on",
	StatusResetPowerOn + 1: "reset pin",
	StatusResetPowerOn + 2: "software reset",
	StatusResetPowerOn + 3: "fault",
	StatusResetPowerOn + 4: "crash",
	StatusResetPowerOn + 5: "failed assertion",
	StatusResetPowerOn + 8: "watchdog",
}

func (s Status) String() string {
	if name, ok := statusNames[s]; ok {
		return name
	}
	return fmt.Sprintf("status %d", uint32(s))
}

func (s Status) isReset() bool { return s >= StatusResetPowerOn && s < statusResetEnd }
