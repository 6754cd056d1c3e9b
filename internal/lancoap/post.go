package lancoap

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/internal/messages"
)

const (
	maxPosts = 1024
	// exchangeLifetime is how long a client may repeat a request (RFC 7252, section 4.8.2).
	exchangeLifetime = 247 * time.Second
)

type postKey struct {
	client netip.AddrPort
	id     int32
}

// post remembers a POST, which must be obeyed only once (RFC 7252, section 4.5).
type post struct {
	came   time.Duration
	answer []byte // nil until it is known
}

// post answers in the acknowledgement, when the outcome is known. A client repeats its request meanwhile,
// for longer than any mesh takes.
func (s *Server) post(from Client, m message.Message, resource Resource) {
	key, now := postKey{from.Address, m.MessageID}, s.config.Loop.Now()
	maps.DeleteFunc(s.posts, func(_ postKey, p *post) bool { return now-p.came > exchangeLifetime })
	if p := s.posts[key]; p != nil {
		if p.answer != nil {
			from.Send(p.answer)
		}
		return
	}
	if len(s.posts) == maxPosts {
		from.Send(s.replyTo(m, s.refusal(codes.ServiceUnavailable, "too many requests of late")))
		return
	}
	p := &post{came: now}
	s.posts[key] = p
	queries, _ := m.Options.Queries() // an error means that there is none
	arguments := map[string]string{}
	for _, query := range queries {
		name, value, _ := strings.Cut(query, "=")
		arguments[name] = value
	}
	request := message.Message{Type: m.Type, MessageID: m.MessageID, Token: slices.Clone(m.Token)}
	resource.Post(arguments, slices.Clone(m.Payload), func(body []byte, err error) {
		s.config.Loop.Lock()
		defer s.config.Loop.Unlock()
		reply := message.Message{Code: codes.Changed, Options: message.Options{number(message.ContentFormat, uint32(message.AppJSON))}, Payload: body}
		if err != nil {
			reply = s.refusal(codeOf(err), err.Error()[:min(len(err.Error()), maxDiagnosis)])
		}
		p.answer = s.replyTo(request, reply)
		from.Send(p.answer)
	})
}

const maxDiagnosis = 256

func codeOf(err error) codes.Code {
	switch {
	case errors.As(err, new(messages.BadRequest)), errors.Is(err, gateway.ErrBadPort):
		return codes.BadRequest
	case errors.Is(err, gateway.ErrTooBig):
		return codes.RequestEntityTooLarge
	case errors.Is(err, gateway.ErrUnreachable):
		return codes.GatewayTimeout
	default:
		return codes.ServiceUnavailable
	}
}
