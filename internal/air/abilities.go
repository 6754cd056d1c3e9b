package air

import (
	"math"
	"time"

	"github.com/brd-mesh/brd/mac"
)

// What a radio says of itself, like a common dongle.
const (
	clockPPM    = 20
	uncertainty = 10
	lead        = time.Millisecond
	keyIndexes  = 128
)

// Abilities implements mac.Radio.
func (r *Radio) Abilities() mac.Abilities {
	if r.Plain {
		return mac.Abilities{Sensitivity: mac.TypicalSensitivity}
	}
	return mac.Abilities{
		Sensitivity: mac.TypicalSensitivity, Seals: true, Timed: true, Lead: lead, ClockPPM: clockPPM, Uncertainty: uncertainty,
	}
}

// Clock implements mac.Radio.
func (r *Radio) Clock() time.Duration { return r.medium.timeline.now() }

// SetPending implements mac.Radio.
func (r *Radio) SetPending(addr mac.Addr, pending bool) {
	if delete(r.pending, addr); pending {
		r.pending[addr] = true
	}
}

// PendingForAll makes every acknowledgement announce a pending frame, as a radio does whose source
// matching is off.
func (r *Radio) PendingForAll(on bool) { r.SetPending(mac.BroadcastAddr.Addr(), on) }

type radioKeys struct {
	index   uint8
	ciphers [3]*mac.CCM // previous, current, next
	counter uint32
}

// SetKeys implements mac.Radio.
func (r *Radio) SetKeys(k mac.RadioKeys) {
	r.keys = radioKeys{k.Index, [3]*mac.CCM{mac.NewCCM(k.Previous), mac.NewCCM(k.Current), mac.NewCCM(k.Next)}, k.Counter}
}

// seal encodes f's header anew with the next frame counter, if the radio has the key of that index.
func (r *Radio) seal(f *frame, keyIndex uint8) bool {
	slot := (keyIndex - r.keys.index + 1) % keyIndexes
	if r.Plain || f.header.Security.KeyIDMode != 1 || int(slot) >= len(r.keys.ciphers) || r.keys.ciphers[slot] == nil {
		return false
	}
	header := f.header
	header.Security.KeyIndex, header.Security.Counter = keyIndex, r.keys.counter
	r.keys.counter++
	var sealed [mac.MaxFrame]byte
	f.set(header.AppendSealed(sealed[:0], r.keys.ciphers[slot], r.config.Ext))
	return true
}

func (r *Radio) sealOutgoing() bool {
	if !r.seal(&r.outgoing, r.keys.index) {
		return false
	}
	r.result = mac.TxResult{Sealed: true, KeyIndex: r.keys.index, Counter: r.outgoing.header.Security.Counter}
	return true
}

// take lines the radio up as a receiver of f, and prepares the acknowledgement.
func (r *Radio) take(f *frame, from *Radio) {
	r.medium.receivers = append(r.medium.receivers, r)
	r.arrival = r.measure(f, from)
	if !f.needsAck() {
		return
	}
	ack := &r.ack
	ack.header, ack.valid, ack.channel = f.header.Ack(), true, f.channel
	ack.header.FramePending = r.pending[f.header.Src] || r.pending[mac.BroadcastAddr.Addr()]
	r.arrival.AckedPending = ack.header.FramePending
	if ack.header.Version == mac.Version2015 {
		if ack.header.Security = f.header.Security; r.seal(ack, f.header.Security.KeyIndex) {
			r.arrival.AckSealed, r.arrival.AckCounter = true, ack.header.Security.Counter
			return
		}
		ack.header.Security = mac.Security{}
	}
	ack.psdu = ack.header.Append(ack.psdu[:0])
}

// measure describes a frame that ends now.
func (r *Radio) measure(f *frame, from *Radio) mac.RxInfo {
	info := mac.RxInfo{RSSI: r.rssiOf(from), LQI: math.MaxUint8, Timestamp: r.Clock()}
	if !r.medium.config.Ideal {
		info.Timestamp -= f.airtime() - syncTime
	}
	return info
}

func (r *Radio) rssiOf(other *Radio) int8 {
	if dBm, set := r.strength[other]; set {
		return dBm
	}
	return defaultRSSI
}

type energyScan struct {
	channel uint8
	peak    int8
	end     event
	done    func(dBm int8)
}

// ScanEnergy implements mac.Radio.
func (r *Radio) ScanEnergy(channel uint8, dwell time.Duration, done func(dBm int8)) {
	noise, set := r.medium.noise[channel]
	if !set {
		noise = mac.TypicalSensitivity
	}
	r.scan.channel, r.scan.peak, r.scan.done, r.receiving = channel, noise, done, nil
	r.medium.timeline.after(dwell, &r.scan.end)
}

func (r *Radio) endScan() { r.scan.done(r.scan.peak) }
