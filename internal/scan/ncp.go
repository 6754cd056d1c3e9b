package scan

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

// What only a network co-processor has.
const (
	propScanBeacon  spinel.Property = 0x33
	propInterfaceUp spinel.Property = 0x41

	scanIdle, scanBeacons, scanDiscover = 0, 1, 3

	requestWait = 2 * time.Second
)

// ncpScan has NCP firmware run its own three scans, one after the other. It is a spinel.Handler.
type ncpScan struct {
	client *spinel.Client
	result Result
	done   func(Result, error) // nil once called
	// steps are the settings yet to make. After a scan's start, the next waits for its end.
	steps             []spinel.Frame
	started, scanning bool
}

func (s *ncpScan) Connected(spinel.Connection) {
	set := func(property spinel.Property, value ...byte) spinel.Frame {
		return spinel.Frame{Command: spinel.CmdSet, Property: property, Value: value}
	}
	period := func(d time.Duration) spinel.Frame {
		return set(spinel.PropScanPeriod, binary.LittleEndian.AppendUint16(nil, uint16(d.Milliseconds()))...)
	}
	var channels []byte
	for _, c := range s.result.Channels {
		channels = append(channels, c.Channel)
	}
	s.started, s.steps = true, []spinel.Frame{
		set(propInterfaceUp, 1), set(spinel.PropScanMask, channels...),
		period(energyDwell), set(spinel.PropScanState, spinel.ScanEnergy),
		period(beaconDwell), set(spinel.PropScanState, scanBeacons), set(spinel.PropScanState, scanDiscover),
	}
	s.next()
}

func (s *ncpScan) next() {
	if len(s.steps) == 0 {
		s.finish(nil)
		return
	}
	step := s.steps[0]
	s.steps = s.steps[1:]
	s.client.Request(step, requestWait, func(reply spinel.Frame, err error) {
		if status, _, isStatus := reply.Status(); isStatus && status != spinel.StatusOK {
			err = errors.New(status.String())
		}
		if err != nil {
			s.finish(fmt.Errorf("the NCP firmware does not scan: %w", err))
		} else if s.scanning = step.Property == spinel.PropScanState; !s.scanning {
			s.next()
		}
	})
}

func (s *ncpScan) finish(err error) {
	if done := s.done; done != nil {
		s.done = nil
		done(s.result, err)
	}
}

func (s *ncpScan) Notified(f spinel.Frame) {
	r := wire.NewReader(f.Value)
	first, dBm := r.U8(), int8(r.U8())
	if f.Property == spinel.PropScanState && len(f.Value) > 0 && first == scanIdle && s.scanning {
		s.scanning = false
		s.next()
	}
	for i := range s.result.Channels {
		switch c := &s.result.Channels[i]; {
		case c.Channel != first || r.Err() != nil:
		case f.Property == spinel.PropEnergyScanResult:
			c.measured(dBm)
		case f.Property == propScanBeacon:
			if a, ok := parseNCPAnswer(r.Rest()); ok {
				a.rssi = dBm
				c.add(a)
			}
		}
	}
}

// parseNCPAnswer reads the link's and the network's part of a result. The firmware calls every beacon
// Thread's, and leaves the network's part blank if it is not.
func parseNCPAnswer(value []byte) (answer, bool) {
	r := wire.NewReader(value)
	link := wire.NewReader(r.Bytes(int(r.U16LE())))
	network := wire.NewReader(r.Bytes(int(r.U16LE())))
	var device mac.ExtAddr
	link.Copy(device[:])
	link.Skip(2)
	a := answer{kind: kindUnknown, device: device.Addr(), pan: mac.PANID(link.U16LE())}
	network.Skip(2) // protocol and flags
	var name []byte
	for c := network.U8(); c != 0; c = network.U8() {
		name = append(name, c)
	}
	extPAN := network.Bytes(int(network.U16LE()))
	if len(extPAN) == extPANSize && hasBitSet(extPAN) && len(name) <= maxName {
		a.kind, a.name, a.extPAN = kindThread, string(name), extPAN
		a.joinable = hasBitSet(network.Bytes(int(network.U16LE())))
	}
	return a, link.Err() == nil
}

func (s *ncpScan) Disconnected(cause error) {
	if s.started {
		s.finish(fmt.Errorf("the radio was lost during the scan: %w", cause))
	}
}

func (*ncpScan) Check() {}

func (s *ncpScan) Stopping(done func()) {
	down := spinel.Frame{Command: spinel.CmdSet, Property: propInterfaceUp, Value: []byte{0}}
	s.client.Request(down, requestWait, func(spinel.Frame, error) { done() })
}
