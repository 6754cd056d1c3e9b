// Package capture copies the frames that pass a radio to readers, as pcapng. A reader that falls behind
// loses frames, and never holds the radio up.
package capture

import (
	"time"

	"github.com/brd-mesh/brd/internal/pcap"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// Tap is a radio that can be listened in on. Every call is made under the loop's lock.
type Tap struct {
	mac.Radio
	handler mac.RadioHandler
	loop    *loop.Loop
	dropped *stats.Counter

	config  mac.RadioConfig
	keys    mac.RadioKeys
	sending mac.Transmission
	// sendingKeys and sendingOn are as they were when the radio was given the frame.
	sendingKeys mac.RadioKeys
	sendingOn   uint8

	readers []*Reader
}

// NewTap returns a tap without readers.
func NewTap(l *loop.Loop, radio mac.Radio, counters *stats.Set) *Tap {
	return &Tap{Radio: radio, loop: l, dropped: counters.Counter("capture_dropped")}
}

// SetHandler implements mac.Radio.
func (t *Tap) SetHandler(handler mac.RadioHandler) {
	t.handler = handler
	t.Radio.SetHandler(events{t})
}

// Configure implements mac.Radio.
func (t *Tap) Configure(config mac.RadioConfig) {
	t.config = config
	t.Radio.Configure(config)
}

// SetKeys implements mac.Radio.
func (t *Tap) SetKeys(keys mac.RadioKeys) {
	t.keys = keys
	t.Radio.SetKeys(keys)
}

// Transmit implements mac.Radio.
func (t *Tap) Transmit(tx mac.Transmission) {
	if len(t.readers) > 0 {
		t.sending, t.sendingKeys, t.sendingOn = tx, t.keys, t.config.Channel
		if tx.Channel != 0 {
			t.sendingOn = tx.Channel
		}
	}
	t.Radio.Transmit(tx)
}

// events keeps the methods of mac.RadioHandler out of Tap's API.
type events struct{ *Tap }

func (t events) Received(frame []byte, info mac.RxInfo) {
	if len(t.readers) > 0 {
		t.recordReceived(frame, info, t.config.Channel)
	}
	t.handler.Received(frame, info)
}

func (t events) TransmitDone(result mac.TxResult) {
	if t.sending.Frame != nil {
		t.recordSent(result)
		t.sending.Frame = nil
	}
	t.handler.TransmitDone(result)
}

func (t events) RadioChanged(up bool) { t.handler.RadioChanged(up) }

func (t *Tap) recordReceived(frame []byte, info mac.RxInfo, channel uint8) {
	t.record(pcap.Packet{Frame: frame, Channel: channel, RSSI: info.RSSI, LQI: info.LQI})
}

func (t *Tap) recordSent(result mac.TxResult) {
	p := pcap.Packet{Frame: t.sending.Frame, Channel: t.sendingOn, Sent: true}
	switch result.Status {
	case mac.TxOK:
	case mac.TxNoAck:
		p.Comment = "not acknowledged"
	default:
		return // it was not on the air
	}
	if t.sending.Seal {
		if p.Frame = t.seal(result); p.Frame == nil {
			t.missed()
			return
		}
	}
	t.record(p)
	if result.Ack != nil {
		t.recordReceived(result.Ack.Frame, result.Ack.Info, t.sendingOn)
	}
}

// seal repeats what the radio did to a frame that it secured, which the host has only in the clear. It
// returns nil if the radio has not told enough.
func (t *Tap) seal(result mac.TxResult) []byte {
	var f mac.Frame
	if !result.Sealed || f.Parse(t.sending.Frame) != nil {
		return nil
	}
	for _, keys := range []*mac.RadioKeys{&t.sendingKeys, &t.keys} {
		if keys.Index == result.KeyIndex {
			f.Security.KeyIndex, f.Security.Counter = result.KeyIndex, result.Counter
			return f.AppendSealed(nil, mac.NewCCM(keys.Current), t.config.Ext)
		}
	}
	return nil
}

func (t *Tap) record(p pcap.Packet) {
	p.At = time.Now()
	for _, r := range t.readers {
		r.add(p)
	}
}

func (t *Tap) missed() {
	for _, r := range t.readers {
		r.miss()
	}
}
