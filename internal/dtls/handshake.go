package dtls

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/brd-mesh/brd/internal/ecjpake"
	"github.com/brd-mesh/brd/internal/wire"
)

// handshake is the state of RFC 6347's figure 1, with EC-JPAKE's first round in the hellos and its
// second in the key exchanges.
type handshake struct {
	role      ecjpake.Role
	party     *ecjpake.Party
	own, peer hello

	expected    byte // the type of the peer's next message
	nextMessage uint16
	queued      []fragment
	transcript  []byte
	// steps is the arithmetic that is due. The peer's messages wait for it.
	steps []func() error
}

// Dial begins a handshake as the client.
func Dial(config Config, h Handler) (*Conn, error) {
	c, err := newConn(share(config), ecjpake.Client, h)
	if err != nil {
		return nil, err
	}
	c.expected = typeServerHello
	c.compute(func() error {
		c.makeHello(hello{pointFormats: true, renegotiation: true})
		c.sendClientHello()
		return nil
	})
	return c, nil
}

func (c *Conn) compute(steps ...func() error) {
	c.steps = steps
	c.worker.add(c)
}

func (c *Conn) step() {
	if err := c.steps[0](); err != nil {
		c.fail(alertHandshakeFailure, err)
		return
	}
	if c.steps = c.steps[1:]; len(c.steps) > 0 {
		c.worker.add(c)
		return
	}
	for c.keys != nil && len(c.early) > 0 && !c.closed {
		r := c.early[0]
		c.early = c.early[1:]
		c.receiveSealed(r)
	}
	c.advance()
}

// advance handles the messages whose turn it is.
func (c *Conn) advance() {
	for len(c.steps) == 0 && !c.established && !c.closed {
		m, complete := c.inbox.take()
		if !complete {
			return
		}
		if err := c.handle(m); err != nil {
			c.fail(alertHandshakeFailure, err)
		}
	}
}

func (c *Conn) handle(m fragment) (err error) {
	if m.kind == typeHelloVerifyRequest && c.expected == typeServerHello {
		return c.takeCookie(m.body)
	}
	if m.kind != c.expected {
		return fmt.Errorf("the peer sent handshake message %d in place of %d", m.kind, c.expected)
	}
	if m.kind == typeFinished {
		return c.finish(m)
	}
	c.transcript = m.append(c.transcript)
	readRoundOne := func() error { return c.party.ReadRoundOne(c.peer.roundOne) }
	readRoundTwo := func() error { return c.party.ReadRoundTwo(m.body) }
	switch m.kind {
	case typeClientHello:
		c.expected = typeClientKeyExchange
		c.peer, err = parseClientHello(m.body)
		c.compute(readRoundOne, c.queueServerHello, c.sendServerKeyExchange)
	case typeServerHello:
		c.expected = typeServerKeyExchange
		c.peer, err = parseServerHello(m.body)
		c.compute(readRoundOne)
	case typeServerKeyExchange:
		c.expected = typeServerHelloDone
		c.compute(readRoundTwo, c.agreeOnKeys)
	case typeServerHelloDone:
		c.expected = typeFinished
		c.compute(c.sendClientKeyExchange)
	case typeClientKeyExchange:
		c.expected = typeFinished
		c.compute(readRoundTwo, c.agreeOnKeys)
	}
	return err
}

func (c *Conn) makeHello(offer hello) {
	c.own = hello{
		random: make([]byte, randomSize), roundOne: c.party.RoundOne(),
		pointFormats: offer.pointFormats, renegotiation: offer.renegotiation,
	}
	c.fillRandom(c.own.random)
}

// sendClientHello starts the transcript anew, as the exchange of a cookie is no part of it.
func (c *Conn) sendClientHello() {
	c.transcript = nil
	c.queue(typeClientHello, c.own.fromClient())
	c.sendFlight()
}

func (c *Conn) takeCookie(body []byte) error {
	r := wire.NewReader(body)
	r.Skip(2) // the version, which means nothing here (RFC 6347, section 4.2.1)
	if c.own.cookie = r.Bytes(int(r.U8())); r.Err() != nil {
		return errMalformed
	}
	c.sendClientHello()
	return nil
}

func (c *Conn) queueServerHello() error {
	c.makeHello(c.peer)
	c.queue(typeServerHello, c.own.fromServer())
	return nil
}

func (c *Conn) sendServerKeyExchange() error {
	roundTwo, err := c.party.RoundTwo()
	if err == nil {
		c.queue(typeServerKeyExchange, roundTwo)
		c.queue(typeServerHelloDone, nil)
		c.sendFlight()
	}
	return err
}

func (c *Conn) sendClientKeyExchange() error {
	roundTwo, err := c.party.RoundTwo()
	if err == nil {
		c.queue(typeClientKeyExchange, roundTwo)
		c.queue(typeFinished, c.verifyData(ecjpake.Client))
		c.sendFlight()
	}
	return err
}

func (c *Conn) agreeOnKeys() error {
	premaster, err := c.party.Secret()
	if err != nil {
		return err
	}
	client, server := c.own.random, c.peer.random
	if c.role == ecjpake.Server {
		client, server = server, client
	}
	c.keys = deriveKeys(c.role, premaster, client, server)
	return nil
}

// verifyData is the content of a Finished message (RFC 5246, section 7.4.9).
func (c *Conn) verifyData(sender ecjpake.Role) []byte {
	digest := sha256.Sum256(c.transcript)
	return expand(c.keys.master, string(sender)+" finished", digest[:], 12)
}

func (c *Conn) finish(m fragment) error {
	sender := ecjpake.Server
	if c.role == ecjpake.Server {
		sender = ecjpake.Client
	}
	if !hmac.Equal(m.body, c.verifyData(sender)) {
		return errors.New("the handshake was changed on its way")
	}
	c.flight.messages = nil
	if c.role == ecjpake.Server {
		c.transcript = m.append(c.transcript)
		c.queue(typeFinished, c.verifyData(ecjpake.Server))
		c.sendFlight()
	}
	c.flight.timer.Stop() // the last flight is repeated only on demand
	c.deadline.Stop()
	c.established, c.party, c.transcript = true, nil, nil
	c.handler.Established()
	return nil
}
