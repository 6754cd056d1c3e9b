package daemon

import (
	"context"
	"io"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/stats"
)

const (
	logQueueLength = 512
	// One message may appear logBurst times in each logWindow, for each network. Debug lines are exempt.
	logBurst  = 20
	logWindow = time.Minute
	// Messages are constant texts, so only a bug can reach maxLogMessages.
	maxLogMessages = 1024
	logFlushTime   = time.Second
)

// logQueue lets code that holds a loop's lock log without waiting for the journal or a terminal.
type logQueue struct {
	lines            chan []byte
	closing, done    chan struct{}
	dropped, limited *stats.Counter

	mu     sync.Mutex
	quotas map[logSource]logQuota
}

type logSource struct{ scope, message string }

type logQuota struct {
	since      time.Time
	used       int
	suppressed int
}

// newLogger returns a logger that never blocks, and a function that writes out what is queued.
func newLogger(out io.Writer, settings config.Log, level *slog.LevelVar, counters *stats.Set) (log *slog.Logger, flush func()) {
	q := &logQueue{
		lines:   make(chan []byte, logQueueLength),
		closing: make(chan struct{}),
		done:    make(chan struct{}),
		dropped: counters.Counter("log_dropped"),
		limited: counters.Counter("log_suppressed"),
		quotas:  map[logSource]logQuota{},
	}
	go q.drain(out)
	level.Set(levelOf(settings))
	options := &slog.HandlerOptions{Level: level}
	var format slog.Handler = slog.NewTextHandler(q, options)
	if settings.Format == "json" {
		format = slog.NewJSONHandler(q, options)
	}
	return slog.New(limitedHandler{Handler: format, queue: q}), q.close
}

func levelOf(settings config.Log) (level slog.Level) {
	_ = level.UnmarshalText([]byte(settings.Level)) // config allows only slog's names
	return level
}

// Write takes one formatted line. Formatting before queueing lets callers reuse what they logged.
func (q *logQueue) Write(line []byte) (int, error) {
	select {
	case q.lines <- slices.Clone(line):
	default:
		q.dropped.Inc()
	}
	return len(line), nil
}

func (q *logQueue) drain(out io.Writer) {
	defer close(q.done)
	for {
		select {
		case line := <-q.lines:
			if _, err := out.Write(line); err != nil {
				q.dropped.Inc()
			}
		case <-q.closing:
			if len(q.lines) == 0 {
				return
			}
		}
	}
}

func (q *logQueue) close() {
	close(q.closing)
	select {
	case <-q.done:
	case <-time.After(logFlushTime):
	}
}

// admit reports whether a line may be logged, and how many like it were suppressed before.
func (q *logQueue) admit(source logSource, now time.Time) (ok bool, suppressed int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	quota, known := q.quotas[source]
	if !known && len(q.quotas) >= maxLogMessages {
		clear(q.quotas)
	}
	if !known || now.Sub(quota.since) >= logWindow {
		suppressed, quota = quota.suppressed, logQuota{since: now}
	}
	if ok = quota.used < logBurst; ok {
		quota.used++
	} else {
		quota.suppressed++
		q.limited.Inc()
	}
	q.quotas[source] = quota
	return ok, suppressed
}

type limitedHandler struct {
	slog.Handler
	queue *logQueue
	// scope keeps one network's flood from using up another's quota.
	scope string
}

func (h limitedHandler) Handle(ctx context.Context, record slog.Record) error {
	if record.Level > slog.LevelDebug {
		ok, suppressed := h.queue.admit(logSource{h.scope, record.Message}, record.Time)
		if !ok {
			return nil
		}
		if suppressed > 0 {
			record = record.Clone()
			record.AddAttrs(slog.Int("suppressed", suppressed))
		}
	}
	return h.Handler.Handle(ctx, record)
}

func (h limitedHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, attr := range attrs {
		h.scope += " " + attr.String()
	}
	h.Handler = h.Handler.WithAttrs(attrs)
	return h
}

func (h limitedHandler) WithGroup(name string) slog.Handler {
	h.Handler = h.Handler.WithGroup(name)
	return h
}
