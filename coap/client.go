package coap

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/brd-mesh/brd/loop"
)

// ErrReset says that the peer rejected a message.
var ErrReset = errors.New("coap: the peer rejected the message")

// The other ways in which an exchange fails.
var (
	errTimeout = errors.New("coap: no response")
	errBusy    = errors.New("coap: too many requests are under way")
	errAborted = errors.New("coap: the exchange was given up")
)

// Message is a POST request to send.
type Message struct {
	To netip.AddrPort
	// From is the source address. The zero Addr leaves it to Config.Send.
	From    netip.Addr
	Path    string
	Payload []byte
	// NonConfirmable sends the request only once. A request to a group always is.
	NonConfirmable bool
}

// Response is the answer to a request.
type Response struct {
	Code Code
	// Payload is valid only during the call.
	Payload []byte
}

// Exchange is a message that awaits its acknowledgement or its response.
type Exchange struct {
	endpoint *Endpoint
	from     netip.Addr
	to       netip.AddrPort
	id       int32
	// token is nil if the message is itself a response.
	token    message.Token
	datagram []byte
	done     func(Response, error)

	timer   *loop.Timer
	timeout time.Duration
	retries int
	failure error // what the timer reports once no retry is left
}

// Post sends a request and does not keep its payload. Unless done is nil, it is called once, as a later
// event, with the response or an error. For a group it is called with each response, and last with
// a timeout.
func (e *Endpoint) Post(request Message, done func(Response, error)) *Exchange {
	m := message.Message{Type: message.Confirmable, Code: codes.POST, Token: e.newToken(), Payload: request.Payload}
	if request.NonConfirmable || request.To.Addr().IsMulticast() {
		m.Type = message.NonConfirmable
	}
	for segment := range strings.SplitSeq(request.Path, "/") {
		m.Options = append(m.Options, message.Option{ID: message.URIPath, Value: []byte(segment)})
	}
	return e.begin(request.From, request.To, m, done)
}

// newToken is short, because Thread's links are secured (section 5.3.1) and air time is dear.
func (e *Endpoint) newToken() message.Token {
	for {
		n := e.config.Loop.Rand().Uint32()
		token := message.Token{byte(n >> 8), byte(n)}
		if !slices.ContainsFunc(e.exchanges, func(x *Exchange) bool { return bytes.Equal(x.token, token) }) {
			return token
		}
	}
}

func (e *Endpoint) begin(from netip.Addr, to netip.AddrPort, m message.Message, done func(Response, error)) *Exchange {
	m.MessageID = e.nextID()
	x := &Exchange{endpoint: e, from: from, to: to, id: m.MessageID, datagram: encode(m), done: done}
	x.timer, x.timeout, x.failure = e.config.Loop.NewTimer(x.expire), maxTransmitWait, errTimeout
	if isRequest(m.Code) {
		x.token = m.Token
	}
	if m.Type == message.Confirmable {
		x.timeout, x.retries = e.config.Loop.Between(ackTimeout, maxAckTimeout), maxRetransmit
	}
	if m.Type == message.Confirmable || done != nil {
		if len(e.exchanges) == maxExchanges {
			e.count.exchangesFull.Inc()
			x.failSoon(errBusy)
			return x
		}
		e.exchanges = append(e.exchanges, x)
		x.timer.Reset(x.timeout)
	}
	e.config.Send(from, to, x.datagram)
	return x
}

// Cancel ends the exchange without a call of its function. The exchange may be nil, or over.
func (x *Exchange) Cancel() {
	if x == nil {
		return
	}
	x.timer.Stop()
	if i := slices.Index(x.endpoint.exchanges, x); i >= 0 {
		x.endpoint.exchanges = slices.Delete(x.endpoint.exchanges, i, i+1)
	}
}

// Abort makes every exchange fail, as later events, and forgets past answers. It is
// for when the addresses lose their meaning, or the transport closes.
func (e *Endpoint) Abort() {
	for _, x := range e.exchanges {
		x.failSoon(errAborted)
	}
	e.exchanges = nil
	e.replies.byKey, e.replies.order = nil, nil
}

func (x *Exchange) failSoon(err error) {
	x.retries, x.failure = 0, err
	x.timer.Reset(0)
}

func (x *Exchange) finish(response Response, err error) {
	x.Cancel()
	if x.done != nil {
		x.done(response, err)
	}
}

func (x *Exchange) expire() {
	e := x.endpoint
	if x.retries == 0 {
		if errors.Is(x.failure, errTimeout) && !x.to.Addr().IsMulticast() {
			e.count.timeouts.Inc()
		}
		x.finish(Response{}, x.failure)
		return
	}
	e.count.retransmissions.Inc()
	x.retries--
	x.timeout *= 2
	x.timer.Reset(x.timeout)
	e.config.Send(x.from, x.to, x.datagram)
}

// match returns the exchange that a message from peer belongs to (section 5.3.2).
func (e *Endpoint) match(peer netip.AddrPort, fits func(*Exchange) bool) *Exchange {
	for _, x := range e.exchanges {
		if !fits(x) || x.to.Port() != peer.Port() {
			continue
		}
		if to := x.to.Addr(); to == peer.Addr() || to.IsMulticast() || e.config.Anycast != nil && e.config.Anycast(to) {
			return x
		}
	}
	e.count.unmatched.Inc()
	return nil
}

func (e *Endpoint) receiveAcknowledgement(from netip.AddrPort, m message.Message) {
	x := e.match(from, func(x *Exchange) bool {
		return x.id == m.MessageID && !x.to.Addr().IsMulticast() &&
			(m.Code == codes.Empty || bytes.Equal(x.token, m.Token))
	})
	switch {
	case x == nil:
	case m.Type == message.Reset:
		x.finish(Response{}, ErrReset)
	case m.Code != codes.Empty:
		x.finish(Response{Code: m.Code, Payload: m.Payload}, nil)
	case x.done == nil:
		x.Cancel()
	case x.datagram != nil: // a separate response is to follow
		x.retries, x.datagram = 0, nil
		x.timer.Reset(maxTransmitWait)
	}
}

func (e *Endpoint) receiveResponse(from netip.AddrPort, to netip.Addr, m message.Message) {
	x := e.match(from, func(x *Exchange) bool { return x.token != nil && bytes.Equal(x.token, m.Token) })
	if x == nil {
		e.reject(from, to, m)
		return
	}
	if m.Type == message.Confirmable {
		e.reply(from, to, message.Message{Type: message.Acknowledgement, MessageID: m.MessageID})
	}
	response := Response{Code: m.Code, Payload: m.Payload}
	if x.to.Addr().IsMulticast() {
		x.done(response, nil)
		return
	}
	x.finish(response, nil)
}
