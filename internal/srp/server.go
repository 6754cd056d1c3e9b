// Package srp is a server for the Service Registration Protocol (RFC 9665) that advertises what is
// registered by multicast DNS.
package srp

import (
	"encoding/binary"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/internal/mdns"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const (
	maxPending = 256
	// diskPatience ends the wait for a disk that is full or broken. Devices must work nonetheless.
	diskPatience = 3 * time.Second
	// udpSize is what fits a mesh's packet.
	udpSize = 1232
)

// Config is what a server needs.
type Config struct {
	Loop  *loop.Loop
	Store mesh.Store
	Stats *stats.Set
	Log   *slog.Logger
	MDNS  *mdns.Engine
	// Cede asks that a name which brd has given to the node at these addresses be released.
	Cede func(name string, addresses []netip.Addr)
	// Changed is called when Hosts may have another result, or a name is free again.
	Changed func()
}

// Server holds the registrations of one mesh.
type Server struct {
	config Config
	count  counters
	port   uint16
	// meshLocal has the addresses that the LAN cannot reach.
	meshLocal netip.Prefix

	// These are by dnsmsg.Key.
	hosts    map[string]*host
	services map[string]*service
	claims   map[string]*mdns.Claim

	pending  []*transaction
	advancer *loop.Timer
	// advanceSoon is shared by all claims.
	advanceSoon func()
	disk        disk
}

type counters struct {
	accepted, expired, malformed, refused, badSignature, conflicts, full, busy, evicted, unsaved *stats.Counter
}

// transaction is an update that waits for its names to be probed, and then for the disk.
type transaction struct {
	*update
	from  netip.AddrPort
	id    uint16
	reply func([]byte)
	// probing is set once its names are claimed, and committed once the table has it.
	probing, committed bool
	version            uint64
	deadline           time.Duration
}

// New starts a server with the registrations that the store has.
func New(config Config) (*Server, error) {
	c := config.Stats
	s := &Server{
		config: config, hosts: map[string]*host{}, services: map[string]*service{}, claims: map[string]*mdns.Claim{},
		count: counters{
			accepted: c.Counter("srp_updates"), expired: c.Counter("srp_leases_expired"),
			malformed: c.Counter("srp_malformed"), refused: c.Counter("srp_refused"),
			badSignature: c.Counter("srp_bad_signature"), conflicts: c.Counter("srp_name_conflicts"),
			full: c.Counter("srp_table_full"), busy: c.Counter("srp_busy"),
			evicted: c.Counter("srp_reservations_evicted"), unsaved: c.Counter("srp_confirmed_unsaved"),
		},
	}
	s.advancer = config.Loop.NewTimer(s.advance)
	s.advanceSoon = func() { s.advancer.Within(0) }
	if err := s.load(); err != nil {
		return nil, err
	}
	return s, nil
}

// Port returns the UDP port to offer to the mesh. It is another after the registrations were lost,
// which makes devices register again.
func (s *Server) Port() uint16 { return s.port }

// Receive takes a DNS Update, and calls reply at most once, now or later.
func (s *Server) Receive(from netip.AddrPort, message []byte, reply func([]byte)) {
	m, err := dnsmsg.Parse(message)
	if m == nil || m.Response {
		s.count.malformed.Inc()
		return
	}
	t := &transaction{from: from, id: m.Id, reply: reply}
	if slices.ContainsFunc(s.pending, func(other *transaction) bool { return other.from == from && other.id == m.Id }) {
		return // a repeat, which the first one's reply will answer
	}
	if err != nil {
		s.reject(t, refuse(dns.RcodeFormatError, "%v", err), s.count.malformed)
		return
	}
	var bad *refusal
	switch t.update, bad = parseUpdate(m); {
	case bad != nil && bad.code == dns.RcodeFormatError:
		s.reject(t, bad, s.count.malformed)
	case bad != nil:
		s.reject(t, bad, s.count.refused)
	case len(s.pending) == maxPending:
		s.reject(t, refuse(dns.RcodeServerFailure, "%d others are under way", maxPending), s.count.busy)
	case !signedBy(t.key, m, message):
		s.reject(t, refuse(dns.RcodeRefused, "its signature is missing or wrong"), s.count.badSignature)
	default:
		s.pending = append(s.pending, t)
		s.advanceSoon()
	}
}

// advance moves each transaction on, except those that share a name with an earlier one.
func (s *Server) advance() {
	busy := map[string]bool{}
	s.pending = slices.DeleteFunc(s.pending, func(t *transaction) bool {
		if t.committed {
			return s.confirm(t)
		}
		names := t.names()
		if !slices.ContainsFunc(names, func(name string) bool { return busy[dnsmsg.Key(name)] }) {
			if rejected := s.decide(t); rejected || t.committed {
				return rejected || s.confirm(t)
			}
		}
		for _, name := range names {
			busy[dnsmsg.Key(name)] = true
		}
		return false
	})
}

// decide commits or rejects a transaction, unless a name is still being probed.
func (s *Server) decide(t *transaction) (rejected bool) {
	settled, bad := false, s.admit(t.update)
	if bad == nil {
		settled, bad = s.propose(t)
	}
	switch {
	case bad != nil && bad.code == dns.RcodeYXDomain:
		s.reject(t, bad, s.count.conflicts)
	case bad != nil:
		s.reject(t, bad, s.count.full)
	case !settled:
		return false
	default:
		s.commit(t.update)
		t.committed, t.version, t.deadline = true, s.disk.version, s.config.Loop.Now()+diskPatience
	}
	for _, name := range t.names() {
		s.publish(name)
	}
	if bad != nil {
		s.config.Changed()
	}
	return bad != nil
}

// confirm tells the client once a power cut can no longer undo its update.
func (s *Server) confirm(t *transaction) (done bool) {
	if t.version > s.disk.durable {
		if wait := t.deadline - s.config.Loop.Now(); wait > 0 {
			s.advancer.Within(wait)
			return false
		}
		s.count.unsaved.Inc()
	}
	s.count.accepted.Inc()
	// The library would drop a key lease of zero, which Thread devices expect.
	leases := binary.BigEndian.AppendUint32(nil, t.lease)
	if !t.shortLease {
		leases = binary.BigEndian.AppendUint32(leases, t.keyLease)
	}
	t.respond(dns.RcodeSuccess, &dns.OPT{
		Hdr:    dns.RR_Header{Name: ".", Rrtype: dns.TypeOPT, Class: udpSize},
		Option: []dns.EDNS0{&dns.EDNS0_LOCAL{Code: dns.EDNS0UL, Data: leases}},
	})
	return true
}

func (s *Server) reject(t *transaction, why *refusal, counter *stats.Counter) {
	counter.Inc()
	s.config.Log.Warn("refused a service registration", "from", t.from.Addr(), "cause", why.cause)
	t.respond(why.code)
}

// respond echoes no section, to save air (RFC 2136, section 3.8).
func (t *transaction) respond(code int, extra ...dns.RR) {
	m := dns.Msg{MsgHdr: dns.MsgHdr{Id: t.id, Response: true, Opcode: dns.OpcodeUpdate, Rcode: code}, Extra: extra}
	if message, err := m.Pack(); err == nil {
		t.reply(message)
	}
}
