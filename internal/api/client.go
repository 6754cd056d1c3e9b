package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"syscall"
	"time"
)

// ErrNotRunning says that no daemon listens on the socket.
var ErrNotRunning = errors.New("the daemon is not running")

// Client asks a running daemon. In each method, an empty network means all.
type Client struct {
	// Socket is the path of the control socket.
	Socket string
}

// Status returns the state of the daemon and its networks.
func (c Client) Status(ctx context.Context, network string) (Status, error) {
	return get[Status](ctx, c, "status", network)
}

// Nodes lists the members of the mesh.
func (c Client) Nodes(ctx context.Context, network string) ([]Node, error) {
	return get[[]Node](ctx, c, "nodes", network)
}

// Topology returns the members of the mesh as trees.
func (c Client) Topology(ctx context.Context, network string) ([]*Branch, error) {
	return get[[]*Branch](ctx, c, "topology", network)
}

func get[T any](ctx context.Context, c Client, route, network string) (T, error) {
	return call[T](ctx, c, http.MethodGet, route, network, nil)
}

// call sends body as JSON, unless it is nil.
func call[T any](ctx context.Context, c Client, method, route, network string, body any) (T, error) {
	return callWithin[T](ctx, c, requestTimeout, method, route, network, body)
}

func callWithin[T any](ctx context.Context, c Client, timeout time.Duration, method, route, network string, body any) (answer T, err error) {
	var content bytes.Buffer
	if body != nil {
		if err := json.NewEncoder(&content).Encode(body); err != nil {
			return answer, err
		}
	}
	response, err := c.open(ctx, method, route, url.Values{"network": {network}}, content.Bytes(), timeout)
	if err != nil {
		return answer, err
	}
	defer response.Close()
	if err := json.NewDecoder(response).Decode(&answer); err != nil {
		return answer, c.explain(err)
	}
	return answer, nil
}

// open returns the body of a good answer. A timeout of zero is none.
func (c Client) open(ctx context.Context, method, route string, query url.Values, body []byte, timeout time.Duration) (io.ReadCloser, error) {
	client := http.Client{Timeout: timeout, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", c.Socket)
		},
	}}
	request, err := http.NewRequestWithContext(ctx, method, "http://brd"+basePath+route+"?"+query.Encode(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, c.explain(err)
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	var refusal errorBody
	if json.NewDecoder(response.Body).Decode(&refusal) == nil && refusal.Error != "" {
		return nil, errors.New(refusal.Error)
	}
	return nil, fmt.Errorf("the daemon on %s answered %s; is it another version?", c.Socket, response.Status)
}

func (c Client) explain(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("%w: nothing listens on %s; start it with `systemctl start brd` or `brd run`",
			ErrNotRunning, c.Socket)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("no permission to use the control socket %s; try again with sudo", c.Socket)
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("the daemon on %s did not answer within %v", c.Socket, requestTimeout)
	default:
		return fmt.Errorf("asking the daemon on %s: %w", c.Socket, err)
	}
}
