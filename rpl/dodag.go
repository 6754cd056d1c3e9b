package rpl

import (
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/loop"
)

// dodagID names a DODAG.
type dodagID struct {
	instance uint8
	root     netip.Addr
}

// names reports whether a DAO or DAO-ACK, in which the root is optional, is meant for d.
func (id dodagID) names(d *dodag) bool {
	return id.instance == d.instance && (!id.root.IsValid() || id.root == d.root)
}

// dodag is what the root decides and every node passes on.
type dodag struct {
	dodagID
	version    sequence
	grounded   bool
	mop        uint8
	preference uint8
	config     dodagConfig
	prefix     netip.Prefix
}

// Modes of operation (RFC 6550, section 6.3.1).
const (
	mopNoDownward       = 0
	mopNonStoring       = 1
	mopStoring          = 2
	mopStoringMulticast = 3
)

func (d *dodag) storing() bool { return d.mop == mopStoring || d.mop == mopStoringMulticast }

func (d *dodag) sameVersion(other *dodag) bool {
	return d.dodagID == other.dodagID && d.version == other.version
}

// joinable reports whether a node can take part in d and get an address from it.
func (d *dodag) joinable() bool {
	return d.config.known() && d.config.ocp <= ocpMRHOF && d.mop <= mopStoringMulticast && d.prefix.IsValid()
}

// dodagConfig is the DODAG Configuration option.
type dodagConfig struct {
	flags              uint8
	doublings          uint8
	intervalMin        uint8
	redundancy         uint8
	maxRankIncrease    rank
	minHopRankIncrease rank
	ocp                uint16
	defaultLifetime    uint8
	lifetimeUnit       uint16
}

// defaultConfig suits RIOT and both of Contiki-NG's stacks. RIOT fails an assertion unless the shortest
// interval and the rank step are its own, 8 ms and 256; Contiki-NG's timer overflows above 2^22 ms.
func defaultConfig(objective Objective) dodagConfig {
	c := dodagConfig{
		intervalMin: 3, doublings: 16, redundancy: 10,
		minHopRankIncrease: 256, maxRankIncrease: 7 * 256,
		ocp: ocpMRHOF, defaultLifetime: 30, lifetimeUnit: 60,
	}
	if objective == OF0 {
		// RIOT sends no No-Path DAO, so only their lifetime clears the routes that it leaves behind.
		c.ocp, c.defaultLifetime = ocpOF0, 5
	}
	return c
}

func (c *dodagConfig) known() bool { return c.minHopRankIncrease != 0 }

// lifetime converts a path lifetime. An infinite one is as long as any other can be.
func (c *dodagConfig) lifetime(units uint8) time.Duration {
	if units == infiniteLifetime {
		return infiniteLifetime * 0xffff * time.Second
	}
	return time.Duration(units) * time.Duration(c.lifetimeUnit) * time.Second
}

// shortestInterval bounds brd's own Trickle timer: a DIO takes 4 ms of air, so with intervals of 8 ms
// the neighbours of one node only collide.
const shortestInterval = 128 * time.Millisecond

func (c *dodagConfig) trickle() loop.TrickleConfig {
	interval := func(exponent int) time.Duration {
		return max(shortestInterval, time.Millisecond<<min(exponent, 26))
	}
	return loop.TrickleConfig{
		Min:        interval(int(c.intervalMin)),
		Max:        interval(int(c.intervalMin) + int(c.doublings)),
		Redundancy: int(c.redundancy),
	}
}

// sequence is a lollipop counter: it climbs from 128 to 255 once, then circles below 128 (section 7.2).
type sequence uint8

const (
	sequenceWindow          = 16
	firstSequence  sequence = 256 - sequenceWindow
)

func (s sequence) next() sequence {
	if s == 127 {
		return 0
	}
	return s + 1
}

// newerThan is false both ways for counters that are too far apart to compare.
func (s sequence) newerThan(other sequence) bool {
	switch {
	case s < 128 && other >= 128:
		return s-other <= sequenceWindow
	case s >= 128 && other < 128:
		return other-s > sequenceWindow
	case s < 128:
		return s != other && (s-other)%128 <= sequenceWindow
	default:
		return s > other && s-other <= sequenceWindow
	}
}
