// Package lancoap is the CoAP server for the LAN (RFC 7252), with discovery (RFC 6690),
// observation (RFC 7641) and block-wise answers (RFC 7959).
//
// It uses go-coap's messages but not its server, which keeps state for every source address without a
// limit, and wakes up while idle.
package lancoap

import (
	"net/netip"
	"slices"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/udp/coder"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const (
	maxOptions = 16
	// largestBlock is the exponent for 1024 bytes, the most that a Block2 option can name.
	largestBlock = 6
)

// understood are the critical options that a request may have (RFC 7252, section 5.4.1).
var understood = []message.OptionID{message.URIHost, message.URIPort, message.URIPath, message.URIQuery, message.Accept, message.Block2}

// Config is what a Server needs.
type Config struct {
	Loop      *loop.Loop
	Stats     *stats.Set
	Resources []Resource
	// Allow reports whether a client is served. Others get no answer, as their address may be forged.
	Allow func(netip.Addr) bool
}

// Client is the sender of a datagram, with the way back to it.
type Client struct {
	Address netip.AddrPort
	Send    func(datagram []byte)
}

// Server remembers only POST requests, as the others are idempotent (RFC 7252, section 4.5).
type Server struct {
	config    Config
	documents map[string]*document
	observers []*observer
	posts     map[postKey]*post
	poll      *loop.Timer
	requests  *loop.Limiter
	lastID    uint16
	sequence  uint32
	count     counters
}

type counters struct {
	served, malformed, forbidden, tooFast, refused, observersFull, observersLost *stats.Counter
}

// New returns a server without observers.
func New(config Config) *Server {
	stat := func(name string) *stats.Counter { return config.Stats.Counter("lan_coap_" + name) }
	s := &Server{
		config: config, documents: map[string]*document{}, posts: map[postKey]*post{}, lastID: uint16(config.Loop.Rand().Uint32()),
		requests: config.Loop.NewLimiter(5*time.Millisecond, 1000),
		count: counters{
			served: stat("served"), malformed: stat("malformed"), forbidden: stat("forbidden"), tooFast: stat("too_fast"),
			refused: stat("refused"), observersFull: stat("observers_full"), observersLost: stat("observers_lost"),
		},
	}
	for _, r := range config.Resources {
		s.documents[r.Path] = newDocument(config.Loop, r.Read)
	}
	s.poll = config.Loop.NewTimer(s.lookForChanges)
	return s
}

// Receive takes a datagram. It does not keep the bytes.
func (s *Server) Receive(from Client, datagram []byte) {
	if !s.config.Allow(from.Address.Addr()) {
		s.count.forbidden.Inc()
		return
	}
	m := message.Message{Type: message.Unset, Options: make(message.Options, 0, maxOptions)}
	_, err := coder.DefaultCoder.Decode(datagram, &m)
	switch isRequest := m.Code != codes.Empty && m.Code>>5 == 0; {
	case err == nil && (m.Type == message.Acknowledgement || m.Type == message.Reset):
		s.acknowledged(from.Address, m)
	case !s.requests.Allow():
		s.count.tooFast.Inc()
	case err == nil && isRequest:
		s.serve(from, m)
	default:
		if isPing := err == nil && m.Code == codes.Empty; !isPing {
			s.count.malformed.Inc()
		}
		if m.Type == message.Confirmable { // RFC 7252, sections 4.2 and 4.3
			from.Send(encode(message.Message{Type: message.Reset, MessageID: m.MessageID}))
		}
	}
}

func (s *Server) serve(from Client, m message.Message) {
	path, _ := m.Options.Path() // without one it is the root, which does not exist
	i := slices.IndexFunc(s.config.Resources, func(r Resource) bool { return r.Path == path && r.Post != nil })
	switch {
	case slices.ContainsFunc(m.Options, func(o message.Option) bool { return o.ID%2 == 1 && !slices.Contains(understood, o.ID) }):
		from.Send(s.replyTo(m, s.refusal(codes.BadOption, "unknown critical option")))
	case m.Code == codes.POST && i >= 0:
		s.post(from, m, s.config.Resources[i])
	default:
		from.Send(s.replyTo(m, s.answer(from, path, m)))
	}
}

func (s *Server) replyTo(request, reply message.Message) []byte {
	reply.Token, reply.Type, reply.MessageID = request.Token, message.Acknowledgement, request.MessageID
	if request.Type == message.NonConfirmable {
		reply.Type, reply.MessageID = request.Type, s.nextID()
	}
	return encode(reply)
}

// block is the value of a Block2 option (RFC 7959, section 2.2).
type block struct{ number, exponent uint32 }

func wantedBlock(m message.Message) (block, bool) {
	const maxLength = 3
	raw, err := m.Options.GetBytes(message.Block2)
	if err != nil {
		return block{exponent: largestBlock}, true
	}
	value, _, _ := message.DecodeUint32(raw) // it takes any length
	return block{value >> 4, value & 7}, len(raw) <= maxLength && value&7 <= largestBlock
}

func (s *Server) answer(from Client, path string, m message.Message) message.Message {
	d, format := s.documents[path], message.AppJSON
	if path == discoveryPath {
		format = message.AppLinkFormat
	}
	wanted, validBlock := wantedBlock(m)
	switch accept, err := m.Options.Accept(); {
	case d == nil && path != discoveryPath:
		return s.refusal(codes.NotFound, "see "+discoveryPath)
	case m.Code != codes.GET:
		return s.refusal(codes.MethodNotAllowed, "read-only")
	case err == nil && accept != format:
		return s.refusal(codes.NotAcceptable, "only "+format.String())
	case !validBlock:
		return s.refusal(codes.BadRequest, "invalid Block2 option")
	case d == nil:
		queries, _ := m.Options.Queries() // an error means that there is none
		return s.content(newVersion(links(s.config.Resources, queries)), format, wanted)
	case wanted.number > 0:
		return s.content(d.kept(), format, wanted)
	}

	current := d.current()
	reply := s.content(current, format, wanted)
	if observe, err := m.Options.Observe(); err == nil {
		s.forget(func(o *observer) bool { return o.client.Address == from.Address && slices.Equal(o.token, m.Token) })
		if observe == 0 && s.register(&observer{client: from, token: slices.Clone(m.Token), document: d, exponent: wanted.exponent, told: current.tag}) {
			s.markNotification(&reply)
		}
	}
	return reply
}

func (s *Server) refusal(code codes.Code, why string) message.Message {
	s.count.refused.Inc()
	return message.Message{Code: code, Payload: []byte(why)}
}

func (s *Server) content(v version, format message.MediaType, wanted block) message.Message {
	size := 16 << wanted.exponent
	start := int(wanted.number) * size // at most 2³⁰
	if start > 0 && start >= len(v.body) {
		return s.refusal(codes.BadOption, "no such block")
	}
	s.count.served.Inc()
	end := min(start+size, len(v.body))
	options := message.Options{{ID: message.ETag, Value: v.tag[:]}, number(message.ContentFormat, uint32(format))}
	if len(v.body) > size {
		value := wanted.number<<4 | wanted.exponent
		if end < len(v.body) {
			const more = 8
			value |= more
		}
		options = append(options, number(message.Block2, value), number(message.Size2, uint32(len(v.body))))
	}
	return message.Message{Code: codes.Content, Options: options, Payload: v.body[start:end]}
}

func number(id message.OptionID, value uint32) message.Option {
	b := make([]byte, 4)
	size, _ := message.EncodeUint32(b, value) // there is room
	return message.Option{ID: id, Value: b[:size]}
}

func (s *Server) nextID() int32 {
	s.lastID++
	return int32(s.lastID)
}

func encode(m message.Message) []byte {
	const room = 128 // for the header, the token and this package's options
	datagram := make([]byte, room+len(m.Payload))
	size, err := coder.DefaultCoder.Encode(m, datagram)
	if err != nil {
		panic(err) // types, IDs and tokens are this package's own, or have been decoded
	}
	return datagram[:size]
}
