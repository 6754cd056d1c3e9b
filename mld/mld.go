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
	// maxPairs bounds each table of pairs.
	maxPairs = 256
	// maxMemberships bounds a router's listeners, counted once for each of their pairs.
	maxMemberships = 4096
)

// timing holds the protocol's variables. A zero field has the default of RFC 2710, section 7.
type timing struct {
	robustness                int
	queryInterval             time.Duration
	queryResponseInterval     time.Duration
	lastListenerQueryInterval time.Duration
	unsolicitedReportInterval time.Duration
}

func (t timing) withDefaults() timing {
	return timing{
		robustness:                cmp.Or(t.robustness, 2),
		queryInterval:             cmp.Or(t.queryInterval, 125*time.Second),
		queryResponseInterval:     cmp.Or(t.queryResponseInterval, 10*time.Second),
		lastListenerQueryInterval: cmp.Or(t.lastListenerQueryInterval, time.Second),
		unsolicitedReportInterval: cmp.Or(t.unsolicitedReportInterval, 10*time.Second),
	}
}

func (t timing) listenerInterval() time.Duration {
	return time.Duration(t.robustness)*t.queryInterval + t.queryResponseInterval
}

// Config is what a Host or a Router needs.
type Config struct {
	Loop  *loop.Loop
	Stats *stats.Set
	timing
	// Self is the node's link-local address.
	Self netip.Addr
	// Broadcast is the protocol as published: all neighbours get each message, and one host's report
	// suppresses the others'. Without it, each message goes to one neighbour, and every host reports.
	Broadcast bool
	// Send transmits a packet to its destination. It must not keep the bytes, or call this package.
	Send func(ip6.Packet)
}
