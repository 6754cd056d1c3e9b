package web

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/brd-mesh/brd/internal/api"
)

const (
	maxEvents = 200
	// maxAlike keeps a flood of one message from pushing out all others.
	maxAlike        = 25
	maxDetailLength = 300
)

// event is an item of the answer to GET /brd/v1/events.
type event struct {
	Number     uint64            `json:"number"`
	AgeSeconds int64             `json:"age_s"`
	Level      string            `json:"level"`
	Network    string            `json:"network,omitempty"`
	Message    string            `json:"message"`
	Details    map[string]string `json:"details,omitempty"`
	Count      int               `json:"count"`

	at time.Time
}

// Journal keeps the latest events. Its zero value is ready, and any goroutine may use it.
type Journal struct {
	mu     sync.Mutex
	events []event // the oldest first
	number uint64
}

// Tee returns a logger that also writes to the journal, whatever the level of log.
func (j *Journal) Tee(log *slog.Logger) *slog.Logger {
	return slog.New(slog.NewMultiHandler(log.Handler(), journalHandler{journal: j}))
}

func (j *Journal) add(e event) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.number++
	e.Number, e.Count = j.number, 1
	var alike []int
	for i, other := range j.events {
		if other.Network == e.Network && other.Message == e.Message {
			alike = append(alike, i)
		}
	}
	switch last := len(j.events) - 1; {
	case slices.Contains(alike, last) && maps.Equal(j.events[last].Details, e.Details):
		e.Count += j.events[last].Count
		j.events = j.events[:last]
	case len(alike) == maxAlike:
		j.events = slices.Delete(j.events, alike[0], alike[0]+1)
	case len(j.events) == maxEvents:
		j.events = slices.Delete(j.events, 0, 1)
	}
	j.events = append(j.events, e)
}

// list returns the events of these networks and of the daemon itself, the latest first.
func (j *Journal) list(networks []string) []event {
	j.mu.Lock()
	defer j.mu.Unlock()
	events := []event{}
	for _, e := range slices.Backward(j.events) {
		if e.Network == "" || slices.Contains(networks, e.Network) {
			e.AgeSeconds = int64(time.Since(e.at).Seconds())
			events = append(events, e)
		}
	}
	return events
}

func (s *Site) serveEvents(w http.ResponseWriter, r *http.Request) {
	if networks, ok := pick(w, r, s.config.Daemon); ok {
		s.census.take(s.config.Daemon, s.config.Journal)
		api.Answer(w, s.config.Journal.list(networks))
	}
}

type journalHandler struct {
	journal *Journal
	attrs   []slog.Attr
}

func (journalHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo
}

func (h journalHandler) Handle(_ context.Context, record slog.Record) error {
	e := event{Level: strings.ToLower(record.Level.String()), Message: record.Message, Details: map[string]string{}, at: record.Time}
	for _, attr := range slices.AppendSeq(slices.Clone(h.attrs), record.Attrs) {
		if attr.Key == "network" {
			e.Network = attr.Value.String()
		} else {
			e.Details[attr.Key] = fmt.Sprintf("%.*s", maxDetailLength, attr.Value.Resolve())
		}
	}
	h.journal.add(e)
	return nil
}

func (h journalHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.attrs = slices.Concat(h.attrs, attrs)
	return h
}

// WithGroup leaves the details flat.
func (h journalHandler) WithGroup(string) slog.Handler { return h }
