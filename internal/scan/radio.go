package scan

import (
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// Radio passes a network's calls on to its radio, and lends that to a scan between them. Every call
// is made under the loop's lock.
type Radio struct {
	mac.Radio
	loop    *loop.Loop
	handler mac.RadioHandler // nil without a network
	config  *mac.RadioConfig // the network's
	up      bool

	// busy says that the radio has a frame or a measurement of the network's, and away that the scan has it.
	busy, away bool
	// held is what the network has asked for while the radio is away.
	held func()
	scan *run
}

// NewRadio makes itself the handler of radio.
func NewRadio(l *loop.Loop, radio mac.Radio) *Radio {
	r := &Radio{Radio: radio, loop: l}
	radio.SetHandler(events{r})
	return r
}

// SetHandler implements mac.Radio.
func (r *Radio) SetHandler(handler mac.RadioHandler) {
	r.handler, r.held = handler, nil
	r.Radio.SetHandler(events{r})
}

// Configure implements mac.Radio.
func (r *Radio) Configure(config mac.RadioConfig) {
	if r.config == nil {
		r.config = new(mac.RadioConfig)
	}
	if *r.config = config; !r.away {
		r.Radio.Configure(config)
	}
}

// Transmit implements mac.Radio.
func (r *Radio) Transmit(tx mac.Transmission) {
	if r.away {
		r.hold(tx)
		return
	}
	r.busy = true
	r.Radio.Transmit(tx)
}

// hold is apart so that its closure costs the other frames no allocation.
func (r *Radio) hold(tx mac.Transmission) { r.held = func() { r.Transmit(tx) } }

// ScanEnergy implements mac.Radio.
func (r *Radio) ScanEnergy(channel uint8, dwell time.Duration, done func(dBm int8)) {
	if r.away {
		r.held = func() { r.ScanEnergy(channel, dwell, done) }
		return
	}
	r.busy = true
	r.Radio.ScanEnergy(channel, dwell, func(dBm int8) {
		r.freed()
		done(dBm)
	})
}

// freed gives a waiting scan its turn, before the network can ask for more.
func (r *Radio) freed() {
	if r.busy = false; r.scan != nil && r.scan.waiting {
		r.scan.leave()
	}
}

// comeHome gives the radio back to its network.
func (r *Radio) comeHome() {
	held := r.held
	if r.away, r.held = false, nil; r.config != nil {
		r.Radio.Configure(*r.config)
	}
	if held != nil {
		held()
	}
}

// events keeps the methods of mac.RadioHandler out of Radio's API.
type events struct{ *Radio }

func (r events) Received(frame []byte, info mac.RxInfo) {
	if r.away {
		r.scan.received(frame, info)
	} else if r.handler != nil {
		r.handler.Received(frame, info)
	}
}

func (r events) TransmitDone(result mac.TxResult) {
	if r.away {
		r.scan.asked(result.Status)
	} else if r.freed(); r.handler != nil {
		r.handler.TransmitDone(result)
	}
}

func (r events) RadioChanged(up bool) {
	if r.up = up; !up && r.scan != nil {
		r.scan.failure = errRadioLost
	}
	if r.handler != nil {
		r.handler.RadioChanged(up)
	}
}
