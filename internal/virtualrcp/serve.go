// Package virtualrcp is the firmware's side of Spinel over any mac.Radio: a dongle for the demo and
// the tests. It refuses what OpenThread's RCP firmware refuses.
package virtualrcp

import (
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

const (
	// bufferSize bounds each direction. What does not fit is lost, as in a chip.
	bufferSize = 16384
	// releaseWait is how long Serve waits for a port that does not honour deadlines.
	releaseWait = 100 * time.Millisecond
)

// Options describe the firmware. The zero value is a current build.
type Options struct {
	EUI64 mac.ExtAddr
	// APIVersion is the RCP API version, 11 by default.
	APIVersion uint32
	// MinHostAPIVersion is the oldest host that the firmware accepts, 4 by default.
	MinHostAPIVersion uint32
	// Capabilities replaces the list of spinel.Cap values.
	Capabilities []uint32
	// LackingRadioCaps has the spinel.RadioCap bits that the radio goes without.
	LackingRadioCaps uint32
	// Control, if set, gets hold of the firmware once it is served.
	Control *Control
}

// Control causes faults. Its methods are called under the loop's lock, and do nothing unless Serve runs.
type Control struct{ firmware *firmware }

// Reset restarts the firmware, which forgets its settings. With announce false, its notice is lost.
func (c *Control) Reset(announce bool) {
	if f := c.firmware; f != nil {
		f.hung, f.unread = false, nil
		f.reset(announce)
	}
}

// Hang stops the firmware, or lets it go on with the commands that arrived meanwhile.
func (c *Control) Hang(hung bool) {
	if f := c.firmware; f != nil {
		unread := f.unread
		f.hung, f.unread = hung, nil
		f.consume(unread)
		f.flush()
	}
}

// Serve runs the firmware on port until ctx ends, which returns nil, or the port fails. It takes the
// lock of l, the real-time loop of radio. It leaves the port open, with an expired deadline; if the
// port has no deadlines, a goroutine stays in Read until the caller closes it.
func Serve(ctx context.Context, l *loop.Loop, port io.ReadWriter, radio mac.Radio, options Options) error {
	setDeadline(port, time.Time{})
	f := newFirmware(radio, options)
	l.Do(func() {
		if options.Control != nil {
			options.Control.firmware = f
		}
		radio.SetHandler(f)
		f.reset(true)
	})
	ctx, cancel := context.WithCancel(ctx)
	failures := make(chan error, 2)
	var workers sync.WaitGroup
	workers.Go(func() { failures <- f.read(ctx, l, port) })
	workers.Go(func() { failures <- f.write(ctx, l, port) })

	var err error
	select {
	case <-ctx.Done():
	case err = <-failures:
	}
	cancel()
	l.Do(func() {
		if options.Control != nil {
			options.Control.firmware = nil
		}
		f.reset(false)
		f.hung = true
	})
	setDeadline(port, time.Now())
	waitBriefly(&workers)
	if err != nil {
		return fmt.Errorf("virtual RCP: %w", err)
	}
	return nil
}

func setDeadline(port io.ReadWriter, deadline time.Time) {
	if p, ok := port.(interface{ SetDeadline(time.Time) error }); ok {
		_ = p.SetDeadline(deadline) // a blocking file has none
	}
}

func waitBriefly(workers *sync.WaitGroup) {
	done := make(chan struct{})
	go func() {
		workers.Wait()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(releaseWait):
	}
}

func (f *firmware) read(ctx context.Context, l *loop.Loop, port io.Reader) error {
	buffer := make([]byte, 1024)
	for ctx.Err() == nil {
		n, err := port.Read(buffer)
		l.Do(func() { f.consume(buffer[:n]) })
		if err != nil {
			return err
		}
	}
	return nil
}

func (f *firmware) write(ctx context.Context, l *loop.Loop, port io.Writer) error {
	var chunk []byte
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-f.wake:
		}
		l.Do(func() { chunk, f.unsent = f.unsent, chunk[:0] })
		if len(chunk) == 0 {
			continue
		}
		if _, err := port.Write(chunk); err != nil {
			return err
		}
	}
}

// consume takes bytes from the host.
func (f *firmware) consume(data []byte) {
	if f.hung {
		f.unread = append(f.unread, data[:min(len(data), bufferSize-len(f.unread))]...)
		return
	}
	for len(data) > 0 {
		var raw []byte
		raw, data, _ = f.deframer.Next(data) // a damaged frame is nil
		if request, err := spinel.ParseFrame(raw); err == nil {
			f.execute(request)
		}
	}
}

// send queues a property's value for the host, under the header of request.
func (f *firmware) send(request spinel.Frame, property spinel.Property, value []byte) {
	request.Command, request.Property, request.Value = spinel.CmdIs, property, value
	if len(f.unsent) < bufferSize {
		f.plain = request.Append(f.plain[:0])
		f.unsent = spinel.AppendHDLC(f.unsent, f.plain)
	}
	f.flush()
}

func (f *firmware) flush() {
	if f.hung {
		return
	}
	select {
	case f.wake <- struct{}{}:
	default:
	}
}
