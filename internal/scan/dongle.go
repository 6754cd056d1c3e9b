package scan

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/rcp"
	"github.com/brd-mesh/brd/spinel"
)

const (
	// dongleWait is several times what a scan of all channels takes.
	dongleWait = time.Minute
	// readyWait outlasts a search for the serial settings.
	readyWait = 10 * time.Second
	readyPoll = 20 * time.Millisecond
)

// Dongle scans with an RCP or NCP that no daemon uses, and leaves it switched off.
func Dongle(ctx context.Context, url spinel.URL, channels []uint8) (Result, error) {
	firmware, err := spinel.Examine(ctx, url, false)
	if err != nil {
		return Result{}, err
	}
	var running sync.WaitGroup
	l := loop.New()
	defer l.Do(l.Close)
	defer running.Wait()
	ctx, cancel := context.WithTimeoutCause(ctx, dongleWait, errors.New("the radio did not finish the scan; replug it"))
	defer cancel()

	outcome := NewOutcome()
	if firmware.NCP {
		s := &ncpScan{result: newResult(channels), done: outcome.Set}
		s.client = spinel.NewClient(l, url, s, new(stats.Set))
		running.Go(func() { s.client.Run(ctx) })
		return outcome.Wait(ctx)
	}
	l.Lock()
	driver := rcp.New(l, url, new(stats.Set), slog.New(slog.DiscardHandler))
	radio := NewRadio(l, driver)
	var poll *loop.Timer
	poll = l.NewTimer(func() {
		switch {
		case radio.Scan(ctx, channels, outcome.Set) == nil:
		case l.Now() < readyWait:
			poll.Reset(readyPoll)
		default:
			outcome.Set(Result{}, errors.New(driver.Status().Fault))
		}
	})
	poll.Reset(0)
	l.Unlock()
	running.Go(func() { driver.Run(ctx) })
	return outcome.Wait(ctx)
}

// Outcome carries the end of a scan from the loop to a goroutine that waits for it.
type Outcome struct {
	ended  chan struct{}
	result Result
	err    error
}

// NewOutcome returns one that is not yet set.
func NewOutcome() *Outcome { return &Outcome{ended: make(chan struct{})} }

// Set is called once, and does not block.
func (o *Outcome) Set(result Result, err error) {
	o.result, o.err = result, err
	close(o.ended)
}

// Wait returns what was set, or the cause of ctx's end.
func (o *Outcome) Wait(ctx context.Context) (Result, error) {
	select {
	case <-o.ended:
		return o.result, o.err
	case <-ctx.Done():
		return Result{}, context.Cause(ctx)
	}
}
