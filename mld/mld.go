// Package mld discovers multicast listeners with MLD for constrained devices: MLDv1's state machines
// (RFC 2710) over pairs of a group and a source, with reports that name the preferred parent, and with
// every router a querier. It understands MLDv1 and MLDv2 reports too. docs/multicast.md has the layout.
package mld

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// Pair is a group with one source, or with all.
type Pair = mesh.Pair

const (
	// MaxPairs bounds each table of pairs.
	MaxPairs = 256
	// maxMemberships bounds a router's listeners, counted once for each of their pairs.
	maxMemberships = 4096
)

// Timing holds the protocol's variables. A zero field has the default of RFC 2710, section 7.
type Timing struct {
	Robustness                int
	QueryInterval             time.Duration
	QueryResponseInterval     time.Duration
	LastListenerQueryInterval time.Duration
	UnsolicitedReportInterval time.Duration
}

func (t Timing) withDefaults() Timing {
	return Timing{
		Robustness:                cmp.Or(t.Robustness, 2),
		QueryInterval:             cmp.Or(t.QueryInterval, 125*time.Second),
		QueryResponseInterval:     cmp.Or(t.QueryResponseInterval, 10*time.Second),
		LastListenerQueryInterval: cmp.Or(t.LastListenerQueryInterval, time.Second),
		UnsolicitedReportInterval: cmp.Or(t.UnsolicitedReportInterval, 10*time.Second),
	}
}

func (t Timing) listenerInterval() time.Duration {
	return time.Duration(t.Robustness)*t.QueryInterval + t.QueryResponseInterval
}

// Config is what a Host or a Router needs.
type Config struct {
	Loop  *loop.Loop
	Stats *stats.Set
	Timing
	// Self is the node's link-local address.
	Self netip.Addr
	// Broadcast is the protocol as published: all neighbours get each message, and one host's report
	// suppresses the others'. Without it, each message goes to one neighbour, and every host reports.
	Broadcast bool
	// Send transmits a packet to its destination. It must not keep the bytes, or call this package.
	Send func(ip6.Packet)
}
