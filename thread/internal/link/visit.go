package link

import (
	"time"

	"github.com/brd-mesh/brd/mac"
)

// visit is an active scan of one channel (IEEE 802.15.4-2015, section 6.3.1.2).
type visit struct {
	channel uint8
	dwell   time.Duration
	heard   func(mac.PANID)
	done    func() // nil unless a visit is due or under way
}

// ScanBeacons asks for beacons on a channel, tells heard the PAN ID of each that comes within dwell, and
// then calls done. Frames wait meanwhile. It returns false while another such scan runs.
func (l *Link) ScanBeacons(channel uint8, dwell time.Duration, heard func(mac.PANID), done func()) bool {
	if l.visit.done != nil {
		return false
	}
	l.visit = visit{channel, dwell, heard, done}
	l.transmitNext()
	return true
}

func (l *Link) beginVisit() bool {
	if l.visit.done == nil {
		return false
	}
	// A radio passes on the beacons of other PANs only while it belongs to none.
	away := l.config
	away.Channel, away.PAN, away.Short, away.Asleep = l.visit.channel, mac.BroadcastPAN, mac.NoShortAddr, false
	l.radio.Configure(away)
	l.flight = flight{errand: visiting, frame: mac.Frame{
		Type: mac.TypeCommand, DstPAN: mac.BroadcastPAN, Dst: mac.BroadcastAddr.Addr(), Payload: []byte{commandBeaconRequest},
	}}
	l.launch(mac.Transmission{})
	return true
}

func (l *Link) endVisit() {
	ended := l.visit
	l.visit, l.flight = visit{}, flight{}
	l.tune()
	if !l.stopped {
		ended.done()
	}
	l.transmitNext()
}

// tune gives the radio its settings, unless a visit has it, which does so when it ends.
func (l *Link) tune() {
	if l.flight.errand != visiting {
		l.radio.Configure(l.config)
	}
}
