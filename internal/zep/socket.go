package zep

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/mac"
)

const (
	// refusalWait is how long a closed port gets to say so, before the medium counts as there.
	// After a failure it gets longer, so that a distant host does not make the radio come and go.
	refusalWait     = 20 * time.Millisecond
	longRefusalWait = 300 * time.Millisecond
	// greetInterval is how often the medium is greeted, in case it has restarted.
	greetInterval = 3 * time.Second
	retryPause    = 500 * time.Millisecond
)

// Run keeps the radio on its medium until ctx ends. It returns with the socket closed.
func (r *Radio) Run(ctx context.Context) {
	for wait := refusalWait; ctx.Err() == nil; wait = longRefusalWait {
		err := r.serve(ctx, wait)
		if ctx.Err() != nil {
			break
		}
		// The wrapping holds the local port, which would make each failure look new.
		if wrapped := new(*net.OpError); errors.As(err, wrapped) {
			err = (*wrapped).Err
		}
		fault := fmt.Sprintf("no ZEP medium at %s (%v): start the simulator, or check the address", r.url.address, err)
		r.loop.Do(func() {
			if fault != r.status.Fault {
				r.log.Warn("radio is not ready", "cause", fault)
			}
			r.disconnected(fault)
		})
		select {
		case <-ctx.Done():
		case <-time.After(retryPause):
		}
	}
	r.loop.Do(func() { r.disconnected("stopped") })
}

func (r *Radio) serve(ctx context.Context, firstWait time.Duration) error {
	conn, err := new(net.Dialer).DialContext(ctx, "udp", r.url.address)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	raw, err := conn.(*net.UDPConn).SyscallConn()
	if err != nil {
		return err
	}
	out := newSender(raw)
	greet := func(wait time.Duration) error {
		r.loop.Do(func() { out.send(appendGreeting(nil)) })
		return conn.SetReadDeadline(time.Now().Add(wait))
	}
	buffer := make([]byte, headerSize+mac.MaxFrame+fcsSize)
	err = greet(firstWait)
	for up := false; err == nil; {
		var n int
		n, err = conn.Read(buffer)
		timedOut := errors.Is(err, os.ErrDeadlineExceeded)
		if err != nil && !timedOut {
			break
		}
		r.loop.Lock()
		if !up {
			up = true
			r.connected(out.send)
		}
		if !timedOut {
			r.receive(buffer[:n])
		}
		err = out.refusal
		r.loop.Unlock()
		if timedOut && err == nil {
			err = greet(greetInterval)
		}
	}
	return err
}

// sender writes datagrams without waiting or allocating, under the loop's lock.
type sender struct {
	raw       syscall.RawConn
	writeOnce func(fd uintptr) bool
	datagram  []byte
	sent      bool
	// refusal is a closed port's answer, if a write has taken it from the socket before a read could.
	refusal error
}

func newSender(raw syscall.RawConn) *sender {
	s := &sender{raw: raw}
	s.writeOnce = func(fd uintptr) bool {
		_, err := unix.Write(int(fd), s.datagram)
		if s.sent = err == nil; errors.Is(err, unix.ECONNREFUSED) {
			s.refusal = err
		}
		return true
	}
	return s
}

func (s *sender) send(datagram []byte) bool {
	s.datagram = datagram
	return s.raw.Write(s.writeOnce) == nil && s.sent
}
