package spinel

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"
)

// resetKind is the argument of CmdReset. Firmware that predates it restarts the chip for either.
type resetKind byte

const (
	noReset       resetKind = 0
	resetPlatform resetKind = 1
	resetStack    resetKind = 2
)

const (
	// resetWait is how long the notice of a reset may take before the radio is probed instead.
	resetWait     = 300 * time.Millisecond
	resetAttempts = 3
	stopWait      = time.Second

	firstPause = 20 * time.Millisecond
	// absentPause is the longest pause while the radio is not there, faultPause after any other fault.
	absentPause = 250 * time.Millisecond
	faultPause  = 2 * time.Second
	// steadyTime is how long an attempt must last for the next one to come without a pause.
	steadyTime = time.Second
)

// probe changes nothing in any firmware. With this transaction ID its bytes hold neither '1' nor '2',
// which a Gecko bootloader would take as commands.
var probe = Frame{TID: 3, Command: CmdGet, Property: PropFirmwareVersion}

// errUnanswered ends a session whose radio has answered before.
var errUnanswered = errors.New("the radio does not answer even after a reset: replug it if this lasts")

// session is the life of one open port.
type session struct {
	opened
	writer     *writer
	connection Connection
	// overhear, under the loop's lock, takes the bytes while other firmware is asked.
	overhear func([]byte)

	// From the reader and the handler to Run.
	answers chan struct{}
	notices chan struct{}
	faults  chan resetKind
	broken  chan error
}

// Run opens the port and serves it, again and again, until ctx ends. It returns with the port closed.
func (c *Client) Run(ctx context.Context) {
	var pause backoff
	for ctx.Err() == nil {
		start := time.Now()
		p, err := c.dialer.dial(ctx)
		if err == nil {
			err = c.serve(ctx, p)
		} else {
			c.silent, c.identified, c.foreign = false, false, nil
		}
		if ctx.Err() != nil {
			break
		}
		c.loop.Do(func() { c.disconnect(err) })
		longest := faultPause
		if errors.As(err, new(absentError)) {
			longest = absentPause
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause.next(time.Since(start), longest)):
		}
	}
	c.loop.Do(func() { c.disconnect(errors.New("stopped")) })
}

// serve uses the port until it fails, and closes it.
func (c *Client) serve(ctx context.Context, p opened) error {
	c.count.opened.Inc()
	s := &session{
		opened: p, writer: newWriter(p),
		answers: make(chan struct{}, 1), notices: make(chan struct{}, 1),
		faults: make(chan resetKind, 1), broken: make(chan error, 1),
	}
	// Before anything is read: a fresh terminal would echo it.
	if err := s.setLine(s.plan[0]); err != nil {
		_ = s.Close()
		return fmt.Errorf("%s: %w", s.name, err)
	}
	c.loop.Do(func() { c.session = s })
	stop := make(chan struct{})
	var workers sync.WaitGroup
	workers.Go(func() { offer(s.broken, c.read(s)) })
	workers.Go(func() { offer(s.broken, s.writer.drain(stop)) })

	err := c.converse(ctx, s)
	c.loop.Do(func() {
		if c.connected && ctx.Err() == nil {
			c.disconnect(err) // closing may take a while
		}
		c.forget()
	})
	close(stop)
	_ = s.Close()
	workers.Wait()
	return err
}

// read drains the port whatever the state: firmware with flow control locks up if its host does not.
func (c *Client) read(s *session) error {
	var deframer Deframer
	buffer := make([]byte, maxFrame)
	take := func(b []byte) {
		c.loop.Lock()
		defer c.loop.Unlock()
		if s.overhear != nil {
			s.overhear(b)
		} else {
			c.consume(&deframer, b)
		}
	}
	if terminal, is := s.port.(*tty); is {
		return terminal.fast.Follow(buffer, take)
	}
	for {
		n, err := s.Read(buffer)
		if n > 0 {
			take(buffer[:n])
		}
		if err != nil {
			return err
		}
	}
}

// converse finds the radio, and hands it to the handler anew after each fault.
func (c *Client) converse(ctx context.Context, s *session) error {
	line, err := c.search(ctx, s)
	if err != nil {
		return err
	}
	c.dialer.answered(line)
	c.identified, c.foreign = true, nil
	c.silent, s.connection = false, Connection{Device: s.name, Line: line.String()}
	var pause backoff
	for wait := time.Duration(0); ; {
		if err := c.reset(ctx, s); err != nil {
			return err
		}
		if _, err := s.await(ctx, nil, wait); err != nil {
			return err
		}
		start := time.Now()
		c.loop.Do(c.connect)
		select {
		case c.owedReset = <-s.faults:
			wait = pause.next(time.Since(start), faultPause)
		case err := <-s.broken:
			return s.explainLoss(err)
		case <-ctx.Done():
			c.stop(s)
			return ctx.Err()
		}
	}
}

// reset sends the reset that is owed. It counts as done once it is sent, because some radios leave
// the USB bus on each reset, and would never come up if the next port began with another.
func (c *Client) reset(ctx context.Context, s *session) error {
	if c.owedReset == noReset {
		return nil
	}
	command := Frame{Command: CmdReset, Value: []byte{byte(c.owedReset)}}
	c.owedReset = noReset
	for range resetAttempts {
		if noticed, err := c.exchange(ctx, s, command, s.notices, resetWait); noticed || err != nil {
			return err
		}
		if answered, err := c.exchange(ctx, s, probe, s.answers, probeWait); answered || err != nil {
			return err
		}
	}
	return errUnanswered
}

func (c *Client) exchange(ctx context.Context, s *session, f Frame, reply chan struct{}, timeout time.Duration) (bool, error) {
	c.loop.Do(func() {
		discard(reply)
		c.send(f)
	})
	return s.await(ctx, reply, timeout)
}

// stop lets the handler put the firmware to rest. If that fails, a reset does it.
func (c *Client) stop(s *session) {
	done := make(chan struct{}, 1)
	var connected bool
	c.loop.Do(func() {
		if connected = c.connected; connected {
			c.handler.Stopping(func() { offer(done, struct{}{}) })
		}
	})
	if connected {
		if rested, err := s.await(context.Background(), done, stopWait); rested || err != nil {
			return
		}
	}
	c.loop.Do(c.forget)
	_, _ = c.exchange(context.Background(), s, Frame{Command: CmdReset, Value: []byte{byte(resetStack)}}, s.notices, resetWait)
}

// await reports whether event came in time. An error means that the session is over.
func (s *session) await(ctx context.Context, event <-chan struct{}, timeout time.Duration) (bool, error) {
	select {
	case <-event:
		return true, nil
	case <-time.After(timeout):
		return false, nil
	case err := <-s.broken:
		return false, s.explainLoss(err)
	case <-ctx.Done():
		return false, ctx.Err()
	}
}

func (s *session) explainLoss(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return fmt.Errorf("%s takes no more data: the radio hangs, or flow control is on without a CTS line", s.name)
	}
	// Without its wrapping, which repeats the name or holds a port number that changes.
	if errors.As(err, new(*net.OpError)) || errors.As(err, new(*os.PathError)) {
		err = errors.Unwrap(err)
	}
	if errors.Is(err, io.EOF) {
		return fmt.Errorf("lost %s: the other end is gone", s.name)
	}
	return fmt.Errorf("lost %s: %w", s.name, err)
}

// backoff is the pause before the next attempt, which grows while attempts fail quickly.
type backoff time.Duration

func (b *backoff) next(lasted, longest time.Duration) time.Duration {
	if lasted >= steadyTime {
		*b = 0
	}
	pause := min(time.Duration(*b), longest)
	*b = backoff(max(2*pause, firstPause))
	return pause
}
