// Package dtls is DTLS 1.2 (RFC 6347) with Thread's one cipher suite, TLS_ECJPAKE_WITH_AES_128_CCM_8,
// as a state machine on a loop. It has neither resumption nor renegotiation. Its secrets come from the
// loop's random source.
package dtls

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/brd-mesh/brd/internal/ecjpake"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// HandshakeTime is how long a handshake may take. A small device needs seconds for its arithmetic.
const HandshakeTime = time.Minute

// maxEarly bounds the encrypted records that wait for their keys.
const maxEarly = 4

// The reasons for which a connection ends.
var (
	ErrWrongPassword = errors.New("the two sides have different passwords")
	ErrTimeout       = errors.New("the handshake timed out")
	ErrClosed        = errors.New("the peer closed the connection")
	ErrDisplaced     = errors.New("a newer connection took its place")
)

// Config is what the connections of one client or listener share.
type Config struct {
	Loop  *loop.Loop
	Stats *stats.Set
	// Patience is the time before a flight is first sent again.
	Patience time.Duration
}

// Handler connects a Conn to its user. No function but Send is called from within Dial, Write or Close.
type Handler struct {
	Password    []byte
	Send        func(datagram []byte)
	Established func()
	Received    func(data []byte)
	// Closed is the last call. It is not made after Close.
	Closed func(cause error)
}

type counters struct {
	malformed, unauthentic, replayed, overflow, retransmissions, timeouts, displaced *stats.Counter
}

// shared is Config with what is made from it.
type shared struct {
	Config
	count  counters
	worker *worker
}

func share(config Config) *shared {
	s := config.Stats
	return &shared{Config: config, worker: newWorker(config.Loop), count: counters{
		malformed:       s.Counter("dtls_rx_malformed"),
		unauthentic:     s.Counter("dtls_rx_bad_mac"),
		replayed:        s.Counter("dtls_rx_replayed"),
		overflow:        s.Counter("dtls_rx_too_early"),
		retransmissions: s.Counter("dtls_retransmissions"),
		timeouts:        s.Counter("dtls_handshake_timeouts"),
		displaced:       s.Counter("dtls_displaced"),
	}}
}

func (s *shared) fillRandom(b []byte) {
	for i := range b {
		b[i] = byte(s.Loop.Rand().Uint32())
	}
}

// Conn is one end of a connection.
type Conn struct {
	*shared
	handler Handler
	handshake
	inbox  inbox
	flight flight

	sequence [2]uint64 // of the next record, by epoch
	keys     *keys     // nil until they are agreed
	early    []record

	established, closed bool
	deadline            *loop.Timer
	// release tells the listener, if any, that the connection is over.
	release func()
}

func newConn(s *shared, role ecjpake.Role, h Handler) (*Conn, error) {
	party, err := ecjpake.New(role, h.Password, s.fillRandom)
	if err != nil {
		return nil, err
	}
	c := &Conn{shared: s, handler: h, handshake: handshake{role: role, party: party}, release: func() {}}
	c.flight.timer = s.Loop.NewTimer(c.flightUnanswered)
	c.deadline = s.Loop.After(HandshakeTime, func() {
		c.count.timeouts.Inc()
		c.end(ErrTimeout)
	})
	return c, nil
}

// Receive takes a datagram from the peer. It does not keep the bytes.
func (c *Conn) Receive(datagram []byte) {
	for len(datagram) > 0 && !c.closed {
		r, rest, ok := cutRecord(datagram)
		if !ok {
			c.count.malformed.Inc()
			return
		}
		c.receiveRecord(r)
		datagram = rest
	}
}

func (c *Conn) receiveRecord(r record) {
	switch {
	case r.epoch == 0:
		c.receivePlain(r)
	case c.keys != nil:
		c.receiveSealed(r)
	case len(c.early) < maxEarly:
		r.payload = bytes.Clone(r.payload)
		c.early = append(c.early, r)
	default:
		c.count.overflow.Inc()
	}
}

func (c *Conn) receiveSealed(r record) {
	if c.keys.window.seen(r.sequence) {
		c.count.replayed.Inc()
		return
	}
	plain, err := c.keys.open(r)
	switch {
	case err == nil:
		c.keys.window.add(r.sequence)
		r.payload = plain
		c.receivePlain(r)
	case !c.established && r.kind == contentHandshake:
		// A Finished under other keys is the only sign of a wrong password.
		c.fail(alertBadRecordMAC, ErrWrongPassword)
	default:
		c.count.unauthentic.Inc()
	}
}

func (c *Conn) receivePlain(r record) {
	switch {
	case r.kind == contentHandshake:
		c.receiveFragments(r)
	case r.kind == contentChangeCipher: // the epoch of each record says the same
	case r.kind == contentAlert && len(r.payload) == 2 && (r.epoch == 1 || !c.established):
		c.receiveAlert(r.payload[0], r.payload[1])
	case r.kind == contentData && r.epoch == 1 && c.established:
		c.flight.messages = nil // the peer has had them
		c.handler.Received(r.payload)
	default:
		c.count.malformed.Inc()
	}
}

// Alerts (RFC 5246, section 7.2).
const (
	levelWarning = 1
	levelFatal   = 2

	alertCloseNotify      = 0
	alertBadRecordMAC     = 20
	alertHandshakeFailure = 40
	alertDecryptError     = 51
)

func (c *Conn) receiveAlert(level, alert byte) {
	switch {
	case alert == alertCloseNotify:
		c.Close()
		c.handler.Closed(ErrClosed)
	case level != levelFatal:
	case !c.established && c.keys != nil && (alert == alertBadRecordMAC || alert == alertDecryptError):
		c.end(ErrWrongPassword)
	default:
		c.end(fmt.Errorf("the peer gave up with alert %d", alert))
	}
}

// Write sends data in a datagram of its own, if the connection is established.
func (c *Conn) Write(data []byte) {
	if c.established && !c.closed {
		c.handler.Send(c.appendRecord(nil, contentData, 1, data))
	}
}

// KEK returns the key with which a joiner router secures the credentials that it hands to a joiner.
// The connection must have been established.
func (c *Conn) KEK() [16]byte { return c.keys.kek }

// Close ends the connection, and tells the peer if it was established. The Conn may be nil, or closed.
func (c *Conn) Close() {
	if c == nil || c.closed {
		return
	}
	if c.established {
		c.handler.Send(c.appendRecord(nil, contentAlert, 1, []byte{levelWarning, alertCloseNotify}))
	}
	c.stop()
}

// fail ends a handshake. The alert is not encrypted, as the peer may have other keys or none.
func (c *Conn) fail(alert byte, cause error) {
	c.handler.Send(c.appendRecord(nil, contentAlert, 0, []byte{levelFatal, alert}))
	c.end(cause)
}

func (c *Conn) end(cause error) {
	c.stop()
	c.handler.Closed(cause)
}

func (c *Conn) stop() {
	c.closed = true
	c.deadline.Stop()
	c.flight.timer.Stop()
	c.worker.cancel(c)
	c.release()
}

func (c *Conn) appendRecord(b []byte, kind byte, epoch uint16, payload []byte) []byte {
	r := record{kind: kind, version: version12, epoch: epoch, sequence: c.sequence[epoch], payload: payload}
	c.sequence[epoch]++
	if epoch == 1 {
		r.payload = c.keys.seal(r)
	}
	return r.append(b)
}
