package rcp

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

// scanGrace is how long after its time a scan is given up.
const scanGrace = time.Second

type energyScan struct {
	done    func(dBm int8) // nil unless a scan runs
	channel uint8
	peak    int8
	timer   *loop.Timer
	// inFirmware says that the firmware scans by itself, and must be left alone.
	inFirmware bool
}

// ScanEnergy implements mac.Radio.
func (r *Radio) ScanEnergy(channel uint8, dwell time.Duration, done func(dBm int8)) {
	s := &r.scan
	s.done, s.channel, s.peak = done, channel, mac.NoEnergy
	if !r.status.Ready || r.stopped != nil || !r.hasChannel(channel) {
		s.timer.Reset(0)
		return
	}
	s.timer.Reset(dwell + scanGrace)
	if r.capabilities&spinel.RadioCapEnergyScan == 0 {
		r.steps = append(r.steps, channelStep(channel), r.sampleStep(r.loop.Now()+dwell))
		r.advance()
		return
	}
	period := uint16(min(max(dwell.Milliseconds(), 1), math.MaxUint16))
	start := set("to scan", spinel.PropScanState, spinel.ScanEnergy)
	start.Read = func([]byte) error {
		s.inFirmware = s.done != nil
		return nil
	}
	start.Refused = func() { s.timer.Reset(0) }
	r.steps = append(r.steps,
		set("a channel to scan", spinel.PropScanMask, channel).Optional(),
		set("a time to scan", spinel.PropScanPeriod, binary.LittleEndian.AppendUint16(nil, period)...).Optional(),
		start)
	r.advance()
}

// sampleStep reads the signal strength again and again, for firmware that cannot scan.
func (r *Radio) sampleStep(until time.Duration) step {
	s := &r.scan
	sample := getByte("the signal strength", spinel.PropRSSI, func(dBm byte) {
		s.note(int8(dBm))
		if r.loop.Now() < until && r.stopped == nil {
			r.steps = append(r.steps, r.sampleStep(until))
		} else {
			r.endScan()
		}
	})
	sample.Refused = r.endScan
	return sample
}

func (s *energyScan) note(dBm int8) {
	if dBm != mac.NoEnergy && (s.peak == mac.NoEnergy || dBm > s.peak) {
		s.peak = dBm
	}
}

func (r *Radio) scanReported(value []byte) {
	if s := &r.scan; s.done != nil && len(value) >= 2 && value[0] == s.channel {
		s.note(int8(value[1]))
		r.endScan()
	}
}

func (r *Radio) endScan() {
	s := &r.scan
	done := s.done
	s.done, s.inFirmware = nil, false
	s.timer.Stop()
	if done != nil {
		r.retune()
		r.tellHandler()
		done(s.peak)
	}
	r.advance()
}

// retune goes back to the network's channel, which not all firmware does by itself.
func (r *Radio) retune() {
	if r.connected && r.applied != nil && r.stopped == nil {
		r.steps = append(r.steps, channelStep(r.applied.Channel))
	}
}
