package web

import (
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/mac"
)

// maxNamed is how many nodes that come or go together get an event each.
const maxNamed = 5

// census makes events of the differences between one list of nodes and the next.
type census struct {
	mu sync.Mutex
	// names has, for each network, the name of each node by its ID.
	names map[string]map[string]string
}

func (c *census) take(daemon Daemon, journal *Journal) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := c.names
	c.names = map[string]map[string]string{}
	for _, network := range daemon.NetworkNames() {
		now := map[string]string{}
		for _, node := range daemon.KnownNodes(network) {
			if !node.Self && hasLastingID(node) {
				now[node.ID] = append(slices.Clone(node.Names), "")[0]
			}
		}
		c.names[network] = now
		tell(journal, network, without(before[network], now), "a node is gone", "nodes are gone")
		tell(journal, network, without(now, before[network]), "a node has appeared", "nodes have appeared")
	}
}

// hasLastingID is false for a node that is listed under an address until the mesh learns more of it.
func hasLastingID(node api.Node) bool {
	_, notIP := netip.ParseAddr(node.ID)
	isLinkAddress := new(mac.ExtAddr).UnmarshalText([]byte(node.ID)) == nil // which would pass for an IPv6 address too
	return isLinkAddress || notIP != nil || node.RLOC16 == "" && node.Via+node.Parent != ""
}

func without(all, others map[string]string) map[string]string {
	rest := map[string]string{}
	for id, name := range all {
		if _, found := others[id]; !found {
			rest[id] = name
		}
	}
	return rest
}

func tell(journal *Journal, network string, names map[string]string, ofOne, ofMany string) {
	e := event{Level: "info", Network: network, at: time.Now()}
	if len(names) > maxNamed {
		e.Message, e.Details = ofMany, map[string]string{"count": strconv.Itoa(len(names))}
		journal.add(e)
		return
	}
	for _, id := range slices.Sorted(maps.Keys(names)) {
		e.Message, e.Details = ofOne, map[string]string{"id": id}
		if names[id] != "" {
			e.Details["name"] = names[id]
		}
		journal.add(e)
	}
}
