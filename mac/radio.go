package mac

import "time"

// MaxFrame is the longest frame without its FCS: 127 bytes less two.
const MaxFrame = 125

// Radio is a transceiver that filters by address, acknowledges, and does CSMA-CA. Frames pass without
// their FCS. Every call in either direction is made under the loop's lock, and none blocks.
type Radio interface {
	// SetHandler names who gets the radio's events. The radio counts as down until RadioChanged says
	// otherwise, which it does as a later event if it is up already.
	SetHandler(RadioHandler)
	// Configure replaces the settings and turns the receiver on. The radio keeps them through faults.
	Configure(RadioConfig)
	// Transmit sends one frame. One TransmitDone follows, always as a later event; until then the bytes
	// must not change, and no other frame may be sent.
	Transmit(Transmission)
	// SetPending says whether acknowledgements to an address announce a pending frame. The radio keeps
	// this through faults. If its table is too small, it announces one to every address.
	SetPending(addr Addr, pending bool)
	// ScanEnergy listens on a channel, and calls done as a later event with the strongest signal in dBm,
	// or NoEnergy. It takes turns with Transmit, as a frame would.
	ScanEnergy(channel uint8, dwell time.Duration, done func(dBm int8))

	// Abilities is valid while the radio is up.
	Abilities() Abilities
	// SetKeys is for a radio that Seals. The radio forgets them when it goes down, because it may have
	// used frame counters that it could not report.
	SetKeys(RadioKeys)
	// Clock estimates the time on the clock of a Timed radio, which may jump while the radio is down.
	Clock() time.Duration
}

// Abilities says what a radio can do beyond sending frames as given.
type Abilities struct {
	// Sensitivity is the weakest signal that it receives, in dBm.
	Sensitivity int8
	// Seals says that it secures enhanced acknowledgements, and frames on request, with SetKeys.
	Seals bool
	// Timed says that it stamps received frames, and sends at a given time if asked Lead before.
	Timed bool
	Lead  time.Duration
	// ClockPPM is the accuracy of its clock, and Uncertainty that of a timed frame in units of 10 µs.
	ClockPPM, Uncertainty uint8
}

// TypicalSensitivity is assumed of a radio that does not tell its own.
const TypicalSensitivity = -100

// RadioKeys is what a radio needs to secure frames in key ID mode 1.
type RadioKeys struct {
	// Index is the key index of Current.
	Index                   uint8
	Previous, Current, Next Key
	// Counter is the first frame counter that the radio uses.
	Counter uint32
}

// RadioHandler gets a radio's events. It may call the radio from any of them.
type RadioHandler interface {
	// Received hands over a frame. The handler may change its bytes, but not keep them.
	Received(frame []byte, info RxInfo)
	TransmitDone(TxResult)
	// RadioChanged tells that the radio was lost, or is ready with its settings restored.
	RadioChanged(up bool)
}

// RadioConfig is what a radio needs to take part in a network.
type RadioConfig struct {
	Channel uint8
	PAN     PANID
	Ext     ExtAddr
	Short   ShortAddr
	// TxPower is in dBm; nil leaves the firmware's default.
	TxPower *int8
	// Asleep allows the radio to turn its receiver off.
	Asleep bool
}

// Transmission is one frame to send.
type Transmission struct {
	Frame []byte
	// Retries is how often the radio itself repeats a frame that is not acknowledged.
	Retries uint8
	// Channel, unless 0, is another channel for this frame and its acknowledgement.
	Channel uint8
	// Seal asks a radio that Seals to fill in the key index, the frame counter and the MIC, and to encrypt.
	Seal bool
	// At, unless 0, is when a Timed radio is to end the frame's synchronization header, on its Clock.
	At time.Duration
}

// TxStatus is how a transmission ended.
type TxStatus uint8

// The ends of a transmission.
const (
	// TxOK says that the frame was sent, and acknowledged if it asked for that.
	TxOK TxStatus = iota
	TxNoAck
	TxChannelBusy
	// TxAborted says that the radio failed or is away, which tells nothing about the link.
	TxAborted
)

// TxResult reports the end of a transmission.
type TxResult struct {
	Status TxStatus
	// FramePending is that bit of the acknowledgement.
	FramePending bool
	// Sealed says that the radio secured the frame, with KeyIndex and Counter.
	Sealed   bool
	KeyIndex uint8
	Counter  uint32
	// Ack is set for an enhanced acknowledgement. The handler may change it, but not keep it.
	Ack *EnhancedAck
}

// EnhancedAck is an acknowledgement of Version2015 as it was received.
type EnhancedAck struct {
	Frame []byte
	Info  RxInfo
}

// RxInfo is what the radio knows of a received frame.
type RxInfo struct {
	// RSSI is in dBm.
	RSSI int8
	LQI  uint8
	// AckedPending says that the acknowledgement announced a pending frame.
	AckedPending bool
	// AckSealed says that the acknowledgement was secured, with AckCounter.
	AckSealed  bool
	AckCounter uint32
	// Timestamp is the end of the synchronization header, on the Clock of a Timed radio.
	Timestamp time.Duration
}

// NoEnergy is the result for a channel that could not be measured.
const NoEnergy int8 = 127
