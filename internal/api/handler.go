package api

import (
	"net/http"
	"slices"
)

// Source is the daemon, as the handlers see it. Any goroutine may call it.
type Source interface {
	// NetworkNames lists the networks in the order of the configuration.
	NetworkNames() []string
	Status() Status
	// Nodes lists the nodes of one of the named networks.
	Nodes(network string) []Node
}

// NewHandler serves the routes under /brd/v1/. They only read, and show no secret.
func NewHandler(source Source) http.Handler {
	mux := http.NewServeMux()
	handle := func(route string, answer func(networks []string) any) {
		mux.HandleFunc("GET "+basePath+route, func(w http.ResponseWriter, r *http.Request) {
			networks, err := Pick(source.NetworkNames(), wantedNetwork(r))
			if err != nil {
				Refuse(w, http.StatusNotFound, err.Error())
				return
			}
			Answer(w, answer(networks))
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
