package zep

import (
	"cmp"
	"encoding/binary"
	"errors"
	"log/slog"
	"math"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// ackWait is far longer than a radio's 864 µs, because the frame and its ACK each pass two processes.
const ackWait = 30 * time.Millisecond

// Radio is a mac.Radio on a ZEP medium. Except for Run, its methods are called under the loop's lock.
type Radio struct {
	loop    *loop.Loop
	url     URL
	log     *slog.Logger
	handler mac.RadioHandler
	count   radioCounters

	status   mesh.RadioStatus
	toldUp   bool
	announce *loop.Timer
	// send writes a datagram without waiting, and reports whether it left. It is nil while the radio is down.
	send     func([]byte) bool
	datagram []byte
	serial   uint32

	config     mac.RadioConfig
	configured bool
	pending    map[mac.Addr]bool
	heard      mac.Frame
	ack        []byte

	tx          mac.Transmission
	sent        mac.Frame
	awaitingAck bool
	outcome     mac.TxStatus // if no ACK is awaited
	txTimer     *loop.Timer
}

type radioCounters struct{ malformed, badFCS, dropped *stats.Counter }

var _ mac.Radio = (*Radio)(nil)

// New returns a radio that is down until Run has reached the medium.
func New(l *loop.Loop, url URL, counters *stats.Set, log *slog.Logger) *Radio {
	r := &Radio{
		loop: l, url: url, log: log, pending: map[mac.Addr]bool{},
		status: mesh.RadioStatus{Device: url.address, Fault: "looking for the medium"},
		count: radioCounters{
			malformed: counters.Counter("zep_rx_malformed"),
			badFCS:    counters.Counter("zep_rx_bad_fcs"),
			dropped:   counters.Counter("zep_tx_dropped"),
		},
	}
	r.announce, r.txTimer = l.NewTimer(r.tellHandler), l.NewTimer(r.attemptEnded)
	return r
}

// Status tells whether the radio is ready, or why not.
func (r *Radio) Status() mesh.RadioStatus { return r.status }

// SetHandler implements mac.Radio.
func (r *Radio) SetHandler(handler mac.RadioHandler) {
	r.handler, r.toldUp = handler, false
	r.announce.Reset(0)
}

// Configure implements mac.Radio.
func (r *Radio) Configure(config mac.RadioConfig) { r.config, r.configured = config, true }

// Transmit implements mac.Radio.
func (r *Radio) Transmit(tx mac.Transmission) {
	r.tx = tx
	r.attempt()
}

// SetPending implements mac.Radio.
func (r *Radio) SetPending(addr mac.Addr, pending bool) {
	if delete(r.pending, addr); pending {
		r.pending[addr] = true
	}
}

// ScanEnergy implements mac.Radio. ZEP carries only frames, so there is nothing to measure.
func (r *Radio) ScanEnergy(_ uint8, _ time.Duration, done func(dBm int8)) {
	r.loop.After(0, func() { done(mac.NoEnergy) })
}

// Abilities implements mac.Radio.
func (r *Radio) Abilities() mac.Abilities { return mac.Abilities{Sensitivity: mac.TypicalSensitivity} }

// SetKeys implements mac.Radio, for a radio that secures nothing.
func (r *Radio) SetKeys(mac.RadioKeys) {}

// Clock implements mac.Radio.
func (r *Radio) Clock() time.Duration { return r.loop.Now() }

// channel returns the one that the radio is tuned to at this instant.
func (r *Radio) channel() uint8 {
	if r.awaitingAck {
		return cmp.Or(r.tx.Channel, r.config.Channel)
	}
	return r.config.Channel
}

func (r *Radio) attempt() {
	r.awaitingAck, r.outcome = false, mac.TxAborted
	var wait time.Duration
	if size := len(r.tx.Frame); size > 0 && size <= mac.MaxFrame && r.emit(r.tx.Frame, cmp.Or(r.tx.Channel, r.config.Channel)) {
		r.outcome = mac.TxOK
		if r.sent.Parse(r.tx.Frame) == nil && r.sent.AckRequest {
			r.awaitingAck, r.outcome, wait = true, mac.TxNoAck, ackWait
		}
	}
	r.txTimer.Reset(wait)
}

func (r *Radio) attemptEnded() {
	if r.awaitingAck && r.tx.Retries > 0 {
		r.tx.Retries--
		r.attempt()
		return
	}
	r.finish(mac.TxResult{Status: r.outcome})
}

func (r *Radio) finish(result mac.TxResult) {
	r.awaitingAck = false
	r.txTimer.Stop()
	if r.handler != nil {
		r.handler.TransmitDone(result)
	}
}

func (r *Radio) emit(frame []byte, channel uint8) bool {
	if r.send == nil || !r.configured {
		return false
	}
	r.serial++
	r.datagram = packet{
		channel: channel, device: binary.BigEndian.Uint16(r.config.Ext[6:]), serial: r.serial,
		info: mac.RxInfo{LQI: math.MaxUint8}, frame: frame,
	}.append(r.datagram[:0])
	sent := r.send(r.datagram)
	if !sent {
		r.count.dropped.Inc()
	}
	return sent
}

func (r *Radio) receive(datagram []byte) {
	p, err := parsePacket(datagram)
	f := &r.heard
	if err == nil {
		err = f.Parse(p.frame)
	}
	switch {
	case errors.Is(err, errNoFrame):
	case errors.Is(err, errFCS):
		r.count.badFCS.Inc()
	case err != nil:
		r.count.malformed.Inc()
	case !r.configured || r.handler == nil || p.channel != r.channel():
	case f.Type == mac.TypeAck:
		if r.awaitingAck && f.Seq == r.sent.Seq && (f.Dst == mac.Addr{} || r.isOwn(f.Dst)) {
			r.finish(mac.TxResult{Status: mac.TxOK, FramePending: f.FramePending})
		}
	case r.accepts(f):
		if f.AckRequest && r.isOwn(f.Dst) {
			ack := f.Ack()
			ack.FramePending, p.info.AckedPending = r.pending[f.Src], r.pending[f.Src]
			r.ack = ack.Append(r.ack[:0])
			r.emit(r.ack, p.channel)
		}
		r.tellHandler()
		r.handler.Received(p.frame, p.info)
	}
}

// accepts is a radio's address filter (IEEE 802.15.4-2015, section 6.7.2).
func (r *Radio) accepts(f *mac.Frame) bool {
	if f.Dst == (mac.Addr{}) {
		return f.SrcPAN == r.config.PAN || f.Type == mac.TypeBeacon && r.config.PAN == mac.BroadcastPAN
	}
	return (f.DstPAN == r.config.PAN || f.DstPAN == mac.BroadcastPAN) && (f.Dst.IsBroadcast() || r.isOwn(f.Dst))
}

func (r *Radio) isOwn(a mac.Addr) bool {
	return a == r.config.Ext.Addr() || r.config.Short < mac.NoShortAddr && a == r.config.Short.Addr()
}

// connected brings the radio up on a way to send.
func (r *Radio) connected(send func([]byte) bool) {
	r.send, r.status.Ready, r.status.Fault = send, true, ""
	r.log.Info("radio is ready", "device", r.url.address)
	r.announce.Reset(0)
}

func (r *Radio) disconnected(fault string) {
	r.send, r.status.Ready, r.status.Fault = nil, false, fault
	r.announce.Reset(0)
}

func (r *Radio) tellHandler() {
	if r.handler != nil && r.toldUp != r.status.Ready {
		r.toldUp = r.status.Ready
		r.handler.RadioChanged(r.toldUp)
	}
}
