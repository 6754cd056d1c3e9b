package dtls

import (
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/loop"
)

const (
	maxMessageSize = 2048
	// longestFlight is how many messages may arrive ahead of their turn.
	longestFlight = 3
	// maxPatience ends the doubling early, so that a handshake has several attempts in its time.
	maxPatience = 8 * time.Second
	// repeatGap is the least time between flights that the peer's repetitions ask for.
	repeatGap = 500 * time.Millisecond
)

// flight is the messages that were sent last (RFC 6347, section 4.2.4). Each flight fits in a datagram.
type flight struct {
	messages []fragment
	// answers is the number of the peer's message that led to the flight, or -1.
	answers  int
	sent     time.Duration
	patience time.Duration
	timer    *loop.Timer
}

// inbox puts the peer's messages together, and in order.
type inbox struct {
	next  uint16
	slots [longestFlight]*partial
}

type partial struct {
	fragment
	have []bool
}

// add reports false for a fragment that contradicts an earlier one.
func (in *inbox) add(f fragment) bool {
	slot := &in.slots[f.sequence-in.next]
	if *slot == nil {
		*slot = &partial{whole(f.kind, f.sequence, make([]byte, f.size)), make([]bool, f.size)}
	}
	p := *slot
	if p.kind != f.kind || p.size != f.size {
		return false
	}
	for i, b := range f.body {
		p.body[f.offset+i], p.have[f.offset+i] = b, true
	}
	return true
}

func (in *inbox) take() (message fragment, complete bool) {
	p := in.slots[0]
	if p == nil || slices.Contains(p.have, false) {
		return fragment{}, false
	}
	in.slots[copy(in.slots[:], in.slots[1:])] = nil
	in.next++
	return p.fragment, true
}

func (c *Conn) receiveFragments(r record) {
	for in := wire.NewReader(r.payload); in.Len() > 0; {
		f, ok := readFragment(&in)
		switch {
		case !ok || (f.kind == typeFinished) != (r.epoch == 1):
			c.count.malformed.Inc()
			return
		case f.sequence < c.inbox.next:
			if int(f.sequence) == c.flight.answers && c.Loop.Now() >= c.flight.sent+repeatGap {
				c.repeatFlight()
			}
		case c.established || f.sequence-c.inbox.next >= longestFlight:
			c.count.overflow.Inc()
		case !c.inbox.add(f):
			c.count.malformed.Inc()
		}
	}
	c.advance()
}

// queue adds a message to the next flight, and to the transcript.
func (c *Conn) queue(kind byte, body []byte) {
	m := whole(kind, c.nextMessage, body)
	c.nextMessage++
	c.transcript = m.append(c.transcript)
	c.queued = append(c.queued, m)
}

func (c *Conn) sendFlight() {
	f := &c.flight
	f.messages, c.queued = c.queued, nil
	f.answers, f.patience = int(c.inbox.next)-1, c.Patience
	c.transmitFlight()
	c.awaitAnswer()
}

// awaitAnswer adds jitter, as devices that are switched on together would collide again.
func (c *Conn) awaitAnswer() {
	c.flight.timer.Reset(c.Loop.Between(c.flight.patience, c.flight.patience*3/2))
}

func (c *Conn) flightUnanswered() {
	c.flight.patience = min(2*c.flight.patience, maxPatience)
	c.awaitAnswer()
	c.repeatFlight()
}

func (c *Conn) repeatFlight() {
	if len(c.flight.messages) > 0 {
		c.count.retransmissions.Inc()
		c.transmitFlight()
	}
}

func (c *Conn) transmitFlight() {
	var datagram []byte
	for _, m := range c.flight.messages {
		epoch := uint16(0)
		if m.kind == typeFinished {
			datagram, epoch = c.appendRecord(datagram, contentChangeCipher, 0, []byte{1}), 1
		}
		datagram = c.appendRecord(datagram, contentHandshake, epoch, m.append(nil))
	}
	c.flight.sent = c.Loop.Now()
	c.handler.Send(datagram)
}
