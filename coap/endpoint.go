// Package coap runs CoAP exchanges (RFC 7252) on an event loop. An Endpoint is client and server at
// once, and knows no transport: it is handed datagrams, from UDP or DTLS, and calls out to send.
package coap

import (
	"net/netip"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/udp/coder"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// The default transmission parameters (section 4.8), which Thread keeps.
const (
	ackTimeout       = 2 * time.Second
	maxAckTimeout    = ackTimeout * 3 / 2
	maxRetransmit    = 4
	maxTransmitWait  = maxAckTimeout * (2<<maxRetransmit - 1)
	exchangeLifetime = 247 * time.Second
)

// brd's own limits.
const (
	maxExchanges = 256
	maxReplies   = 512
	maxOptions   = 16
)

// Code is the method of a request or the status of a response.
type Code = codes.Code

// The codes that Thread uses.
const (
	Changed    = codes.Changed
	BadRequest = codes.BadRequest
)

// Config is what an Endpoint needs.
type Config struct {
	Loop  *loop.Loop
	Stats *stats.Set
	// Send transmits a datagram, which it must not change. It chooses the source address if from is
	// the zero Addr. A datagram for this very endpoint must reach Receive as a later event.
	Send func(from netip.Addr, to netip.AddrPort, datagram []byte)
	// Anycast, if set, tells the addresses whose answers may come from another address.
	Anycast func(netip.Addr) bool
}

// Endpoint is one CoAP port.
type Endpoint struct {
	config    Config
	resources map[string]func(*Request)
	exchanges []*Exchange
	replies   replyCache
	lastID    uint16
	count     counters
}

type counters struct {
	malformed, duplicates, unknownPath, unmatched *stats.Counter
	retransmissions, timeouts, exchangesFull      *stats.Counter
}

// New returns an endpoint without resources.
func New(config Config) *Endpoint {
	s := config.Stats
	return &Endpoint{
		config:    config,
		resources: map[string]func(*Request){},
		replies:   replyCache{evicted: s.Counter("coap_replies_evicted")},
		lastID:    uint16(config.Loop.Rand().Uint32()),
		count: counters{
			malformed:       s.Counter("coap_rx_malformed"),
			duplicates:      s.Counter("coap_rx_duplicate"),
			unknownPath:     s.Counter("coap_rx_unknown_path"),
			unmatched:       s.Counter("coap_rx_unmatched"),
			retransmissions: s.Counter("coap_retransmissions"),
			timeouts:        s.Counter("coap_timeouts"),
			exchangesFull:   s.Counter("coap_exchanges_full"),
		},
	}
}

// Receive takes a datagram that was sent to the local address to. It does not keep the bytes.
func (e *Endpoint) Receive(from netip.AddrPort, to netip.Addr, datagram []byte) {
	m := message.Message{Type: message.Unset, Options: make(message.Options, 0, maxOptions)}
	_, err := coder.DefaultCoder.Decode(datagram, &m)
	switch {
	case err != nil || !wellFormed(m, len(datagram)):
		e.count.malformed.Inc()
		e.reject(from, to, m)
	case m.Type == message.Acknowledgement || m.Type == message.Reset:
		e.receiveAcknowledgement(from, m)
	case m.Code == codes.Empty: // a ping (section 4.3)
		e.reject(from, to, m)
	case e.repeatReply(from, to, m):
		e.count.duplicates.Inc()
	case isRequest(m.Code):
		e.serve(from, to, m)
	default:
		e.receiveResponse(from, to, m)
	}
}

func isRequest(code Code) bool { return code != codes.Empty && code>>5 == 0 }

// wellFormed applies the table of section 4.3, and refuses the reserved classes of codes.
func wellFormed(m message.Message, size int) bool {
	switch class := m.Code >> 5; {
	case m.Code == codes.Empty:
		return size == 4 && m.Type != message.NonConfirmable
	case class == 0:
		return m.Type == message.Confirmable || m.Type == message.NonConfirmable
	default:
		return (class == 2 || class == 4 || class == 5) && m.Type != message.Reset
	}
}

// reject answers a confirmable message that is of no use with a Reset (section 4.2).
func (e *Endpoint) reject(from netip.AddrPort, to netip.Addr, m message.Message) {
	if m.Type == message.Confirmable && !to.IsMulticast() {
		e.config.Send(to, from, encode(message.Message{Type: message.Reset, MessageID: m.MessageID}))
	}
}

func (e *Endpoint) nextID() int32 {
	e.lastID++
	return int32(e.lastID)
}

func encode(m message.Message) []byte {
	size, err := coder.DefaultCoder.Size(m)
	datagram := make([]byte, max(size, 0))
	if err == nil {
		_, err = coder.DefaultCoder.Encode(m, datagram)
	}
	if err != nil {
		panic(err) // types, IDs and tokens are this package's own, or have been decoded
	}
	return datagram
}
