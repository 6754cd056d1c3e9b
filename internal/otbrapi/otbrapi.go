// Package otbrapi serves the part of the OpenThread Border Router's REST API that Home Assistant calls,
// with the same bodies and status codes. It gives out and replaces the network key.
package otbrapi

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/mac"
)

const maxBody = 8 << 10

// Router is one Thread border router. Any goroutine may call it.
type Router interface {
	// Describe fails while the network cannot run at all.
	Describe() (Description, error)
	SetEnabled(enabled bool) error
	// Erase disables the router, and removes its datasets.
	Erase() error
	// SetActive gives a complete dataset to a router that is disabled or has none, and leaves it disabled.
	SetActive(active dataset.Dataset) error
	// Change asks the whole network to take on changes after a delay, and waits for the leader's verdict.
	Change(ctx context.Context, changes dataset.Dataset, delay time.Duration) error
}

// Description is a router at one moment.
type Description struct {
	AgentID [16]byte
	Ext     mac.ExtAddr
	// Firmware is empty until the radio has answered.
	Firmware string
	// Role is disabled, detached, child, router or leader.
	Role     string
	Datasets dataset.Set
}

// Config is what the routes need.
type Config struct {
	Router Router
	// Allow has the addresses that may call them.
	Allow []netip.Prefix
	Stats *stats.Set
	Log   *slog.Logger
}

// Patterns are the paths that the handler is for, as http.ServeMux takes them.
// Clients take a 404 from the last two for an older router, whose JSON spelling brd has.
var Patterns = []string{"/node", "/node/", "/api/", "/.well-known/thread/"}

// request is a call, with the router as it was when the call came.
type request struct {
	*http.Request
	Description
	body []byte
}

// answer is a status with a body, which is JSON unless it is nil or plainText.
type answer struct {
	status int
	body   any
}

type plainText string

type errorJSON struct {
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
}

func failure(status int, cause error) answer {
	return answer{status, errorJSON{http.StatusText(status), status, cause.Error()}}
}

type server struct {
	Config
	forbidden, failed *stats.Counter
}

// NewHandler leaves the check of the Host header to the listener.
func NewHandler(config Config) http.Handler {
	s := &server{config, config.Stats.Counter("home_assistant_forbidden"), config.Stats.Counter("home_assistant_failed")}
	mux := http.NewServeMux()
	for pattern, route := range map[string]func(request) answer{
		"GET /node/ba-id":               func(r request) answer { return answer{http.StatusOK, hex.EncodeToString(r.AgentID[:])} },
		"GET /node/ext-address":         func(r request) answer { return answer{http.StatusOK, hex.EncodeToString(r.Ext[:])} },
		"GET /node/state":               func(r request) answer { return answer{http.StatusOK, r.Role} },
		"GET /node/coprocessor/version": getFirmware,
		"PUT /node/state":               s.putState,
		"DELETE /node":                  func(request) answer { return verdict(http.StatusOK, s.Router.Erase()) },
		"GET /node/dataset/active":      getActive,
		"PUT /node/dataset/active":      s.putActive,
		"GET /node/dataset/pending":     getPending,
		"PUT /node/dataset/pending":     s.putPending,
	} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			a := s.call(route, w, r)
			if refusal, failed := a.body.(errorJSON); failed {
				// Home Assistant shows only the status.
				s.failed.Inc()
				s.Log.Warn("a Home Assistant request failed", "route", pattern, "cause", refusal.Detail)
			}
			a.write(w)
		})
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := s.admit(r); err != nil {
			s.forbidden.Inc()
			s.Log.Warn("refused a request for Home Assistant's routes", "cause", err)
			failure(http.StatusForbidden, err).write(w)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

// Off stands in for the routes, and says how to get them.
func Off() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		failure(http.StatusNotFound, errors.New("these routes are off; set home_assistant in brd's configuration")).write(w)
	})
}

func (s *server) admit(r *http.Request) error {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // no prefix has the zero address
	client := peer.Addr().Unmap().WithZone("")
	if !slices.ContainsFunc(s.Allow, func(p netip.Prefix) bool { return p.Contains(client) }) {
		return fmt.Errorf("%s is not in home_assistant.allow", client)
	}
	// A browser on an allowed machine sends one of these for any page that could read or write.
	if site := r.Header.Get("Sec-Fetch-Site"); len(r.Header["Origin"]) > 0 || site != "" && site != "none" {
		return errors.New("a web page may not call these routes")
	}
	return nil
}

func (s *server) call(route func(request) answer, w http.ResponseWriter, r *http.Request) answer {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return failure(http.StatusRequestEntityTooLarge, fmt.Errorf("a body may have at most %d bytes", maxBody))
	} else if err != nil {
		return failure(http.StatusBadRequest, err)
	}
	description, err := s.Router.Describe()
	if err != nil {
		return failure(http.StatusServiceUnavailable, err)
	}
	return route(request{r, description, body})
}

func (a answer) write(w http.ResponseWriter) {
	var body []byte
	switch value := a.body.(type) {
	case nil:
	case plainText:
		body = []byte(value)
		w.Header().Set("Content-Type", "text/plain")
	default:
		body, _ = json.Marshal(value) // it has only numbers and strings
		w.Header().Set("Content-Type", "application/json")
	}
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(a.status)
	_, _ = w.Write(body) // fails only if the client has left
}

// verdict answers a well-formed request that the router has carried out or refused.
func verdict(success int, err error) answer {
	var timeout interface{ Timeout() bool }
	switch {
	case err == nil:
		return answer{status: success}
	case errors.As(err, &timeout) && timeout.Timeout():
		return failure(http.StatusGatewayTimeout, err)
	default:
		return failure(http.StatusConflict, err)
	}
}

func getFirmware(r request) answer {
	if r.Firmware == "" {
		return failure(http.StatusServiceUnavailable, errors.New("the radio has not answered; `brd status` tells why"))
	}
	return answer{http.StatusOK, r.Firmware}
}

func (s *server) putState(r request) answer {
	var word string
	if json.Unmarshal(r.body, &word) != nil || word != "enable" && word != "disable" {
		return failure(http.StatusBadRequest, errors.New(`the body must be "enable" or "disable", with the quotes`))
	}
	return verdict(http.StatusOK, s.Router.SetEnabled(word == "enable"))
}
