package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

const basePath = "/brd/v1/"

// Source is the daemon, as the handlers see it. Any goroutine may call it.
type Source interface {
	// NetworkNames lists the networks in the order of the configuration.
	NetworkNames() []string
	Status() Status
	// Nodes lists the nodes of one of the named networks.
	Nodes(network string) []Node
}

type errorBody struct {
	Error string `json:"error"`
}

// NewHandler serves the routes under /brd/v1/. They only read, and show no secret.
func NewHandler(source Source) http.Handler {
	mux := http.NewServeMux()
	handle := func(route string, answer func(networks []string) any) {
		mux.HandleFunc("GET "+basePath+route, func(w http.ResponseWriter, r *http.Request) {
			networks, err := Pick(source.NetworkNames(), r.URL.Query().Get("network"))
			if err != nil {
				reply(w, http.StatusNotFound, errorBody{err.Error()})
				return
			}
			reply(w, http.StatusOK, answer(networks))
		})
	}
	handle("status", func(networks []string) any {
		status := source.Status()
		status.Networks = slices.DeleteFunc(status.Networks, func(n Network) bool {
			return !slices.Contains(networks, n.Name)
		})
		return status
	})
	handle("nodes", func(networks []string) any {
		nodes := []Node{}
		for _, name := range networks {
			nodes = append(nodes, source.Nodes(name)...)
		}
		return nodes
	})
	handle("topology", func(networks []string) any {
		trees := []*Branch{}
		for _, name := range networks {
			trees = append(trees, arrange(source.Nodes(name))...)
		}
		return trees
	})
	return mux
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
