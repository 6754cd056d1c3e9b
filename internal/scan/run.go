package scan

import (
	"context"
	"encoding/binary"
	"errors"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
)

const (
	// energyDwell spans a beacon interval of Wi-Fi.
	energyDwell = 110 * time.Millisecond
	beaconDwell = 150 * time.Millisecond
	// Thread routers answer within 250 ms.
	discoveryDwell = 300 * time.Millisecond
	// homeTime lets the network catch up, and its neighbours' retries succeed, between two visits.
	homeTime = 250 * time.Millisecond
	// askAttempts is for a channel that is busy.
	askAttempts = 3
)

var (
	errRadioLost = errors.New("the radio was lost during the scan; `brd status` tells why")
	errRadioDown = errors.New("the radio is not working; `brd status` tells why")
	errScanning  = errors.New("another scan is under way")
)

// run is one scan. It visits each channel twice: to measure it and ask for beacons, and to ask Thread
// routers. The two need different PAN IDs to pass the radio's filter.
type run struct {
	ctx     context.Context
	radio   *Radio
	done    func(Result, error)
	result  Result
	failure error

	visits   int  // that have ended
	waiting  bool // for the network to let go of the radio
	self     mac.ExtAddr
	pan      mac.PANID
	request  []byte
	attempts int
	decoder  *sixlowpan.Decoder
}

// Scan visits the channels, or all if none is given, and calls done as a later event. It ends early
// if ctx does.
func (r *Radio) Scan(ctx context.Context, channels []uint8, done func(Result, error)) error {
	result := newResult(channels)
	switch {
	case !r.up:
		return errRadioDown
	case r.scan != nil:
		return errScanning
	}
	if r.config != nil {
		result.OwnChannel = r.config.Channel
	}
	s := &run{ctx: ctx, radio: r, done: done, result: result, pan: mac.PANID(r.loop.Rand().UintN(uint(mac.BroadcastPAN)))}
	const group, local = 0x01, 0x02
	binary.BigEndian.PutUint64(s.self[:], r.loop.Rand().Uint64())
	s.self[0] = s.self[0]&^group | local
	s.decoder = sixlowpan.NewThreadCodec(mesh.Env{Loop: r.loop, Stats: new(stats.Set)}).NewDecoder()
	r.scan = s
	r.loop.After(0, s.next)
	return nil
}

func (s *run) channel() *Channel { return &s.result.Channels[s.visits/2] }

func (s *run) asksThread() bool { return s.visits%2 == 1 }

func (s *run) next() {
	if s.failure == nil {
		s.failure = s.ctx.Err()
	}
	switch {
	case s.failure != nil:
		s.radio.scan = nil
		s.done(Result{}, s.failure)
	case s.visits == 2*len(s.result.Channels):
		s.radio.scan = nil
		s.done(s.result, nil)
	case s.radio.busy:
		s.waiting = true
	default:
		s.leave()
	}
}

func (s *run) leave() {
	r, seq := s.radio, uint8(s.visits)
	s.waiting, r.away, s.attempts = false, true, 0
	if s.asksThread() {
		s.request = discoveryRequestFrame(seq, s.pan, s.self)
		s.ask(s.pan)
		return
	}
	s.request = beaconRequestFrame(seq)
	if r.config == nil {
		s.tune(mac.BroadcastPAN) // a radio that was never configured has its receiver off
	}
	r.Radio.ScanEnergy(s.channel().Channel, energyDwell, func(dBm int8) {
		s.channel().measured(dBm)
		s.ask(mac.BroadcastPAN)
	})
}

func (s *run) tune(pan mac.PANID) {
	config := mac.RadioConfig{Channel: s.channel().Channel, PAN: pan, Ext: s.self, Short: mac.NoShortAddr}
	if own := s.radio.config; own != nil {
		config.TxPower = own.TxPower
	}
	s.radio.Radio.Configure(config)
}

func (s *run) ask(pan mac.PANID) {
	s.tune(pan)
	s.radio.Radio.Transmit(mac.Transmission{Frame: s.request})
}

func (s *run) asked(status mac.TxStatus) {
	if s.attempts++; status == mac.TxChannelBusy && s.attempts < askAttempts {
		s.radio.Radio.Transmit(mac.Transmission{Frame: s.request})
		return
	}
	dwell := beaconDwell
	if s.asksThread() {
		dwell = discoveryDwell
	}
	s.radio.loop.After(dwell, s.endVisit)
}

func (s *run) received(frame []byte, info mac.RxInfo) {
	if a, ok := parseAnswer(frame, s.decoder); ok {
		a.rssi = info.RSSI
		s.channel().add(a)
	}
}

func (s *run) endVisit() {
	s.visits++
	s.radio.comeHome()
	if s.radio.config == nil {
		s.next()
	} else {
		s.radio.loop.After(homeTime, s.next)
	}
}
