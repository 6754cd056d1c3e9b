package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/brd-mesh/brd/internal/capture"
	"github.com/brd-mesh/brd/internal/scan"
)

// scanTimeout is several times what a scan of all channels takes.
const scanTimeout = 90 * time.Second

// Instruments is the daemon as the routes for scans and captures see it. Any goroutine may call it.
type Instruments interface {
	NetworkNames() []string
	// Scan visits the channels, or all if none is given.
	Scan(ctx context.Context, network string, channels []uint8) (scan.Result, error)
	Capture(network string) (*capture.Reader, error)
}

type scanRequest struct {
	Channels []int `json:"channels"`
}

// WithInstruments adds the routes for scans and captures to others.
func WithInstruments(others http.Handler, d Instruments) http.Handler {
	mux := extend(others)
	handle := func(pattern string, serve func(Instruments, string, http.ResponseWriter, *http.Request) error) {
		mux.HandleFunc(pattern, ownerOnly(refusing(func(w http.ResponseWriter, r *http.Request) error {
			network, err := pickOne(d.NetworkNames(), wantedNetwork(r))
			if err != nil {
				return err
			}
			return serve(d, network, w, r)
		})))
	}
	handle("POST "+basePath+"scan", serveScan)
	handle("GET "+basePath+"capture", serveCapture)
	return mux
}

// allowUntil replaces the server's deadlines. The zero time stands for none.
func allowUntil(w http.ResponseWriter, deadline time.Time) {
	c := http.NewResponseController(w)
	_, _ = c.SetReadDeadline(deadline), c.SetWriteDeadline(deadline) // they fail only if the client has left
}

func serveScan(d Instruments, network string, w http.ResponseWriter, r *http.Request) error {
	var body scanRequest
	if err := readJSON(http.MaxBytesReader(w, r.Body, maxBody), &body); err != nil && !errors.Is(err, io.EOF) {
		return badRequest{fmt.Errorf(`the body must be empty or {"channels": [NUMBER, …]}: %w`, err)}
	}
	channels, err := scan.Channels(body.Channels)
	if err != nil {
		return badRequest{err}
	}
	allowUntil(w, time.Now().Add(scanTimeout+requestTimeout))
	ctx, cancel := context.WithTimeoutCause(r.Context(), scanTimeout, errors.New("the radio did not finish the scan"))
	defer cancel()
	result, err := d.Scan(ctx, network, channels)
	if err == nil {
		Answer(w, result)
	}
	return err
}

func serveCapture(d Instruments, network string, w http.ResponseWriter, r *http.Request) error {
	reader, err := d.Capture(network)
	if err != nil {
		return err
	}
	allowUntil(w, time.Time{})
	w.Header().Set("Content-Type", "application/x-pcapng")
	_ = reader.Stream(r.Context(), flushingWriter{w}) // fails only if the client has left
	return nil
}

type flushingWriter struct{ http.ResponseWriter }

func (w flushingWriter) Write(b []byte) (int, error) {
	n, err := w.ResponseWriter.Write(b)
	if err == nil {
		err = http.NewResponseController(w.ResponseWriter).Flush()
	}
	return n, err
}

// Scan has a network's radio visit the channels, or all if none is given.
func (c Client) Scan(ctx context.Context, network string, channels []int) (scan.Result, error) {
	return callWithin[scan.Result](ctx, c, 0, http.MethodPost, "scan", network, scanRequest{channels})
}

// Capture returns a network's frames as pcapng, until ctx ends or the network stops.
func (c Client) Capture(ctx context.Context, network string) (io.ReadCloser, error) {
	return c.open(ctx, http.MethodGet, "capture", url.Values{"network": {network}}, nil, 0)
}
