package air

import (
	"cmp"
	"time"

	"github.com/brd-mesh/brd/mac"
)

// phase is how far a transmission has come.
type phase uint8

const (
	idle phase = iota
	backingOff
	turningAround
	sending
	awaitingAck
	finished // but not yet reported
)

// Radio is a mac.Radio on a Medium.
type Radio struct {
	// Plain takes away transmit security and timing, which some dongles lack.
	Plain bool

	medium     *Medium
	inRange    []*Radio
	handler    mac.RadioHandler
	config     mac.RadioConfig
	configured bool
	announce   event
	strength   map[*Radio]int8
	pending    map[mac.Addr]bool
	keys       radioKeys
	scan       energyScan
	arrival    mac.RxInfo // of the frame that is being handed out

	phase    phase
	step     event // ends the phase
	outgoing frame
	retries  uint8
	backoffs int
	result   mac.TxResult
	enhanced mac.EnhancedAck
	readyAt  time.Duration // end of the spacing after the last frame

	ack     frame
	ackStep event // pending from the end of a frame to the end of its acknowledgement

	antenna
}

// NewRadio returns a radio that is off, and in range of no other.
func (m *Medium) NewRadio() *Radio {
	r := &Radio{medium: m, strength: map[*Radio]int8{}, pending: map[mac.Addr]bool{}}
	r.scan.end.fire = r.endScan
	r.announce.fire = func() { r.handler.RadioChanged(true) }
	r.step.fire = r.endPhase
	r.ackStep.fire = r.continueAck
	return r
}

// SetHandler names who gets the events, and abandons a transmission of the handler before.
func (r *Radio) SetHandler(h mac.RadioHandler) {
	r.silence()
	if r.handler = h; h != nil {
		r.medium.timeline.after(0, &r.announce)
	}
}

// Configure replaces the settings and turns the receiver on.
func (r *Radio) Configure(config mac.RadioConfig) {
	if config.Channel != r.config.Channel {
		r.receiving = nil
	}
	r.config, r.configured = config, true
}

// PowerOff cuts the radio off without a word to its handler. SetHandler and Configure bring it back.
func (r *Radio) PowerOff() {
	r.SetHandler(nil)
	r.configured, r.keys = false, radioKeys{}
	clear(r.pending)
}

func (r *Radio) silence() {
	for _, e := range []*event{&r.announce, &r.step, &r.ackStep, &r.scan.end} {
		r.medium.timeline.cancel(e)
	}
	r.dropSignal()
	r.phase, r.receiving = idle, nil
}

func (r *Radio) listening() bool { return r.configured && r.handler != nil }

// awake reports whether the receiver is on.
func (r *Radio) awake() bool {
	return r.listening() && !r.scan.end.pending && (!r.config.Asleep || r.phase == awaitingAck)
}

// channel returns the one that the radio is tuned to at this instant.
func (r *Radio) channel() uint8 {
	switch {
	case r.scan.end.pending:
		return r.scan.channel
	case r.phase == turningAround || r.phase == sending || r.phase == awaitingAck:
		return r.outgoing.channel
	}
	return r.config.Channel
}

// Transmit sends a frame after CSMA-CA. A radio that is off ignores it.
func (r *Radio) Transmit(tx mac.Transmission) {
	switch {
	case r.handler == nil:
	case r.phase != idle:
		panic("air: Transmit before the TransmitDone of the frame before")
	case !r.configured || len(tx.Frame) > mac.MaxFrame || r.Plain && (tx.Seal || tx.At != 0):
		r.result = mac.TxResult{}
		r.finish(mac.TxAborted)
	default:
		r.outgoing.set(tx.Frame)
		r.outgoing.channel = cmp.Or(tx.Channel, r.config.Channel)
		r.retries, r.result = tx.Retries, mac.TxResult{}
		r.start(tx)
	}
}

func (r *Radio) start(tx mac.Transmission) {
	switch {
	case tx.Seal && !r.sealOutgoing():
		r.finish(mac.TxAborted)
	case tx.At == 0:
		r.attempt()
	case r.medium.config.Ideal:
		r.enter(sending, max(tx.At-r.Clock(), 0))
	default:
		r.backoffs = maxBackoffs // one assessment, as a backoff would miss the time
		r.enter(backingOff, max(tx.At-r.Clock()-syncTime-turnaround, 0))
	}
}

func (r *Radio) enter(p phase, d time.Duration) {
	r.phase = p
	r.medium.timeline.after(d, &r.step)
}

func (r *Radio) finish(status mac.TxStatus) {
	r.result.Status = status
	r.enter(finished, 0)
}

func (r *Radio) attempt() {
	if r.medium.config.Ideal {
		r.enter(sending, 0)
		return
	}
	r.backoffs = 0
	r.backOff(max(r.readyAt-r.medium.timeline.now(), 0))
}

// backOff begins a round of unslotted CSMA-CA (section 7.5.1.4).
func (r *Radio) backOff(delay time.Duration) {
	exponent := min(minBackoffExponent+r.backoffs, maxBackoffExponent)
	periods := r.medium.loop.Rand().IntN(1 << exponent)
	r.enter(backingOff, delay+time.Duration(periods)*backoffPeriod+ccaTime)
}

func (r *Radio) endPhase() {
	switch r.phase {
	case backingOff:
		r.assessChannel()
	case turningAround:
		r.beginSignal(&r.outgoing)
		r.enter(sending, r.outgoing.airtime())
	case sending:
		r.endFrame()
	case awaitingAck:
		r.missAck()
	case finished:
		r.phase = idle
		r.handler.TransmitDone(r.result)
	}
}

func (r *Radio) assessChannel() {
	switch {
	case r.channelClear():
		r.enter(turningAround, turnaround)
	case r.backoffs < maxBackoffs:
		r.backoffs++
		r.backOff(0)
	default:
		r.finish(mac.TxChannelBusy)
	}
}

func (r *Radio) endFrame() {
	if r.medium.config.Ideal {
		r.exchangeAtOnce()
		return
	}
	if r.outgoing.needsAck() {
		r.enter(awaitingAck, r.outgoing.ackWait())
	} else {
		r.succeed()
	}
	r.endSignal()
}

func (r *Radio) succeed() {
	r.readyAt = r.medium.timeline.now() + r.outgoing.spacing()
	r.finish(mac.TxOK)
}

func (r *Radio) acknowledged(ack *frame, from *Radio) {
	r.result.FramePending = ack.header.FramePending
	if ack.header.Version == mac.Version2015 {
		r.enhanced = mac.EnhancedAck{Frame: append(r.enhanced.Frame[:0], ack.psdu...), Info: r.measure(ack, from)}
		r.result.Ack = &r.enhanced
	}
	r.succeed()
}

func (r *Radio) missAck() {
	if r.retries == 0 {
		r.finish(mac.TxNoAck)
		return
	}
	r.retries--
	r.attempt()
}

func (r *Radio) wants(f *frame) bool {
	return r.awake() && r.channel() == f.channel && (f.passes(&r.config) || r.phase == awaitingAck && f.acknowledges(&r.outgoing))
}

// accept acts on a wanted frame that arrived whole.
func (r *Radio) accept(f *frame, from *Radio) {
	m := r.medium
	if f.header.Type == mac.TypeAck {
		r.acknowledged(f, from)
		return
	}
	r.take(f, from)
	if f.needsAck() {
		r.readyAt = m.timeline.now() + turnaround + r.ack.airtime() + r.ack.spacing()
		m.timeline.after(turnaround, &r.ackStep)
	}
}

// continueAck begins the acknowledgement, which needs no clear channel, or ends it.
func (r *Radio) continueAck() {
	if r.signal != nil {
		r.endSignal()
		return
	}
	r.beginSignal(&r.ack)
	r.medium.timeline.after(r.ack.airtime(), &r.ackStep)
}
