package rcp

import (
	"encoding/binary"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

const (
	// Two clocks that are 100 ppm apart drift by 1 ms between readings.
	clockInterval = 10 * time.Second
	// A timed frame is some eight times as long on the serial line as a reading of the clock.
	framesPerReading = 8
	maxLineTime      = 30 * time.Millisecond
	firmwareLead     = 3 * time.Millisecond
	// worstAccuracy is what a child is told of firmware that does not know its own.
	worstAccuracy = 255

	keyIDMode = 1
)

// Abilities implements mac.Radio.
func (r *Radio) Abilities() mac.Abilities { return r.abilities }

// abilitySteps follows the reading of the radio's capabilities.
func (r *Radio) abilitySteps() []step {
	a := &r.abilities
	*a = mac.Abilities{Sensitivity: mac.TypicalSensitivity, ClockPPM: worstAccuracy, Uncertainty: worstAccuracy}
	r.capabilities, r.clock.roundTrip = 0, 0
	return []step{
		getByte("its sensitivity", spinel.PropRxSensitivity, func(dBm byte) {
			if int8(dBm) < 0 {
				a.Sensitivity = int8(dBm)
			}
		}),
		getByte("its clock's accuracy", spinel.PropCSLAccuracy, func(ppm byte) { a.ClockPPM = ppm }),
		getByte("its timing's uncertainty", spinel.PropCSLUncertainty, func(u byte) { a.Uncertainty = u }),
	}
}

// getByte reads a value that the firmware need not have.
func getByte(what string, property spinel.Property, read func(byte)) step {
	s := get(what, property, func(value []byte) error {
		if len(value) > 0 {
			read(value[0])
		}
		return nil
	})
	s.Refused = func() {}
	return s
}

func (r *Radio) readCapabilities(capabilities uint32) error {
	r.capabilities, r.abilities.Seals = capabilities, capabilities&spinel.RadioCapSecurity != 0
	if capabilities&spinel.RadioCapTiming != 0 {
		r.steps = append(r.steps, r.clockStep())
	}
	if r.url.SkipsChecks() {
		return nil
	}
	return checkRadio(capabilities)
}

// radioClock follows the firmware's clock. Only 32 bits of microseconds are trusted, as some have no more.
type radioClock struct {
	offset    time.Duration // from the loop's
	roundTrip time.Duration // the shortest so far
	timer     *loop.Timer
}

// Clock implements mac.Radio.
func (r *Radio) Clock() time.Duration { return r.loop.Now() + r.clock.offset }

func microseconds(t time.Duration) uint32 { return uint32(t / time.Microsecond) }

// widen returns the time nearest to around that has these lowest bits.
func widen(low uint32, around time.Duration) time.Duration {
	return around.Truncate(time.Microsecond) + time.Duration(int32(low-microseconds(around)))*time.Microsecond
}

func (r *Radio) clockStep() step {
	s := get("its time", spinel.PropTimestamp, func(value []byte) error {
		if len(value) >= 4 {
			r.readClock(binary.LittleEndian.Uint32(value))
		}
		return nil
	})
	s.Request.Value = make([]byte, 8) // as long as the reply, so that both ways take the same time
	s.Refused = func() {}
	return s
}

func (r *Radio) readClock(reading uint32) {
	c, roundTrip := &r.clock, max(r.loop.Now()-r.stepSentAt, 1)
	switch {
	case c.roundTrip == 0:
		c.offset = 1 << 32 * time.Microsecond // keeps the clock above zero
		c.roundTrip = roundTrip
	case roundTrip > 2*c.roundTrip+firmwareLead:
		c.roundTrip += c.roundTrip / 2 // this reading is vague, but the line may have become slower for good
		return
	}
	midway := r.Clock() - roundTrip/2
	c.offset += widen(reading, midway) - midway
	c.roundTrip = min(c.roundTrip, roundTrip)
	r.abilities.Timed = true
	r.abilities.Lead = firmwareLead + max(min(framesPerReading*c.roundTrip, maxLineTime), c.roundTrip)
}

func (r *Radio) rereadClock() {
	if r.keys != nil && r.abilities.Timed && r.stopped == nil {
		r.clock.timer.Reset(clockInterval)
		r.steps = append(r.steps, r.clockStep())
		r.advance()
	}
}

// SetKeys implements mac.Radio.
func (r *Radio) SetKeys(keys mac.RadioKeys) {
	if !r.status.Ready || !r.abilities.Seals || r.stopped != nil {
		return
	}
	// A step may be repeated, so it must not lower the counter to where it may have been in use. Firmware
	// may clear the counter with the keys, so that comes last.
	if r.keys == nil || keys.Counter < r.keys.Counter {
		r.steps = append(r.steps, counterStep(0, false))
	}
	value := []byte{keyIDMode, keys.Index}
	for _, key := range []mac.Key{keys.Previous, keys.Current, keys.Next} {
		value = append(binary.LittleEndian.AppendUint16(value, uint16(len(key))), key[:]...)
	}
	r.steps = append(r.steps, set("the keys", spinel.PropMACKeys, value...), counterStep(keys.Counter, true))
	r.keys = &keys
	r.clock.timer.Within(0)
	r.advance()
}

func counterStep(counter uint32, onlyUp bool) step {
	return set("the frame counter", spinel.PropFrameCounter, spinel.AppendBool(binary.LittleEndian.AppendUint32(nil, counter), onlyUp)...)
}
