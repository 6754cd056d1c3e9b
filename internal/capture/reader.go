package capture

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/brd-mesh/brd/internal/pcap"
)

const (
	maxReaders = 4
	// maxBacklog is some five seconds of a saturated channel.
	maxBacklog = 256 << 10
)

// Reader is one capture.
type Reader struct {
	tap  *Tap
	wake chan struct{}

	// The loop's lock guards these.
	backlog []byte
	missing uint64 // frames since the last one in the backlog
	ended   bool
}

// Open begins a capture, whose Stream must then be called. The name is what Wireshark shows as the interface.
func (t *Tap) Open(name string) (*Reader, error) {
	if len(t.readers) == maxReaders {
		return nil, fmt.Errorf("%d captures of this network are running already; end one of them", maxReaders)
	}
	r := &Reader{tap: t, wake: make(chan struct{}, 1), backlog: pcap.AppendStreamHeader(nil, name)}
	t.readers = append(t.readers, r)
	return r, nil
}

// Close ends every capture, once it has written what it has.
func (t *Tap) Close() {
	for _, r := range t.readers {
		r.ended = true
		r.signal()
	}
	t.readers = nil
}

func (r *Reader) add(p pcap.Packet) {
	if len(r.backlog) >= maxBacklog {
		r.miss()
		return
	}
	p.Dropped, r.missing = r.missing, 0
	r.backlog = p.Append(r.backlog)
	r.signal()
}

func (r *Reader) miss() {
	r.missing++
	r.tap.dropped.Inc()
}

func (r *Reader) signal() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// Stream writes the capture until ctx ends, a write fails, or the tap closes, for which it returns nil.
// The caller must not hold the loop's lock.
func (r *Reader) Stream(ctx context.Context, w io.Writer) error {
	t := r.tap
	defer t.loop.Do(func() { t.readers = slices.DeleteFunc(t.readers, func(other *Reader) bool { return other == r }) })
	var chunk []byte
	for {
		var ended bool
		t.loop.Do(func() { chunk, r.backlog, ended = r.backlog, chunk[:0], r.ended })
		if _, err := w.Write(chunk); err != nil || ended {
			return err
		}
		select {
		case <-r.wake:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
