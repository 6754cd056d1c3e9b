package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/brd-mesh/brd/internal/messages"
	"github.com/brd-mesh/brd/pikrit"
)

const (
	maxWait          = time.Hour
	maxUnreadReplies = 256
	progressEvery    = 100 * time.Millisecond
)

// Messenger is the daemon as the routes under /brd/v1/send see it.
type Messenger interface {
	NetworkNames() []string
	// Messages fails for a network that speaks IP.
	Messages(network string) (*messages.Hub, error)
}

// SendRequest is the body of POST /brd/v1/send.
type SendRequest struct {
	messages.Request
	// WaitMilliseconds is how long a node may take to reply. All may, to a broadcast.
	WaitMilliseconds uint32 `json:"wait_ms,omitempty"`
}

// SendNews is a line of those routes' answers, with one field set. An error or the last line ends it.
type SendNews struct {
	Confirmed *int              `json:"confirmed_bytes,omitempty"`
	Receipt   *messages.Receipt `json:"receipt,omitempty"`
	Reply     *messages.Message `json:"reply,omitempty"`
	Error     string            `json:"error,omitempty"`
}

// WithSending adds the routes that send messages and files to those of a handler. All are for the owner alone.
func WithSending(others http.Handler, m Messenger) http.Handler {
	mux := extend(others)
	mux.HandleFunc("POST "+basePath+"send", sendRoute(m, sendMessage))
	mux.HandleFunc("POST "+basePath+"send/file", sendRoute(m, sendFile))
	return mux
}

func sendRoute(m Messenger, send func(*messages.Hub, *http.Request, func(SendNews)) error) http.HandlerFunc {
	return ownerOnly(func(w http.ResponseWriter, r *http.Request) {
		hub, err := PickHub(m, wantedNetwork(r))
		if err != nil {
			Refuse(w, http.StatusNotFound, err.Error())
			return
		}
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, pikrit.MaxBulk))
		if err != nil {
			Refuse(w, http.StatusBadRequest, fmt.Sprintf("reading at most %d MiB: %v", pikrit.MaxBulk>>20, err))
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		// These calls fail only if the client has left, which ends the request's context too.
		control := http.NewResponseController(w)
		_ = control.SetReadDeadline(time.Time{})
		w.Header().Set("Content-Type", "application/x-ndjson")
		tell := func(news SendNews) {
			_ = control.SetWriteDeadline(time.Now().Add(requestTimeout))
			_ = json.NewEncoder(w).Encode(news)
			_ = control.Flush()
		}
		if err := send(hub, r, tell); err != nil {
			tell(SendNews{Error: err.Error()})
		}
		_ = control.SetWriteDeadline(time.Now().Add(requestTimeout))
	})
}

// PickHub returns the wanted network, which must carry messages, or else the only one that does.
func PickHub(m Messenger, wanted string) (hub *messages.Hub, err error) {
	names, err := Pick(m.NetworkNames(), wanted)
	var found []string
	for _, name := range names {
		if h, cause := m.Messages(name); cause != nil {
			err = cause
		} else {
			hub, found = h, append(found, name)
		}
	}
	switch len(found) {
	case 0:
		return nil, err
	case 1:
		return hub, nil
	default:
		return nil, mustChoose(found)
	}
}

func sendMessage(hub *messages.Hub, r *http.Request, tell func(SendNews)) error {
	var request SendRequest
	if err := readJSON(r.Body, &request); err != nil {
		return fmt.Errorf("the body is not the JSON that this route takes: %w", err)
	}
	node, isNode, err := hub.NodeName(request.To)
	if err != nil {
		return err
	}
	replies := make(chan *messages.Message, maxUnreadReplies)
	defer hub.Listen(func(e messages.Event) {
		if e.Message != nil && (!isNode || e.Message.From == node) && e.Message.Port == request.ReplyTo() && len(replies) < cap(replies) {
			replies <- e.Message
		}
	})()
	receipt, err := hub.Send(r.Context(), request.Request)
	if err != nil {
		return err
	}
	tell(SendNews{Receipt: &receipt})
	wait := min(time.Duration(request.WaitMilliseconds)*time.Millisecond, maxWait)
	if wait == 0 {
		return nil
	}
	for end, missing := time.After(wait), fmt.Errorf("no reply came within %v", wait); ; missing = nil {
		select {
		case m := <-replies:
			if tell(SendNews{Reply: m}); isNode {
				return nil
			}
		case <-end:
			return missing
		case <-r.Context().Done():
			return r.Context().Err()
		}
	}
}

func sendFile(hub *messages.Hub, r *http.Request, tell func(SendNews)) error {
	data, _ := io.ReadAll(r.Body) // it is in memory
	var confirmed atomic.Int64
	outcome := make(chan error, 1)
	go func() {
		outcome <- hub.SendFile(r.Context(), r.URL.Query().Get("to"), data, func(n int) { confirmed.Store(int64(n)) })
	}()
	for told := 0; ; {
		select {
		case err := <-outcome:
			if err == nil {
				tell(SendNews{Confirmed: new(len(data))})
				tell(SendNews{Receipt: &messages.Receipt{Acknowledged: true}})
			}
			return err
		case <-time.After(progressEvery):
			if now := int(confirmed.Load()); now != told && now < len(data) {
				told = now
				tell(SendNews{Confirmed: &now})
			}
		}
	}
}

// Send sends one message, and tells what comes of it.
func (c Client) Send(ctx context.Context, network string, request SendRequest, tell func(SendNews)) error {
	body, err := json.Marshal(request)
	if err != nil {
		return err
	}
	return c.follow(ctx, "send", url.Values{"network": {network}}, body, tell)
}

// SendFile sends data by bulk transfer, and tells how far that is.
func (c Client) SendFile(ctx context.Context, network, to string, data []byte, tell func(SendNews)) error {
	return c.follow(ctx, "send/file", url.Values{"network": {network}, "to": {to}}, data, tell)
}

func (c Client) follow(ctx context.Context, route string, query url.Values, body []byte, tell func(SendNews)) error {
	answer, err := c.open(ctx, http.MethodPost, route, query, body, 0)
	if err != nil {
		return err
	}
	defer answer.Close()
	for decoder := json.NewDecoder(answer); ; {
		var news SendNews
		switch err := decoder.Decode(&news); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return c.explain(err)
		case news.Error != "":
			return errors.New(news.Error)
		}
		tell(news)
	}
}
