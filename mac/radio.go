package mac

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
	// Transmit sends one frame exactly as given. One TransmitDone follows, always as a later event;
	// until then the bytes must not change, and no other frame may be sent.
	Transmit(Transmission)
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
}

// Transmission is one frame to send.
type Transmission struct {
	Frame []byte
	// Retries is how often the radio itself repeats a frame that is not acknowledged.
	Retries uint8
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
}

// RxInfo is what the radio knows of a received frame.
type RxInfo struct {
	// RSSI is in dBm.
	RSSI int8
	LQI  uint8
}

// NoEnergy is the result for a channel that could not be measured.
const NoEnergy int8 = 127
