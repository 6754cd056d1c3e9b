// Package rcp drives a radio co-processor, a dongle with OpenThread's RCP firmware, as a mac.Radio.
// It sets the radio up, and sets it up again after any fault.
package rcp

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/brd-mesh/brd/internal/firmware"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

// Radio is a radio co-processor. Except for Run, its methods are called under the loop's lock.
type Radio struct {
	loop    *loop.Loop
	url     spinel.URL
	client  firmware.Client
	handler mac.RadioHandler
	count   radioCounters
	journal firmware.Journal

	status   mesh.RadioStatus
	channels []byte // those that the firmware supports; empty if it does not say
	toldUp   bool
	lost     bool // since the handler was last told
	announce *loop.Timer

	wanted  *mac.RadioConfig
	applied *mac.RadioConfig // what the firmware has once the steps are done

	connected bool
	steps     []step // still to send
	stepping  bool   // one is on its way
	checking  bool
	stopped   func() // set while the radio is being put to sleep

	stepSentAt time.Duration

	capabilities uint32
	abilities    mac.Abilities
	clock        radioClock
	keys         *mac.RadioKeys // as given since the last reset
	match        sourceMatch
	scan         energyScan
	tx           transmitter
}

type radioCounters struct {
	faults, swapped, rxMalformed, rxFailed, txAborted, txUnconfirmed, matchFull *stats.Counter
}

var _ mac.Radio = (*Radio)(nil)

// New returns a radio that is down until Run has found it.
func New(l *loop.Loop, url spinel.URL, counters *stats.Set, log *slog.Logger) *Radio {
	r := &Radio{
		loop:    l,
		url:     url,
		journal: firmware.Journal{Loop: l, Log: log},
		status:  mesh.RadioStatus{Fault: "looking for the radio"},
		count: radioCounters{
			faults:        counters.Counter("rcp_faults"),
			swapped:       counters.Counter("rcp_radio_swapped"),
			rxMalformed:   counters.Counter("rcp_rx_malformed"),
			rxFailed:      counters.Counter("rcp_rx_failed"),
			txAborted:     counters.Counter("rcp_tx_aborted"),
			matchFull:     counters.Counter("rcp_source_match_full"),
			txUnconfirmed: counters.Counter("rcp_tx_unconfirmed"),
		},
	}
	r.client = spinel.NewClient(l, url, events{r}, counters)
	r.announce = l.NewTimer(r.tellHandler)
	r.clock.timer, r.scan.timer = l.NewTimer(r.rereadClock), l.NewTimer(r.endScan)
	r.tx.timer, r.tx.onReply = l.NewTimer(r.transmitOverdue), r.confirmed
	return r
}

// Run keeps the radio working until ctx ends. It returns with the radio asleep and the port closed.
func (r *Radio) Run(ctx context.Context) { r.client.Run(ctx) }

// Status tells whether the radio is ready, or why not, and what is known of it.
func (r *Radio) Status() mesh.RadioStatus { return r.status }

// SetHandler implements mac.Radio.
func (r *Radio) SetHandler(handler mac.RadioHandler) {
	r.handler, r.toldUp = handler, false
	r.announce.Reset(0)
}

// Configure implements mac.Radio.
func (r *Radio) Configure(config mac.RadioConfig) {
	if config.TxPower != nil {
		config.TxPower = new(*config.TxPower)
	}
	r.wanted = &config
	r.advance()
}

// advance starts whatever is due next. Settings and frames take turns, because the firmware breaks
// off a transmission when it is retuned.
func (r *Radio) advance() {
	if !r.connected || r.stepping || r.tx.state == txSent || r.scan.inFirmware && r.stopped == nil {
		return
	}
	if len(r.steps) == 0 && r.stopped == nil && r.wanted != r.applied {
		r.steps, r.applied = r.configSteps(r.applied, *r.wanted), r.wanted
	}
	// A frame waits for one change of the source tables at most: it may answer a poll.
	if len(r.steps) == 0 && r.stopped == nil && (!r.status.Ready || r.tx.state == txIdle || !r.tx.yielded) {
		if s, due := r.matchStep(); due {
			r.steps, r.tx.yielded = append(r.steps, s), true
		}
	}
	switch {
	case len(r.steps) > 0:
		r.nextStep()
	case r.stopped != nil:
		r.stopped()
	case !r.status.Ready:
		r.status.Ready, r.status.Fault = true, ""
		r.journal.Ready(r.status)
		r.announce.Reset(0)
		r.sendWaiting()
	default:
		r.sendWaiting()
	}
}

func (r *Radio) nextStep() {
	next := r.steps[0]
	r.steps, r.stepping, r.stepSentAt = r.steps[1:], true, r.loop.Now()
	r.perform(next, func() {
		r.stepping = false
		r.advance()
	})
}

// tellHandler reports a change of state. It must not run within a call from the handler.
func (r *Radio) tellHandler() {
	lost := r.lost
	if r.lost = false; lost && r.handler != nil && r.toldUp {
		r.toldUp = false
		r.handler.RadioChanged(false)
	}
	if r.handler != nil && r.toldUp != r.status.Ready {
		r.toldUp = r.status.Ready
		r.handler.RadioChanged(r.toldUp)
	}
}

var errForgot = errors.New("the radio lost its settings")

// check asks for the one setting that every kind of reset clears.
func (r *Radio) check() {
	if !r.status.Ready || r.checking || r.stopped != nil {
		return
	}
	r.checking = true
	r.perform(get("its state", spinel.PropPHYEnabled, func(value []byte) error {
		if len(value) == 0 || value[0] == 0 {
			return errForgot
		}
		return nil
	}), func() { r.checking = false })
}

// events keeps the methods of spinel.Handler out of Radio's API.
type events struct{ *Radio }

func (r events) Connected(c spinel.Connection) {
	r.status.Device, r.status.Line = c.Device, c.Line
	r.connected, r.applied = true, nil
	if r.stopped == nil {
		r.steps = r.startSteps()
	}
	r.advance()
}

func (r events) Disconnected(cause error) {
	if r.stopped == nil {
		if r.status.Ready {
			r.count.faults.Inc()
		}
		r.journal.Fault(cause)
	}
	r.status.Ready, r.status.Fault = false, cause.Error()
	r.connected, r.steps, r.stepping, r.checking = false, nil, false, false
	r.lost, r.keys, r.scan.inFirmware = true, nil, false
	if r.scan.done != nil {
		r.scan.timer.Reset(0)
	}
	if r.tx.state == txSent {
		r.holdForResend()
	}
	r.announce.Reset(0)
}

func (r events) Notified(f spinel.Frame) {
	if f.Command == spinel.CmdIs && f.Property == spinel.PropEnergyScanResult {
		r.scanReported(f.Value)
	}
	if f.Command != spinel.CmdIs || f.Property != spinel.PropStreamRaw {
		return
	}
	value := wire.NewReader(f.Value)
	frame, info, err := parseReceived(&value, r.Clock())
	switch {
	case errors.Is(err, errReception):
		r.count.rxFailed.Inc()
	case err != nil:
		r.count.rxMalformed.Inc()
	case r.status.Ready && r.handler != nil:
		if !r.abilities.Timed {
			info.Timestamp = 0
		}
		r.tellHandler()
		r.handler.Received(frame, info)
	}
}

func (r events) Check() { r.check() }

func (r events) Stopping(done func()) {
	r.stopped, r.steps = done, sleepSteps()
	r.advance()
}
