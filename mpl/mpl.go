// Package mpl floods multicast packets through a mesh with MPL (RFC 7731). A Forwarder serves one MPL
// domain, the realm-local one, and tunnels packets of wider scopes through it.
package mpl

import (
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// The group of all MPL forwarders: realm-local for tunnelled packets, link-local for control messages.
var (
	AllForwarders  = netip.MustParseAddr("ff03::fc")
	linkForwarders = netip.MustParseAddr("ff02::fc")
)

// pace is a Trickle timer that stops after some intervals (section 5.4).
type pace struct {
	loop.TrickleConfig
	expirations int
}

// Parameters must be the same throughout a domain.
type Parameters struct {
	data pace
	// control paces reactive forwarding, which is off if it has no expirations.
	control pace
	// reactiveOnly keeps a forwarder from passing a message on until a neighbour is seen to lack it.
	reactiveOnly bool
	// seedLifetime is how long a seed is remembered after its last new message.
	seedLifetime time.Duration
}

// Thread returns Thread's profile: every router sends each message twice, and none asks for any.
func Thread() Parameters {
	const interval = 64 * time.Millisecond
	return Parameters{
		data:         pace{loop.TrickleConfig{Min: interval, Max: interval}, 2},
		seedLifetime: 5 * time.Second,
	}
}

// Defaults returns the parameters of section 5.4, which derive from the link layer's latency.
func Defaults(expected, worst time.Duration) Parameters {
	return Parameters{
		data:         pace{loop.TrickleConfig{Min: 10 * expected, Max: 10 * expected, Redundancy: 1}, 3},
		control:      pace{loop.TrickleConfig{Min: 10 * worst, Max: 5 * time.Minute, Redundancy: 1}, 10},
		seedLifetime: 30 * time.Minute,
	}
}

// Config is what a Forwarder needs.
type Config struct {
	Loop  *loop.Loop
	Stats *stats.Set
	Parameters
	// Transmit broadcasts a packet to the neighbours. It must not keep or change the bytes, or call the
	// forwarder. It is told if the packet has been sent before, which a sleepy child need not hear.
	Transmit func(p ip6.Packet, repeat bool)
	// LinkLocal is the source of control messages.
	LinkLocal netip.Addr
	// NoTunnel puts the option into packets of every scope, as Contiki-NG does, which drops a tunnel.
	NoTunnel bool
}

// Forwarder is one node's part in an MPL domain.
type Forwarder struct {
	config   Config
	relaying bool

	// This node as a seed.
	source   netip.Addr
	id       seedID
	sequence uint8

	seeds    map[seedID]*seed
	buffered []*message // the oldest first
	sweeper  *loop.Timer
	control  *pacer
	scratch  []byte
	count    counters
}

type counters struct {
	data, control, malformed, duplicates, seedsFull, evicted *stats.Counter
}

// New returns a forwarder that relays. It originates nothing before SetSeed.
func New(config Config) *Forwarder {
	s := config.Stats
	f := &Forwarder{
		config: config, relaying: true, seeds: map[seedID]*seed{},
		sequence: uint8(config.Loop.Rand().Uint32()),
		count: counters{
			data:       s.Counter("mpl_tx_data"),
			control:    s.Counter("mpl_tx_control"),
			malformed:  s.Counter("mpl_rx_malformed"),
			duplicates: s.Counter("mpl_rx_duplicate"),
			seedsFull:  s.Counter("mpl_seeds_full"),
			evicted:    s.Counter("mpl_messages_evicted"),
		},
	}
	f.sweeper = config.Loop.NewTimer(f.sweep)
	f.control = newPacer(config.Loop, f.sendControl, func() {})
	return f
}

// SetSeed names this node as a seed. Packets from source, tunnelled ones among them, need no seed ID.
// The others carry id if it has 2, 8 or 16 bytes, and else source. In Thread, source is the RLOC and id
// the RLOC16.
func (f *Forwarder) SetSeed(source netip.Addr, id []byte) {
	f.source, f.id = source, seedOfAddr(source)
	if len(id) == 2 || len(id) == 8 || len(id) == 16 {
		f.id = seedOf(id)
	}
}

// SetRelaying says whether the node is a router. One that is not sends its own packets once, and still
// tells new packets from duplicates.
func (f *Forwarder) SetRelaying(relaying bool) {
	f.relaying = relaying
	if !relaying {
		f.control.stop()
		f.discard(func(*message) bool { return true })
	}
}

func (f *Forwarder) reactive() bool { return f.relaying && f.config.control.expirations > 0 }

// Originate floods a packet for a group of realm-local or wider scope, and neither keeps nor changes
// it. The packet grows by 8 bytes, or by 48 in the tunnel, and by 8 or 16 more with a long seed ID.
func (f *Forwarder) Originate(p ip6.Packet) {
	if !f.source.IsValid() {
		return
	}
	if ip6.Scope(p.Dst()) > ip6.RealmScope && !f.config.NoTunnel {
		f.scratch = append(ip6.Append(f.scratch[:0], f.source, AllForwarders, ip6.ProtoIPv6, ip6.DefaultHopLimit), p...)
		p = ip6.Finish(f.scratch)
	}
	o := option{seed: f.id, sequence: f.sequence}
	elide := p.Src() == f.source
	if elide {
		o.seed = seedOfAddr(f.source)
	}
	p, fits := withOption(p, o, elide)
	if !fits {
		f.count.malformed.Inc()
		return
	}
	f.sequence++
	o, _, _ = findOption(p)
	m := &message{option: o, packet: p}
	if m.from = f.admit(o); m.from != nil && f.relaying {
		pace := f.config.data
		if pace.Redundancy == 0 {
			pace.expirations-- // without suppression, the transmission below stands for the first
		}
		f.buffer(m, pace)
	}
	f.transmit(m)
}

// Receive takes a multicast packet from a neighbour, and neither keeps nor changes it. It reports
// whether the node should go on with the packet: true if it is new, or is none of MPL's business, and
// false for duplicates, broken options and control messages.
func (f *Forwarder) Receive(p ip6.Packet) bool {
	if body, isICMP := p.ICMP(); isICMP && body[0] == icmpControl {
		f.receiveControl(p, body)
		return false
	}
	o, found, err := findOption(p)
	if err != nil || found && (!p.Dst().IsMulticast() || ip6.Scope(p.Dst()) < ip6.RealmScope) {
		f.count.malformed.Inc()
		return false
	}
	if !found {
		return true
	}
	f.overhear(o)
	from := f.admit(o)
	if from == nil {
		return false
	}
	if f.relaying && p.HopLimit() > 1 {
		m := &message{option: o, from: from, packet: append(ip6.Packet(nil), p...)}
		m.packet.SetHopLimit(p.HopLimit() - 1)
		pace := f.config.data
		if f.config.reactiveOnly {
			pace.expirations = 0
		}
		f.buffer(m, pace)
	}
	return true
}
