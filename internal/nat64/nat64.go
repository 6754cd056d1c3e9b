// Package nat64 lets the nodes of a mesh reach IPv4 hosts (RFC 6146 and RFC 7915). A Translator sits
// between a mesh and its host. It gives all nodes one private IPv4 address, which the host's kernel
// routes and masquerades. The kernel also counts the hop, so hop limits pass unchanged.
package nat64

import (
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// MTU is the largest IPv4 packet that enters a mesh in one piece.
const MTU = mesh.MTU - growth

var (
	wellKnownPrefix = netip.MustParsePrefix("64:ff9b::/96")
	sharedSpace     = netip.MustParsePrefix("100.64.0.0/10")
)

// Config is what a Translator needs.
type Config struct {
	Loop  *loop.Loop
	Stats *stats.Set
	// Prefix is the /96 in which nodes find the IPv4 addresses, and Address the one that they share.
	Prefix  netip.Prefix
	Address netip.Addr
	// ToHost takes an IPv4 packet, and ToMesh an IPv6 one, valid only during the call. ToMesh may call
	// FromMesh, but FromMesh never calls ToMesh, as mesh.Host demands.
	ToHost, ToMesh func(packet []byte)
}

// Translator is the NAT64 of one mesh.
type Translator struct {
	config    Config
	table     *table
	fragments reassembler
	lastID    uint16
	errors    *loop.Limiter
	count     counters

	// Each buffer has one use, because a packet into the mesh may bring an error out of it at once.
	to4, to6, piece, quote []byte
}

type counters struct {
	toHost, toMesh, malformed, unsupported, prohibited, noSession, full, nodeFull, tooBig *stats.Counter
}

// New returns a translator without sessions.
func New(config Config) *Translator {
	s := config.Stats
	return &Translator{
		config: config, table: newTable(config.Loop), lastID: uint16(config.Loop.Rand().Uint32()),
		errors: config.Loop.NewLimiter(100*time.Millisecond, 10), // RFC 4443, section 2.4 (f)
		piece:  make([]byte, 0, mesh.MTU),
		fragments: reassembler{
			loop: config.Loop, refused: s.Counter("nat64_fragments_refused"), abandoned: s.Counter("nat64_reassembly_abandoned"),
		},
		count: counters{
			toHost:      s.Counter("nat64_packets_from_mesh"),
			toMesh:      s.Counter("nat64_packets_to_mesh"),
			malformed:   s.Counter("nat64_malformed"),
			unsupported: s.Counter("nat64_unsupported"),
			prohibited:  s.Counter("nat64_prohibited"),
			noSession:   s.Counter("nat64_no_session"),
			full:        s.Counter("nat64_sessions_full"),
			nodeFull:    s.Counter("nat64_node_sessions_full"),
			tooBig:      s.Counter("nat64_too_big"),
		},
	}
}

// Sessions counts the sessions that are alive.
func (t *Translator) Sessions() int {
	t.table.expire()
	return len(t.table.sessions)
}

// FromMesh takes a packet that leaves the mesh, and reports whether it was one for an IPv4 host.
func (t *Translator) FromMesh(packet []byte) bool {
	if len(packet) < ip6.HeaderLen || !t.config.Prefix.Contains(ip6.Packet(packet).Dst()) {
		return false
	}
	switch d, ok := parse6(packet, false); {
	case !ok || !d.src.IsGlobalUnicast() || d.src.Is4In6() || t.config.Prefix.Contains(d.src): // RFC 6146, section 5.4
		t.count.malformed.Inc()
	case d.isFragment() && !t.fragments.add(&d):
	case d.length < shortestMessage || d.proto == ip6.ProtoUDP && be.Uint16(d.payload[6:]) == 0:
		t.count.malformed.Inc()
	case d.isICMP() && d.payload[0] < ip6.ICMPEchoRequest:
		t.errorFromMesh(&d)
	default:
		if s := t.sessionFor(&d, packet); s != nil {
			t.table.renew(s, fromNode, d.payload)
			t.to4 = d.appendAs(t.to4[:0], fromNode, t.outerEnd(s), s.remote.Addr(), t.nextID())
			t.sendToHost()
		}
	}
	return true
}

// sessionFor finds or begins the session of a node's message, or tells the node why it cannot.
func (t *Translator) sessionFor(d *datagram, packet []byte) *session {
	f, ok := d.flow(fromNode)
	if !ok {
		t.refuse(packet, t.count.unsupported, portUnreachable6) // RFC 6146, section 3.4
		return nil
	}
	switch s := t.table.find(f); {
	case s != nil:
		return s
	case !t.mayReach(f.remote.Addr()):
		t.refuse(packet, t.count.prohibited, prohibited6)
	case f.kind == tcp && d.payload[tcpFlagsAt]&tcpRST != 0:
		t.count.noSession.Inc()
	case t.table.isFullFor(d.src):
		t.refuse(packet, t.count.nodeFull, ip6.AddressUnreachable) // RFC 6146, section 3.5.1.1
	case t.table.isFull():
		t.refuse(packet, t.count.full, ip6.AddressUnreachable)
	default:
		return t.table.add(f)
	}
	return nil
}

// mayReach keeps nodes from the host's loopback and link-local addresses, and from groups.
func (t *Translator) mayReach(a netip.Addr) bool {
	const firstReserved = 240
	if first := a.As4()[0]; !a.IsGlobalUnicast() || first == 0 || first >= firstReserved || a == t.config.Address {
		return false
	}
	return t.config.Prefix != wellKnownPrefix || !a.IsPrivate() && !sharedSpace.Contains(a) // RFC 6052, section 3.1
}

func (t *Translator) refuse(packet []byte, reason *stats.Counter, why problem) {
	reason.Inc()
	if p := ip6.Packet(packet); t.errors.Allow() {
		// The headers tell the node which socket it is, and the rest would only take airtime.
		const quoted = 96
		answer := p.Error(nil, t.embed(t.config.Address), why, quoted)
		t.config.Loop.After(0, func() { t.config.ToMesh(answer) })
	}
}

// FromHost takes a packet that the host sends into the mesh, and reports whether it was one of IPv4.
func (t *Translator) FromHost(packet []byte) bool {
	if len(packet) == 0 || packet[0]>>4 != 4 {
		return false
	}
	switch d, ok := parse4(packet, false); {
	case !ok:
		t.count.malformed.Inc()
	case d.dst != t.config.Address:
		t.count.noSession.Inc()
	case d.isFragment() && !t.fragments.add(&d):
	case d.length < shortestMessage:
		t.count.malformed.Inc()
	case d.isICMP() && d.payload[0] != echoReply4:
		t.errorFromHost(&d)
	default:
		t.answerNode(&d, packet)
	}
	return true
}

// answerNode lets in only what comes from an address and port that the node has sent to.
func (t *Translator) answerNode(d *datagram, packet []byte) {
	f, ok := d.flow(toNode)
	if !ok {
		t.count.unsupported.Inc()
		return
	}
	switch s := t.table.find(f); {
	case s == nil:
		t.count.noSession.Inc()
	case d.unsplittable && header4Len+d.length > MTU:
		if t.count.tooBig.Inc(); t.errors.Allow() {
			header := datagram{src: d.dst, dst: d.src, hopLimit: ip6.DefaultHopLimit, id: uint32(t.nextID())}
			t.to4 = appendError(t.to4[:0], header, fragmentationNeeded4, packet)
			t.config.ToHost(t.to4)
		}
	default:
		t.table.renew(s, toNode, d.payload)
		t.to6 = d.appendAs(t.to6[:0], toNode, s.binding.node.end, t.embed(d.src), 0)
		t.sendToMesh()
	}
}

func (t *Translator) sendToHost() {
	t.count.toHost.Inc()
	t.config.ToHost(t.to4)
}

func (t *Translator) sendToMesh() {
	t.count.toMesh.Inc()
	if len(t.to6) <= mesh.MTU {
		t.config.ToMesh(t.to6)
		return
	}
	ip6.Packet(t.to6).Split(t.piece, mesh.MTU, t.config.Loop.Rand().Uint32(), func(p ip6.Packet) { t.config.ToMesh(p) })
}

func (t *Translator) outerEnd(s *session) netip.AddrPort {
	return netip.AddrPortFrom(t.config.Address, s.binding.outer.port)
}

// embed returns the address at which nodes find an IPv4 host (RFC 6052, section 2.2).
func (t *Translator) embed(a netip.Addr) netip.Addr {
	b := t.config.Prefix.Addr().As16()
	*(*[4]byte)(b[12:]) = a.As4()
	return netip.AddrFrom16(b)
}

func (t *Translator) nextID() uint16 {
	t.lastID++
	return t.lastID
}
