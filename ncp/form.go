package ncp

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

const (
	// dwell spans a beacon interval of Wi-Fi.
	dwell = 110 * time.Millisecond
	// scanTimeout is for a scan whose end is not reported.
	scanTimeout = 5 * time.Second
)

// energyScan finds the channel for a new network. It is under way while its timer runs.
type energyScan struct {
	channels []uint8
	dBm      []int8
	timer    *loop.Timer
}

func (n *Node) startScan() {
	s := &n.scan
	if s.channels = nil; n.config.Seed.Has(dataset.Channel) {
		n.form(n.config.Seed.Channel())
		return
	}
	for channel := uint8(dataset.FirstChannel); channel <= dataset.LastChannel; channel++ {
		s.channels = append(s.channels, channel)
	}
	s.dBm = slices.Repeat([]int8{mac.NoEnergy}, len(s.channels))
	s.timer.Reset(scanTimeout)
	steps := []step{
		set("channels to scan", spinel.PropScanMask, s.channels...),
		set("a time to scan", spinel.PropScanPeriod, binary.LittleEndian.AppendUint16(nil, uint16(dwell.Milliseconds()))...),
		set("to scan", spinel.PropScanState, spinel.ScanEnergy),
	}
	for i := range steps {
		steps[i].Refused = func() {} // any channel will do then
	}
	n.run(steps, nil)
}

func (n *Node) scanReported(f spinel.Frame) {
	switch s := &n.scan; {
	case !s.timer.Running():
	case f.Property == spinel.PropScanState:
		s.timer.Reset(0)
	case len(f.Value) >= 2 && slices.Contains(s.channels, f.Value[0]):
		s.dBm[slices.Index(s.channels, f.Value[0])] = int8(f.Value[1])
	}
}

func (n *Node) endScan() { n.form(threadrule.Quietest(n.scan.channels, n.scan.dBm)) }

func (n *Node) form(channel uint8) {
	formed := threadrule.Form(n.config.Seed, channel, n.env.Loop.Rand())
	n.env.Log.Info("formed a new Thread network", "dataset", formed)
	n.setActive(formed)
	n.startThread()
}
