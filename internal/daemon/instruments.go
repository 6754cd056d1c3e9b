package daemon

import (
	"context"
	"fmt"

	"github.com/brd-mesh/brd/internal/capture"
	"github.com/brd-mesh/brd/internal/scan"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// instruments stand between a protocol and its radio, for `brd capture` and `brd scan`.
type instruments struct {
	tap     *capture.Tap
	scanner *scan.Radio
	// alive ends with the network.
	alive context.Context
	end   context.CancelFunc
}

// instrument returns the radio for the protocol. It and endInstruments need the loop's lock.
func (n *network) instrument(l *loop.Loop, radio mac.Radio) mac.Radio {
	i := &instruments{tap: capture.NewTap(l, radio, &n.counters)}
	i.scanner = scan.NewRadio(l, i.tap)
	i.alive, i.end = context.WithCancel(context.Background())
	n.instruments = i
	return i.scanner
}

func (n *network) endInstruments() {
	if i := n.instruments; i != nil {
		i.end()
		i.tap.Close()
		n.instruments = nil
	}
}

// withInstruments runs use as an event of the network's loop.
func (n *network) withInstruments(use func(*instruments) error) error {
	n.loop.Lock()
	defer n.loop.Unlock()
	switch {
	case n.instruments != nil:
		return use(n.instruments)
	case n.mesh != nil:
		return fmt.Errorf("the dongle of network %q runs the whole stack, and shows brd no frames; "+
			"a scan works while the daemon is stopped", n.settings.Name)
	default:
		return fmt.Errorf("network %q is not running; `brd status` tells why", n.settings.Name)
	}
}

func (d *daemon) Scan(ctx context.Context, network string, channels []uint8) (scan.Result, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	outcome := scan.NewOutcome()
	var alive context.Context
	err := d.network(network).withInstruments(func(i *instruments) error {
		alive = i.alive
		return i.scanner.Scan(ctx, channels, outcome.Set)
	})
	if err != nil {
		return scan.Result{}, err
	}
	defer context.AfterFunc(alive, func() { cancel(fmt.Errorf("network %q stopped during the scan", network)) })()
	return outcome.Wait(ctx)
}

func (d *daemon) Capture(network string) (reader *capture.Reader, err error) {
	err = d.network(network).withInstruments(func(i *instruments) (err error) {
		reader, err = i.tap.Open(network)
		return err
	})
	return reader, err
}
