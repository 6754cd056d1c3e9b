package daemon

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// faultRetry is the pause before another try at something that failed.
const faultRetry = 2 * time.Second

// fault is a lasting trouble with one part. Only its changes are logged.
type fault struct {
	log  *slog.Logger
	part string

	mu    sync.Mutex
	cause string
}

// set records the cause, or for nil that the trouble is over.
func (f *fault) set(err error) {
	cause := causeOf(err)
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case cause == f.cause:
	case err != nil:
		f.log.Error(f.part+" failed", "cause", cause)
	default:
		f.log.Info(f.part + " recovered")
	}
	f.cause = cause
}

func causeOf(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func (f *fault) get() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.cause
}

// keepRunning calls run again after each failure, until ctx ends.
func (f *fault) keepRunning(ctx context.Context, run func(context.Context) error) {
	for {
		err := run(ctx)
		if ctx.Err() != nil {
			return
		}
		f.set(err)
		select {
		case <-ctx.Done():
			return
		case <-time.After(faultRetry):
		}
	}
}
