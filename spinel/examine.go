package spinel

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const examineWait = 2 * time.Second

// Firmware is what answered on a port.
type Firmware struct {
	Connection
	// Version is as the firmware gave it, and may hold any bytes.
	Version string
	// NCP says that it runs the whole stack, where an RCP leaves that to the host.
	NCP bool
	// Misconfigured says that it answered only with other serial settings than those of the URL.
	Misconfigured bool
}

// Examine opens a radio once, and asks what it runs without changing or resetting it. With thorough,
// silence is followed by other settings than the URL's, and by the questions for other firmware, one of
// which restarts a Zigbee co-processor.
func Examine(ctx context.Context, url URL, thorough bool) (Firmware, error) {
	return examine(ctx, url, thorough, newDialer)
}

func examine(ctx context.Context, url URL, thorough bool, dialerFor func(URL) dialer) (Firmware, error) {
	bare := url
	bare.baud, bare.flow, bare.dtr, bare.rts, bare.parity, bare.twoStopBits = 0, unset, unset, unset, noParity, false
	fixesLine := url.baud != 0 || url.flow != unset || url.dtr != unset || url.rts != unset || url.parity != noParity || url.twoStopBits
	found, err := examineOnce(ctx, url, dialerFor(url), thorough && !fixesLine)
	if thorough && fixesLine && errors.As(err, new(silentError)) {
		found, err = examineOnce(ctx, bare, dialerFor(bare), true)
		found.Misconfigured = err == nil
	}
	return found, err
}

func examineOnce(ctx context.Context, url URL, d dialer, askOthers bool) (Firmware, error) {
	ctx, finish := context.WithCancelCause(ctx)
	defer finish(nil)
	l, e := loop.New(), &examiner{finish: finish}
	defer l.Do(l.Close)
	e.client = NewClient(l, url, e, new(stats.Set))
	e.client.dialer, e.client.owedReset, e.client.identified = d, noReset, !askOthers
	p, err := d.dial(ctx)
	if err != nil {
		return Firmware{}, err
	}
	if err = e.client.serve(ctx, p); ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if errors.Is(err, errExamined) {
		err = nil
	}
	return e.found, err
}

var errExamined = errors.New("examined")

type examiner struct {
	client *Client
	finish func(error)
	found  Firmware
}

func (e *examiner) Connected(c Connection) {
	e.found.Connection = c
	e.get("its version", PropFirmwareVersion, func(value []byte) {
		text, _, _ := bytes.Cut(value, []byte{0})
		e.found.Version = strings.TrimSpace(string(text))
		e.get("its capabilities", PropCapabilities, func(value []byte) {
			e.found.NCP = true
			for capability, rest, err := CutUint(value); err == nil; capability, rest, err = CutUint(rest) {
				e.found.NCP = e.found.NCP && capability != CapConfigRadio
			}
			e.finish(errExamined)
		})
	})
}

func (e *examiner) get(what string, property Property, read func(value []byte)) {
	e.client.Request(Frame{Command: CmdGet, Property: property}, examineWait, func(reply Frame, err error) {
		if err != nil || reply.Property != property {
			e.finish(fmt.Errorf("%s speaks Spinel but does not tell %s: replug it, and check its cable", e.found.Device, what))
			return
		}
		read(reply.Value)
	})
}

func (*examiner) Disconnected(error)   {}
func (*examiner) Notified(Frame)       {}
func (*examiner) Check()               {}
func (*examiner) Stopping(done func()) { done() }
