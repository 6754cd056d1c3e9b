// Package mdns is a multicast DNS responder and querier for one link (RFC 6762).
//
// Engine is the protocol, as a state machine on a loop. Sockets puts it on an interface.
package mdns

import (
	"hash/crc64"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const (
	port = 5353
	// topBit of a class asks for a unicast reply in a question, and flushes caches in a record.
	topBit = 1 << 15
)

// A family is IPv6 or IPv4. Each has its own listeners, and so its own account of what they have heard.
type family int

const (
	ipv6 family = iota
	ipv4
	families
)

var groups = [families]netip.AddrPort{
	netip.AddrPortFrom(netip.MustParseAddr("ff02::fb"), port), netip.AddrPortFrom(netip.MustParseAddr("224.0.0.251"), port),
}

func familyOf(a netip.Addr) family {
	if a.Is4() {
		return ipv4
	}
	return ipv6
}

// Peer is the other end of a message.
type Peer struct {
	Addr netip.AddrPort
	// Local is this host's address, if the peer sent to that and not to the group.
	Local netip.Addr
}

// Engine answers for the names that are claimed with it, and asks for others.
type Engine struct {
	loop  *loop.Loop
	count counters
	// Asked, if set, is told the name in each question for an address. It must not call the engine.
	Asked func(key string)

	// send is nil while there is no link.
	send      func(to Peer, message []byte)
	addresses []netip.Addr

	claims    map[string]*Claim
	conflicts *loop.Limiter
	// probeStart is shared by claims that are made close together, so that their probes share packets.
	probeStart time.Duration
	records    recordTable
	out        outbox
	querier    querier
	// echoes are checksums of the latest multicasts, which come back to this host too.
	echoes   [256]uint64
	nextEcho uint8
}

type counters struct {
	received, sent, malformed, conflicts, namesFull, repliesFull, cacheFull *stats.Counter
}

// New returns an engine without a link.
func New(l *loop.Loop, s *stats.Set) *Engine {
	e := &Engine{
		loop: l, claims: map[string]*Claim{},
		conflicts: l.NewLimiter(10*time.Second/15, 15), // RFC 6762, section 8.1
		records:   recordTable{byID: map[dnsmsg.ID]*record{}, byName: map[string][]*record{}},
		count: counters{
			received: s.Counter("mdns_rx_messages"), sent: s.Counter("mdns_tx_messages"),
			malformed: s.Counter("mdns_rx_malformed"), conflicts: s.Counter("mdns_conflicts"),
			namesFull: s.Counter("mdns_names_full"), repliesFull: s.Counter("mdns_replies_full"),
			cacheFull: s.Counter("mdns_cache_full"),
		},
	}
	e.out = outbox{timer: l.NewTimer(e.pump), pace: l.NewLimiter(packetGap, packetBurst)}
	e.querier.sweeper = l.NewTimer(e.sweep)
	return e
}

// Attach puts the engine on a link where this host has the given addresses, and probes every name anew.
// send must not block or call the engine.
func (e *Engine) Attach(addresses []netip.Addr, send func(to Peer, message []byte)) {
	e.relink(addresses, send)
}

// Detach says that the link is gone. Every claim then counts as held.
func (e *Engine) Detach() { e.relink(nil, nil) }

// SetAddresses takes a change of this host's addresses that leaves the families in use as they are.
func (e *Engine) SetAddresses(addresses []netip.Addr) { e.addresses = addresses }

func (e *Engine) relink(addresses []netip.Addr, send func(Peer, []byte)) {
	e.addresses, e.send = addresses, send
	e.out.clear()
	e.querier.cache, e.querier.cached = nil, 0
	for _, c := range e.sortedClaims() {
		if !c.released {
			c.Probe()
		}
	}
}

// Stop withdraws every record. The goodbyes have left once Idle says so.
func (e *Engine) Stop() {
	for _, c := range e.sortedClaims() {
		c.Release()
	}
}

// Idle reports whether nothing waits to be sent.
func (e *Engine) Idle() bool { return !e.out.timer.Running() }

func (e *Engine) uses(f family) bool {
	return e.send != nil && slices.ContainsFunc(e.addresses, func(a netip.Addr) bool { return familyOf(a) == f })
}

var echoTable = crc64.MakeTable(crc64.ISO)

// Receive takes a message from the link.
func (e *Engine) Receive(from Peer, message []byte) {
	if e.send == nil || e.isOwn(from) && slices.Contains(e.echoes[:], crc64.Checksum(message, echoTable)) {
		return
	}
	m, err := dnsmsg.Parse(message)
	if err != nil {
		e.count.malformed.Inc()
		return
	}
	e.count.received.Inc()
	switch {
	case m.Opcode != dns.OpcodeQuery || m.Rcode != dns.RcodeSuccess: // RFC 6762, sections 18.3 and 18.11
	case !m.Response:
		e.receiveQuery(from, &m.Msg)
	case from.Addr.Port() == port: // RFC 6762, section 6
		e.receiveResponse(from, append(m.Answer, m.Extra...))
	}
}

func (e *Engine) isOwn(p Peer) bool {
	return p.Addr.Port() == port && slices.Contains(e.addresses, p.Addr.Addr())
}

func (e *Engine) receiveResponse(from Peer, records []dns.RR) {
	records = slices.DeleteFunc(records, func(rr dns.RR) bool { return rr.Header().Class&^topBit != dns.ClassINET })
	f := familyOf(from.Addr.Addr())
	for _, rr := range records {
		key := dnsmsg.Key(rr.Header().Name)
		claim := e.claims[key]
		if claim == nil && e.records.byName[key] == nil {
			continue
		}
		id := dnsmsg.Identify(rr)
		switch own, ttl := e.records.byID[id], rr.Header().Ttl; {
		case own == nil:
			if claim != nil && ttl > 0 {
				claim.contest(rr, id)
			}
		case ttl < own.rr.Header().Ttl/2: // as when another border router says goodbye (RFC 6762, section 6.6)
			e.announce(own)
		case ttl >= own.rr.Header().Ttl && !from.Local.IsValid(): // RFC 6762, section 7.4
			own.multicast[f] = e.loop.Now()
		}
	}
	e.learn(records)
}
