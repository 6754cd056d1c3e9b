package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
)

const (
	basePath = "/brd/v1/"
	maxBody  = 8 << 10
)

type errorBody struct {
	Error string `json:"error"`
}

// badRequest marks an error as the client's.
type badRequest struct{ error }

// notFound marks an error as being about a network that is not there.
type notFound struct{ error }

// extend returns a mux that leaves to others whatever it has no route for.
func extend(others http.Handler) *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("/", others)
	return mux
}

// refusing makes a handler that answers with the error of serve, which then must have written nothing.
func refusing(serve func(http.ResponseWriter, *http.Request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if err := serve(w, r); err != nil {
			Refuse(w, statusOf(err), err.Error())
		}
	}
}

// readJSON refuses fields that body lacks.
func readJSON(r io.Reader, body any) error {
	decoder := json.NewDecoder(r)
	decoder.DisallowUnknownFields()
	return decoder.Decode(body)
}

// wantedNetwork is empty if the request names none.
func wantedNetwork(r *http.Request) string { return r.URL.Query().Get("network") }

// pickOne returns the wanted network, or else the only one.
func pickOne(names []string, wanted string) (string, error) {
	picked, err := Pick(names, wanted)
	switch {
	case err != nil:
		return "", notFound{err}
	case len(picked) != 1:
		return "", badRequest{mustChoose(picked)}
	}
	return picked[0], nil
}

func mustChoose(names []string) error {
	return fmt.Errorf("choose a network with --network: %s", strings.Join(names, ", "))
}

// Pick returns the one of names that is wanted, in any letter case, or all if wanted is empty.
func Pick(names []string, wanted string) ([]string, error) {
	if wanted == "" {
		return names, nil
	}
	for _, name := range names {
		if strings.EqualFold(name, wanted) {
			return []string{name}, nil
		}
	}
	return nil, fmt.Errorf("no network is named %q; the networks are: %s", wanted, strings.Join(names, ", "))
}

// PickThread returns the wanted network, which must speak Thread, or else the only one that does.
func PickThread(names, threadNames []string, wanted string) (string, error) {
	if _, err := Pick(names, wanted); err != nil {
		return "", err
	}
	switch picked, err := Pick(threadNames, wanted); {
	case err != nil:
		return "", fmt.Errorf("network %q does not speak Thread, which this needs", wanted)
	case len(picked) == 0:
		return "", errors.New("no network speaks Thread, which this needs")
	case len(picked) > 1:
		return "", mustChoose(picked)
	default:
		return picked[0], nil
	}
}

func statusOf(err error) int {
	var timeout interface{ Timeout() bool }
	switch {
	case errors.As(err, new(badRequest)):
		return http.StatusBadRequest
	case errors.As(err, new(notFound)):
		return http.StatusNotFound
	case errors.As(err, &timeout) && timeout.Timeout():
		return http.StatusGatewayTimeout
	default:
		return http.StatusConflict
	}
}

func reply(w http.ResponseWriter, code int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has left
}

// Answer sends body as JSON.
func Answer(w http.ResponseWriter, body any) { reply(w, http.StatusOK, body) }

// Refuse sends an error in the form that all routes under /brd/v1/ use.
func Refuse(w http.ResponseWriter, code int, cause string) { reply(w, code, errorBody{cause}) }

type threadNetworks interface {
	NetworkNames() []string
	ThreadNames() []string
}

type threadAction func(r *http.Request, network string) error

// threadRoute runs action, if there is one, and answers with what show then says of the Thread network.
func threadRoute[T any](c threadNetworks, action threadAction, show func(network string) (T, error)) http.HandlerFunc {
	return refusing(func(w http.ResponseWriter, r *http.Request) error {
		network, err := PickThread(c.NetworkNames(), c.ThreadNames(), wantedNetwork(r))
		if err != nil {
			return notFound{err}
		}
		if action != nil {
			r.Body = http.MaxBytesReader(w, r.Body, maxBody)
			if err := action(r, network); err != nil {
				return err
			}
		}
		answer, err := show(network)
		if err == nil {
			Answer(w, answer)
		}
		return err
	})
}
