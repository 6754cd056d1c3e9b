package link

import (
	"slices"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// Anyone can ask for a beacon, so they are rationed.
const (
	beaconInterval = 200 * time.Millisecond
	beaconBurst    = 4
)

// plainBeacon is the payload for a network without superframes (IEEE 802.15.4-2015, section 7.3.1).
var plainBeacon = []byte{0xff, 0x0f, 0, 0}

type scan struct {
	channels []uint8
	dwell    time.Duration
	peaks    []int8
	done     func(dBm []int8) // nil unless a scan runs
}

// ScanEnergy measures each channel for dwell, and then calls done, as a later event, with the strongest
// signal on each in dBm, or mac.NoEnergy where the radio could not tell. Frames wait meanwhile. It returns
// false while another scan runs.
func (l *Link) ScanEnergy(channels []uint8, dwell time.Duration, done func(dBm []int8)) bool {
	if l.scan.done != nil {
		return false
	}
	l.scan = scan{channels: slices.Clone(channels), dwell: dwell, done: done}
	l.transmitNext()
	return true
}

func (l *Link) scanNext() bool {
	s := &l.scan
	if s.done == nil {
		return false
	}
	l.flight = flight{errand: scanning}
	if len(s.peaks) < len(s.channels) {
		l.radio.ScanEnergy(s.channels[len(s.peaks)], s.dwell, l.channelScanned)
	} else {
		l.loop.After(0, l.endScan)
	}
	return true
}

func (l *Link) channelScanned(dBm int8) {
	l.scan.peaks = append(l.scan.peaks, dBm)
	l.scanNext()
}

func (l *Link) endScan() {
	ended := l.scan
	l.scan, l.flight = scan{}, flight{}
	if !l.stopped {
		ended.done(ended.peaks)
	}
	l.transmitNext()
}

// beacons answer another device's active scan, by which it lists networks and avoids their PAN IDs.
type beacons struct {
	due   bool
	limit *loop.Limiter
}

func (l *Link) beaconRequested() {
	if l.config.Short >= mac.NoShortAddr || l.polling.parent != nil || !l.beacons.limit.Allow() {
		l.count.rxIgnored.Inc()
		return
	}
	l.beacons.due = true
	l.transmitNext()
}

func (l *Link) sendBeacon() bool {
	if !l.beacons.due {
		return false
	}
	l.beacons.due = false
	beacon := mac.Frame{Type: mac.TypeBeacon, SrcPAN: l.config.PAN, Src: l.config.Ext.Addr(), Payload: plainBeacon}
	l.flight = flight{errand: sendingBeacon, frame: beacon}
	l.launch(mac.Transmission{})
	return true
}
