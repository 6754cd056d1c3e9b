package rcp

import (
	"errors"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

const (
	// A frame is given up after confirmTimeout, plus attemptTime for each time that it may go on the
	// air: the longest CSMA-CA backoffs, the frame and the wait for its ACK.
	confirmTimeout = 600 * time.Millisecond
	attemptTime    = 50 * time.Millisecond
	// suspectTime is when a missing confirmation makes it worth checking for an unnoticed reset.
	suspectTime = 100 * time.Millisecond
	// holdTime is how long a frame waits for the radio to get its settings.
	holdTime = time.Second

	// One confirmation may be lost to noise. After so many in a row, the radio is stuck.
	resetAfterStalls  = 2
	rebootAfterStalls = 4

	// shortestFrame is a frame control field and a sequence number.
	shortestFrame = 3
)

var (
	errRefused = errors.New("the radio refused to transmit: it lost its settings, or is stuck")
	errStuck   = errors.New("the radio does not confirm transmissions")
)

type txState uint8

const (
	txIdle    txState = iota
	txWaiting         // for settings to be applied, or for its abort to be reported
	txSent
)

// transmitter holds the one frame in flight.
type transmitter struct {
	mac.Transmission
	state   txState
	doomed  bool // it waits only to be reported as aborted
	resent  bool // it has had its one more turn
	yielded bool // it has waited for a change of the source tables
	stalls  int  // frames in a row that did not get out
	timer   *loop.Timer
	onReply func(spinel.Frame, error) // bound once, so that sending allocates nothing
	encoded []byte
	ack     mac.EnhancedAck
}

// Transmit implements mac.Radio.
func (r *Radio) Transmit(tx mac.Transmission) {
	r.tx.Transmission, r.tx.state, r.tx.doomed, r.tx.resent = tx, txWaiting, false, false
	r.tx.yielded = tx.At != 0
	if !r.status.Ready || r.wanted == nil || tx.Channel != 0 && !r.hasChannel(tx.Channel) ||
		len(tx.Frame) < shortestFrame || len(tx.Frame) > mac.MaxFrame {
		r.abortLater()
		return
	}
	r.tx.timer.Reset(holdTime)
	r.advance()
}

func (r *Radio) sendWaiting() {
	tx := &r.tx
	if tx.state != txWaiting || tx.doomed {
		return
	}
	// A reset takes the keys, and the clock that the time was meant for.
	if tx.Seal && r.keys == nil || tx.At != 0 && (tx.resent || !r.abilities.Timed) {
		r.abortLater()
		return
	}
	var delay time.Duration
	if tx.At != 0 {
		delay = max(tx.At-r.Clock(), 0)
	}
	tx.state = txSent
	tx.timer.Reset(delay + suspectTime)
	tx.encoded = appendTransmit(tx.encoded[:0], tx.Transmission, r.applied.Channel, r.Clock())
	request := spinel.Frame{Command: spinel.CmdSet, Property: spinel.PropStreamRaw, Value: tx.encoded}
	r.client.Request(request, delay+confirmTimeout+(time.Duration(tx.Retries)+1)*attemptTime, tx.onReply)
}

func (r *Radio) confirmed(reply spinel.Frame, err error) {
	status, rest, isStatus := reply.Status()
	if r.tx.Channel != 0 {
		r.retune()
	}
	switch {
	case err != nil || !isStatus:
		r.count.txUnconfirmed.Inc()
		r.abortLater()
		if r.tx.stalls++; r.tx.stalls >= resetAfterStalls {
			r.restart(errStuck)
		}
		r.advance()
	case status == spinel.StatusInvalidState:
		// This is how a reset shows whose notice was lost.
		r.holdForResend()
		r.tx.stalls++
		r.restart(errRefused)
	default:
		r.tx.stalls = 0
		result := transmitResult(status, rest, r.Clock(), &r.tx.ack)
		result.Sealed = result.Sealed && r.tx.Seal // the firmware also repeats the counters that it was given
		r.finishTransmit(result)
	}
}

// restart resets the firmware's stack, or the whole chip if that has not helped.
func (r *Radio) restart(cause error) {
	if r.tx.stalls < rebootAfterStalls {
		r.client.Reset(cause)
		return
	}
	r.tx.stalls = 0
	r.client.Reboot(cause)
}

// holdForResend keeps a frame through a short fault, but only once, in case it is the cause. If it
// did get out, its receiver sees an ordinary retry.
func (r *Radio) holdForResend() {
	if r.tx.resent {
		r.abortLater()
		return
	}
	r.tx.state, r.tx.resent = txWaiting, true
	r.tx.timer.Reset(holdTime)
}

func (r *Radio) abortLater() {
	r.tx.state, r.tx.doomed = txWaiting, true
	r.tx.timer.Reset(0)
}

func (r *Radio) transmitOverdue() {
	if r.tx.state == txSent {
		r.check()
		return
	}
	r.finishTransmit(mac.TxResult{Status: mac.TxAborted})
}

func (r *Radio) finishTransmit(result mac.TxResult) {
	r.tellHandler() // first, so that the handler does not answer a loss with its next frame
	r.tx.timer.Stop()
	r.tx.state, r.tx.Frame = txIdle, nil
	if result.Status == mac.TxAborted {
		r.count.txAborted.Inc()
	}
	if r.handler != nil {
		r.handler.TransmitDone(result)
	}
	r.advance()
}
