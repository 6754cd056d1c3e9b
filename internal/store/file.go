package store

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
)

const (
	firstRetry   = 250 * time.Millisecond
	longestRetry = 10 * time.Second
)

// File is one state file, and a mesh.Store. Only Close waits for the disk.
type File struct {
	path             string
	events           sync.Locker
	log              *slog.Logger
	writes, failures *stats.Counter
	wake             chan struct{}
	closing, done    chan struct{}

	mu      sync.Mutex
	records Records
	dirty   bool
	waiting []func()
	fault   error
}

func openFile(path string, events sync.Locker, counters *stats.Set, log *slog.Logger) (*File, error) {
	stored, err := readRecords(path)
	if err != nil {
		return nil, err
	}
	f := &File{
		path:     path,
		events:   events,
		log:      log,
		writes:   counters.Counter("store_writes"),
		failures: counters.Counter("store_write_failed"),
		wake:     make(chan struct{}, 1),
		closing:  make(chan struct{}),
		done:     make(chan struct{}),
		records:  stored,
	}
	go f.writeInBackground()
	return f, nil
}

// Load decodes the record's latest value, and reports whether there is one.
func (f *File) Load(record string, value any) (found bool, err error) {
	f.mu.Lock()
	data := f.records[record]
	f.mu.Unlock()
	return decodeRecord(f.path, record, data, value)
}

// Save encodes value at once and, if it changed, writes it in the background until that succeeds. Then
// it calls durable, unless that is nil.
func (f *File) Save(record string, value any, durable func()) {
	data, err := json.Marshal(value)
	if err != nil {
		panic(err) // a record type that JSON cannot hold is a bug
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if !bytes.Equal(data, f.records[record]) {
		f.records[record], f.dirty = data, true
	}
	if durable != nil {
		f.waiting = append(f.waiting, durable)
	}
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

// Fault returns why the latest write failed, or nil.
func (f *File) Fault() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.fault
}

// Close writes what is unsaved, without further callbacks. The caller must not hold the events' lock.
func (f *File) Close() error {
	close(f.closing)
	<-f.done
	_, err := f.flush()
	return err
}

func (f *File) writeInBackground() {
	defer close(f.done)
	var retry <-chan time.Time
	wake, pause := f.wake, firstRetry
	for {
		select {
		case <-f.closing:
			return
		case <-wake:
		case <-retry:
		}
		callbacks, err := f.flush()
		if err != nil {
			wake, retry, pause = nil, time.After(pause), min(2*pause, longestRetry)
			continue
		}
		wake, retry, pause = f.wake, nil, firstRetry
		for _, durable := range callbacks {
			f.events.Lock()
			durable()
			f.events.Unlock()
		}
	}
}

// flush writes the records if they changed, and returns the callbacks whose values are now safe.
func (f *File) flush() ([]func(), error) {
	f.mu.Lock()
	snapshot, dirty, covered := maps.Clone(f.records), f.dirty, len(f.waiting)
	f.dirty = false
	f.mu.Unlock()

	var err error
	if dirty {
		err = writeRecords(f.path, snapshot)
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil {
		f.failures.Inc()
		if f.fault == nil {
			f.log.Error("cannot save the state", "cause", err)
		}
		f.dirty, f.fault = true, fmt.Errorf("cannot save the state: %w", err)
		return nil, f.fault
	}
	if dirty {
		f.writes.Inc()
	}
	if f.fault != nil {
		f.log.Info("the state is saved again")
	}
	callbacks := f.waiting[:covered]
	f.waiting, f.fault = slices.Clone(f.waiting[covered:]), nil
	return callbacks, nil
}
