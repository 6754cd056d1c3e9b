// Package testbed runs real brd daemons without hardware, for the demo and the end-to-end tests. Each
// has a network namespace of its own and a virtual dongle behind a pty, and the dongles share one
// simulated medium. Border routers and an unconfigured host share a LAN.
//
// One goroutine builds and changes a bed; any may ask a host for its status, or ping.
package testbed

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/pcap"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// The names of the interfaces, on every host that has them.
const (
	LANInterface  = "eth0"
	MeshInterface = "wpan0"
)

// Config says what a bed is made of.
type Config struct {
	// Program is the path of the brd binary.
	Program string
	// Dir takes the configurations, states, logs and the capture. It must exist, and its path must be
	// short enough for sockets.
	Dir string
	Air air.Config
}

// Bed is a LAN and a radio medium, with the hosts on them.
type Bed struct {
	// LAN takes further hosts, and LANHost is one that has nothing set by hand.
	LAN     *netns.Switch
	LANHost *netns.Namespace
	// Key is the random network key, in hex, of every host whose settings name no other.
	Key string
	// Dataset has that key. It is the one of every Thread host whose settings name no other.
	Dataset dataset.Dataset
	// CapturePath names a pcap file that has every frame so far.
	CapturePath string

	config Config
	hosts  []*Host

	loop       *loop.Loop // its lock guards the rest
	medium     *air.Medium
	capture    *os.File
	captureErr error
}

// New makes a bed with an empty medium.
func New(config Config) (*Bed, error) {
	key := make([]byte, 16)
	_, _ = rand.Read(key) // documented never to fail
	b := &Bed{Key: hex.EncodeToString(key), CapturePath: filepath.Join(config.Dir, "air.pcap"), config: config, loop: loop.New()}
	b.Dataset = dataset.Random(b.loop.Rand()).WithNetworkKey(mac.Key(key))
	b.medium = air.New(b.loop, config.Air)
	if err := errors.Join(b.startCapture(), b.buildLAN()); err != nil {
		_ = b.Close()
		return nil, err
	}
	return b, nil
}

func (b *Bed) startCapture() (err error) {
	if b.capture, err = os.Create(b.CapturePath); err != nil {
		return err
	}
	writer, err := pcap.NewWriter(b.capture)
	if err != nil {
		return err
	}
	epoch := time.Duration(time.Now().UnixNano())
	b.medium.Tap(func(at time.Duration, frame []byte) {
		if b.captureErr == nil {
			b.captureErr = writer.Write(epoch+at, frame)
		}
	})
	return nil
}

func (b *Bed) buildLAN() (err error) {
	if b.LAN, err = netns.NewSwitch(); err != nil {
		return err
	}
	if b.LANHost, err = netns.New(); err != nil {
		return err
	}
	return b.LAN.Plug(b.LANHost, LANInterface)
}

// Hosts lists the routers and nodes in the order in which they were added.
func (b *Bed) Hosts() []*Host {
	return slices.Clone(b.hosts)
}

// Line puts each host's radio in range of the next one's. Any topology is a set of lines.
func (b *Bed) Line(hosts ...*Host) {
	b.loop.Do(func() {
		for i := 1; i < len(hosts); i++ {
			b.medium.Link(hosts[i-1].Dongle.radio, hosts[i].Dongle.radio)
		}
	})
}

// Cut takes two hosts' radios out of each other's range.
func (b *Bed) Cut(one, other *Host) {
	b.loop.Do(func() { b.medium.Unlink(one.Dongle.radio, other.Dongle.radio) })
}

// Totals counts what has happened on the air.
func (b *Bed) Totals() (totals air.Totals) {
	b.loop.Do(func() { totals = b.medium.Totals() })
	return totals
}

// Close kills the daemons and removes the namespaces. The files in Dir stay.
func (b *Bed) Close() error {
	for _, h := range b.hosts {
		h.close()
	}
	if b.LANHost != nil {
		_ = b.LANHost.Close()
	}
	if b.LAN != nil {
		_ = b.LAN.Close()
	}
	b.loop.Lock()
	defer b.loop.Unlock()
	b.loop.Close()
	return errors.Join(b.captureErr, b.capture.Close())
}
