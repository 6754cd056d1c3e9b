// Package meshdns is the DNS server for the nodes of a mesh. It answers for the services of the mesh and
// of the LAN (RFC 8766), and passes other names on.
package meshdns

import (
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/internal/mdns"
	"github.com/brd-mesh/brd/internal/srp"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const (
	// maxMessage is what fits a mesh's packet.
	maxMessage = 1232
	maxPending = 128
	// maxQuestions allows OpenThread's one query for both SRV and TXT.
	maxQuestions = 2
)

// Config is what a server needs.
type Config struct {
	Loop     *loop.Loop
	Stats    *stats.Set
	MDNS     *mdns.Engine
	Registry *srp.Server
	// Forward puts a query to the host's resolver. It calls done once, as a later event, with nil on failure.
	Forward func(query *dns.Msg, done func(*dns.Msg))
}

// Server answers one mesh.
type Server struct {
	config  Config
	pending map[requestID]bool
	nat64   netip.Prefix

	queries, malformed, busy, cut, forwarded, forwardFailed *stats.Counter
}

type requestID struct {
	from netip.AddrPort
	id   uint16
}

type request struct {
	requestID
	query *dns.Msg
	reply func([]byte)
}

// New returns a server.
func New(config Config) *Server {
	c := config.Stats
	return &Server{
		config: config, pending: map[requestID]bool{},
		queries: c.Counter("dns_queries"), malformed: c.Counter("dns_malformed"), busy: c.Counter("dns_busy"),
		cut: c.Counter("dns_answers_cut"), forwarded: c.Counter("dns_forwarded"), forwardFailed: c.Counter("dns_forward_failed"),
	}
}

// Receive takes a query or an SRP update, and calls reply at most once, now or later.
func (s *Server) Receive(from netip.AddrPort, message []byte, reply func([]byte)) {
	m, err := dnsmsg.Parse(message)
	if m == nil || m.Response {
		s.malformed.Inc()
		return
	}
	if m.Opcode == dns.OpcodeUpdate {
		s.config.Registry.Receive(from, message, reply)
		return
	}
	r := &request{requestID: requestID{from, m.Id}, query: &m.Msg, reply: reply}
	if s.pending[r.requestID] {
		return // a repeat, which the first one's reply will answer
	}
	switch opt := m.IsEdns0(); {
	case m.Opcode != dns.OpcodeQuery:
		s.malformed.Inc()
		s.fail(r, dns.RcodeNotImplemented)
	case err != nil || m.Unreadable > 0 || len(m.Question) == 0 || len(m.Question) > maxQuestions ||
		dnsmsg.Key(m.Question[0].Name) != dnsmsg.Key(m.Question[len(m.Question)-1].Name):
		s.malformed.Inc()
		m.Question = nil
		s.fail(r, dns.RcodeFormatError)
	case opt != nil && opt.Version() != 0:
		s.malformed.Inc()
		s.fail(r, dns.RcodeBadVers)
	case len(s.pending) == maxPending:
		s.busy.Inc()
		s.fail(r, dns.RcodeServerFailure)
	default:
		s.queries.Inc()
		s.pending[r.requestID] = true
		s.route(r)
	}
}

func (s *Server) route(r *request) {
	q := r.query.Question[0]
	for _, domain := range []string{dnsmsg.Service, dnsmsg.Local} {
		relative, below := dnsmsg.Within(q.Name, domain)
		switch {
		case !below && dnsmsg.Key(q.Name) != domain:
			continue
		case q.Qclass != dns.ClassINET && q.Qclass != dns.ClassANY:
			s.fail(r, dns.RcodeRefused)
		case !below:
			s.fail(r, dns.RcodeSuccess)
		default:
			s.discover(r, relative+"."+dnsmsg.Local, domain)
		}
		return
	}
	s.forward(r)
}

func (s *Server) forward(r *request) {
	if len(r.query.Question) > 1 { // RFC 9619; OpenThread then asks one by one
		s.fail(r, dns.RcodeFormatError)
		return
	}
	s.forwarded.Inc()
	query := &dns.Msg{Question: r.query.Question, MsgHdr: dns.MsgHdr{
		Id: uint16(s.config.Loop.Rand().Uint32()), RecursionDesired: true, CheckingDisabled: r.query.CheckingDisabled,
	}}
	opt := r.query.IsEdns0()
	query.SetEdns0(maxMessage, opt != nil && opt.Do())
	s.config.Forward(query, func(answer *dns.Msg) {
		switch {
		case answer == nil:
			s.forwardFailed.Inc()
			s.fail(r, dns.RcodeServerFailure)
		case s.wantsSynthesis(query, answer):
			s.synthesize(query, answer, func(answer *dns.Msg) { s.relay(r, answer) })
		default:
			s.relay(r, answer)
		}
	})
}

func (s *Server) relay(r *request, answer *dns.Msg) {
	m := r.response(answer.Rcode & 0xf)
	// Only a denial needs its authority (RFC 2308, section 3). The rest is not worth its air.
	if m.Answer, m.Truncated = answer.Answer, answer.Truncated; len(m.Answer) == 0 {
		m.Ns = answer.Ns
	}
	s.respond(r, m, nil)
}

func (r *request) response(code int) *dns.Msg {
	m := &dns.Msg{Question: r.query.Question, Compress: true, MsgHdr: dns.MsgHdr{
		Id: r.id, Response: true, Opcode: r.query.Opcode, Rcode: code,
		RecursionDesired: r.query.RecursionDesired, RecursionAvailable: true,
	}}
	if r.query.IsEdns0() != nil {
		m.SetEdns0(maxMessage, false)
	}
	return m
}

func (s *Server) fail(r *request, code int) { s.respond(r, r.response(code), nil) }

// respond leaves out the additional records if they do not fit, and then answers. It does not mark such
// a reply as truncated: there is no TCP to turn to, and OpenThread would drop all of it.
func (s *Server) respond(r *request, m *dns.Msg, additional []dns.RR) {
	delete(s.pending, r.requestID)
	limit := maxMessage // Thread devices take this much without saying so
	if opt := r.query.IsEdns0(); opt != nil {
		limit = min(limit, max(dns.MinMsgSize, int(opt.UDPSize())))
	}
	essential, answers := m.Extra, len(m.Answer)
	m.Extra = slices.Concat(additional, essential)
	message, err := m.Pack()
	for err == nil && len(message) > limit {
		switch {
		case len(m.Extra) > len(essential) || len(m.Ns) > 0:
			m.Extra, m.Ns = essential, nil
		case len(m.Answer) > 0:
			m.Answer = m.Answer[:len(m.Answer)-1]
			m.Truncated = m.Truncated || len(m.Answer) == 0
		default:
			limit = maxMessage // two long questions
		}
		message, err = m.Pack()
	}
	if len(m.Answer) < answers {
		s.cut.Inc()
	}
	if err != nil { // a name from the LAN is too long for the mesh's domain
		message, err = r.response(dns.RcodeServerFailure).Pack()
	}
	if err == nil {
		r.reply(message)
	}
}
