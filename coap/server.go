package coap

import (
	"bytes"
	"net/netip"
	"strings"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
)

// Request is what a resource is asked. A handler may keep it to answer later. If it never answers,
// nothing is sent, and a repetition of the request reaches the handler again.
type Request struct {
	From netip.AddrPort
	// To is the local address or the group that the request was sent to.
	To          netip.Addr
	Confirmable bool
	// Payload is valid only until the handler returns.
	Payload []byte

	endpoint     *Endpoint
	id           int32
	token        message.Token
	acknowledged bool
}

// Handle makes handler serve POST requests for a path such as "a/as". A nil handler removes it.
func (e *Endpoint) Handle(path string, handler func(*Request)) {
	if handler == nil {
		delete(e.resources, path)
		return
	}
	e.resources[path] = handler
}

func (e *Endpoint) serve(from netip.AddrPort, to netip.Addr, m message.Message) {
	r := &Request{
		From: from, To: to, Confirmable: m.Type == message.Confirmable, Payload: m.Payload,
		endpoint: e, id: m.MessageID, token: bytes.Clone(m.Token),
	}
	path, understood := pathOf(m.Options)
	switch handler := e.resources[path]; {
	case !understood:
		e.count.malformed.Inc()
		r.refuse(codes.BadOption)
	case handler == nil:
		e.count.unknownPath.Inc()
		r.refuse(codes.NotFound)
	case m.Code != codes.POST:
		e.count.malformed.Inc()
		r.refuse(codes.MethodNotAllowed)
	default:
		handler(r)
	}
}

// pathOf reports false for a critical option that would change the request's meaning (section 5.4.1).
func pathOf(options message.Options) (path string, understood bool) {
	var segments []string
	for _, o := range options {
		switch o.ID {
		case message.URIPath:
			segments = append(segments, string(o.Value))
		case message.URIHost, message.URIPort, message.URIQuery, message.Accept:
		default:
			if o.ID&1 == 1 {
				return "", false
			}
		}
	}
	return strings.Join(segments, "/"), true
}

// refuse sends an error only where the client would otherwise try again.
func (r *Request) refuse(code Code) {
	if r.Confirmable && !r.To.IsMulticast() {
		r.Respond(code, nil)
	}
}

// Acknowledge stops the client's retransmissions with an empty message. Respond may follow.
func (r *Request) Acknowledge() {
	if r.Confirmable && !r.acknowledged && !r.To.IsMulticast() {
		r.acknowledged = true
		r.endpoint.reply(r.From, r.To, message.Message{Type: message.Acknowledgement, MessageID: r.id})
	}
}

// Respond answers the request: within the acknowledgement if that is still due, else in a message of
// its own, which is confirmable if the request was (section 5.2). It does not keep the payload.
func (r *Request) Respond(code Code, payload []byte) {
	e := r.endpoint
	m := message.Message{Code: code, Token: r.token, Payload: payload}
	switch {
	case !r.Confirmable:
		m.Type, m.MessageID = message.NonConfirmable, e.nextID()
		e.config.Send(source(r.To), r.From, encode(m))
	case r.acknowledged:
		m.Type = message.Confirmable
		e.begin(source(r.To), r.From, m, nil)
	default:
		r.acknowledged = true
		m.Type, m.MessageID = message.Acknowledgement, r.id
		e.reply(r.From, r.To, m)
	}
}

// source returns the address from which to answer a message that was sent to local.
func source(local netip.Addr) netip.Addr {
	if local.IsMulticast() {
		return netip.Addr{}
	}
	return local
}
