package spinel

import (
	"errors"
	"fmt"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const (
	// quietInterval is how long the firmware may be silent before it is checked.
	quietInterval = 5 * time.Second
	// quietSlack saves a wake-up per check, whose own reply puts the next one a little later.
	quietSlack = 100 * time.Millisecond
	// junkDelay lets a burst of junk end, or a frame that arrives in pieces complete, before a check.
	junkDelay = 50 * time.Millisecond
)

// errTimeout says that a request got no reply in time.
var errTimeout = errors.New("no reply")

// Handler drives the firmware behind a Client. Its methods are called under the loop's lock.
type Handler interface {
	// Connected tells that the firmware answers, and has to be set up from the start.
	Connected(Connection)
	// Disconnected tells why there is no connection, and again when the cause changes. Requests that
	// were open are forgotten, without a call.
	Disconnected(cause error)
	// Notified hands over a frame that was not asked for. Its value is valid only during the call.
	Notified(Frame)
	// Check asks for a request that proves the firmware alive and still set up. The line has been
	// quiet, or has carried junk that may have been the notice of a reset.
	Check()
	// Stopping asks to put the firmware to rest and then call done. The client waits only briefly.
	Stopping(done func())
}

// Connection says where the firmware answered.
type Connection struct {
	Device string
	// Line describes the serial settings, if there is a serial line.
	Line string
}

// Client keeps a connection to a co-processor through any fault. Except for Run, its methods are
// called under the loop's lock, and none blocks.
type Client struct {
	loop    *loop.Loop
	url     URL
	handler Handler
	dialer  dialer
	count   clientCounters

	// These belong to Run.
	owedReset resetKind
	silent    bool // the last port gave no answer
	// identified says that the firmware has spoken Spinel, or was asked whether it is foreign.
	identified bool
	foreign    *foreignFirmware

	// The rest is under the loop's lock.
	session    *session
	connected  bool
	requests   [lastTID + 1]request
	lastTID    uint8
	lastHeard  time.Duration
	quietTimer *loop.Timer
	junkTimer  *loop.Timer
	sawJunk    bool
	plain      []byte
	framed     []byte
}

type clientCounters struct {
	opened, resets, junk, unexpected, timeouts, dropped *stats.Counter
}

// request is a transaction, which is open while done is set.
type request struct {
	property Property
	done     func(Frame, error)
	deadline *loop.Timer
}

// NewClient returns a client that does nothing until Run.
func NewClient(l *loop.Loop, url URL, handler Handler, counters *stats.Set) *Client {
	c := &Client{loop: l, url: url, handler: handler, dialer: newDialer(url), count: clientCounters{
		opened:     counters.Counter("spinel_port_opened"),
		resets:     counters.Counter("spinel_unasked_resets"),
		junk:       counters.Counter("spinel_rx_malformed"),
		unexpected: counters.Counter("spinel_rx_unexpected"),
		timeouts:   counters.Counter("spinel_timeouts"),
		dropped:    counters.Counter("spinel_tx_dropped"),
	}}
	if !url.noReset {
		c.owedReset = resetStack
	}
	c.quietTimer = l.NewTimer(c.checkIfQuiet)
	c.junkTimer = l.NewTimer(func() {
		c.sawJunk = false
		handler.Check()
	})
	for tid := range c.requests {
		c.requests[tid].deadline = l.NewTimer(func() {
			c.count.timeouts.Inc()
			c.requests[tid].close()(Frame{}, errTimeout)
		})
	}
	return c
}

// Request sends f with a transaction ID of the client's choice. As a later event, done gets the reply,
// whose value is valid only during the call, or errTimeout. The reply may be a status in place of the
// property. Without a connection nothing happens, as if it were lost at that moment.
func (c *Client) Request(f Frame, timeout time.Duration, done func(Frame, error)) {
	if !c.connected {
		return
	}
	// Taking the IDs in turn keeps a late reply from meeting a new request.
	for range lastTID {
		c.lastTID = c.lastTID%lastTID + 1
		if r := &c.requests[c.lastTID]; r.done == nil {
			r.property, r.done, f.TID = f.Property, done, c.lastTID
			r.deadline.Reset(timeout)
			c.send(f)
			return
		}
	}
	c.count.dropped.Inc()
	c.Reset(errors.New("the radio leaves too many requests unanswered"))
}

// Reset gives up the connection for the given cause, resets the firmware's stack and connects again.
// It calls the handler's Disconnected before it returns.
func (c *Client) Reset(cause error) { c.restart(cause, resetStack) }

// Reboot is like Reset but restarts the whole chip, which takes longer and cures more.
func (c *Client) Reboot(cause error) { c.restart(cause, resetPlatform) }

func (c *Client) restart(cause error, kind resetKind) {
	if c.connected {
		offer(c.session.faults, kind)
		c.disconnect(cause)
	}
}

func (r *request) close() (done func(Frame, error)) {
	done, r.done = r.done, nil
	r.deadline.Stop()
	return done
}

func (c *Client) send(f Frame) {
	c.plain = f.Append(c.plain[:0])
	c.framed = AppendHDLC(c.framed[:0], c.plain)
	if !c.session.writer.write(c.framed) {
		c.count.dropped.Inc()
	}
}

func (c *Client) connect() {
	c.connected, c.lastHeard = true, c.loop.Now()
	c.quietTimer.Reset(quietInterval)
	c.handler.Connected(c.session.connection)
}

func (c *Client) disconnect(cause error) {
	c.forget()
	c.handler.Disconnected(cause)
}

func (c *Client) forget() {
	c.connected, c.sawJunk = false, false
	c.quietTimer.Stop()
	c.junkTimer.Stop()
	for tid := range c.requests {
		c.requests[tid].close()
	}
}

func (c *Client) checkIfQuiet() {
	if wait := c.lastHeard + quietInterval - c.loop.Now(); wait > quietSlack {
		c.quietTimer.Reset(wait)
		return
	}
	c.quietTimer.Reset(quietInterval)
	c.handler.Check()
}

// consume handles bytes from the port.
func (c *Client) consume(deframer *Deframer, data []byte) {
	for len(data) > 0 {
		var raw []byte
		var err error
		if raw, data, err = deframer.Next(data); err == nil && raw != nil {
			err = c.handle(raw)
		}
		if err != nil {
			c.count.junk.Inc()
			c.sawJunk = c.connected
		}
	}
	if c.connected && (c.sawJunk || deframer.midFrame()) {
		c.junkTimer.Within(junkDelay)
	} else {
		c.junkTimer.Stop()
	}
}

func (c *Client) handle(raw []byte) error {
	f, err := ParseFrame(raw)
	if err != nil {
		return err
	}
	status, _, isStatus := f.Status()
	switch {
	case f.Interface != 0:
		c.count.unexpected.Inc()
	case isStatus && f.TID == 0 && status.isReset():
		c.noticeReset(status)
	case !c.connected:
		if f.Command == CmdIs && f.Property == probe.Property {
			offer(c.session.answers, struct{}{})
		}
	case f.TID != 0:
		r := &c.requests[f.TID]
		if r.done == nil || f.Command < CmdIs || !isStatus && f.Property != r.property {
			c.count.unexpected.Inc()
			break
		}
		c.lastHeard = c.loop.Now()
		r.close()(f, nil)
	case f.Property != propStreamDebug && f.Property != propStreamLog:
		// Logs are left out, because firmware that has lost its settings still writes them.
		c.lastHeard = c.loop.Now()
		c.handler.Notified(f)
	}
	return nil
}

func (c *Client) noticeReset(reason Status) {
	if !c.connected {
		offer(c.session.notices, struct{}{})
		return
	}
	c.count.resets.Inc()
	c.disconnect(fmt.Errorf("the radio restarted (%s)", reason))
	c.connect()
}
