// Package metrics shows the daemon to Prometheus. It keeps no state: each scrape reads the status anew.
package metrics

import (
	"bufio"
	"maps"
	"net/http"
	"slices"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/stats"
)

// Handler serves the metrics. The source's Nodes should cause no traffic.
func Handler(source api.Source) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		status := source.Status()
		var nodes []api.Node
		for _, n := range status.Networks {
			nodes = append(nodes, source.Nodes(n.Name)...)
		}
		w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
		t := &text{out: bufio.NewWriter(w)}
		defer t.out.Flush()
		writeDaemon(t, status)
		writeNetworks(t, status.Networks)
		writeCounters(t, status)
		writeNodes(t, nodes)
		writeProcess(t)
	})
}

func writeDaemon(t *text, status api.Status) {
	t.gauge("brd_build_info", "The version of brd.")
	t.sample(1, "version", status.Version)
	t.gauge("brd_uptime_seconds", "Time since the daemon started.")
	t.sample(float64(status.UptimeSeconds))
	if lan := status.LAN; lan != nil {
		t.gauge("brd_lan_advertising", "1 while brd sends Router Advertisements on the LAN.")
		t.sample(oneIf(lan.State == "advertising"))
		t.gauge("brd_lan_warnings", "Warnings about the LAN side that brd status shows.")
		t.sample(float64(len(lan.Warnings)))
	}
}

// idleStates are those of a network that carries no packets.
var idleStates = []string{"disabled", "no-radio", "unconfigured", "detached"}

func writeNetworks(t *text, networks []api.Network) {
	t.gauge("brd_network_info", "What each network is, and its state.")
	for _, n := range networks {
		t.sample(1, "network", n.Name, "protocol", n.Protocol, "role", n.Role, "state", n.State, "firmware", n.Radio.Firmware)
	}
	gauge := func(name, help string, of []api.Network, value func(api.Network) float64) {
		t.gauge(name, help)
		for _, n := range of {
			t.sample(value(n), "network", n.Name)
		}
	}
	type network = api.Network
	gauge("brd_network_up", "1 while this host is a member of the mesh.", networks,
		func(n network) float64 { return oneIf(!slices.Contains(idleStates, n.State)) })
	gauge("brd_network_faults", "Faults that brd status shows.", networks, func(n network) float64 { return float64(len(n.Faults)) })
	gauge("brd_network_nodes", "Other nodes that this host has a route to.", networks, func(n network) float64 { return float64(n.Nodes) })
	gauge("brd_network_channel", "The radio channel.", networks, func(n network) float64 { return float64(n.Channel) })
	gauge("brd_radio_ready", "1 while the radio works.", networks, func(n network) float64 { return oneIf(n.Radio.Ready) })

	rpl := only(networks, func(n network) bool { return n.RPL != nil })
	gauge("brd_rpl_routes", "Entries in the routing table.", rpl, func(n network) float64 { return float64(n.RPL.Routes) })
	gauge("brd_rpl_route_limit", "The size of the routing table.", rpl, func(n network) float64 { return float64(n.RPL.RouteLimit) })
	gauge("brd_rpl_rank", "This host's rank in the DODAG.", rpl, func(n network) float64 { return float64(n.RPL.Rank) })

	thread := only(networks, func(n network) bool { return n.Thread != nil })
	gauge("brd_thread_routers", "Routers in the partition.", thread, func(n network) float64 { return float64(n.Thread.Routers) })
	gauge("brd_thread_children", "This host's children.", thread, func(n network) float64 { return float64(n.Thread.Children) })
	gauge("brd_thread_child_limit", "The size of the child table.", thread, func(n network) float64 { return float64(n.Thread.ChildLimit) })
	gauge("brd_thread_other_partitions", "Parts of the network that are heard, but have not merged.", thread,
		func(n network) float64 { return float64(len(n.Thread.OtherPartitions)) })
}

func only[T any](all []T, wanted func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(all), func(item T) bool { return !wanted(item) })
}

func writeCounters(t *text, status api.Status) {
	write := func(routine bool) {
		each := func(counters map[string]uint64, labels ...string) {
			for _, name := range slices.Sorted(maps.Keys(counters)) {
				if stats.IsRoutine(name) == routine {
					t.sample(float64(counters[name]), append(labels, "name", name)...)
				}
			}
		}
		each(status.Counters)
		for _, n := range status.Networks {
			each(n.Counters, "network", n.Name)
		}
	}
	t.counter("brd_events_total", "What happens on a healthy network, such as mac_tx_frames.")
	write(true)
	t.counter("brd_errors_total", "Drops and errors by cause, such as mac_tx_no_ack.")
	write(false)
}

func writeNodes(t *text, all []api.Node) {
	// Prometheus refuses a series that appears twice.
	seen := map[[2]string]bool{}
	nodes := only(all, func(n api.Node) bool {
		key := [2]string{n.Network, n.ID}
		first := !seen[key]
		seen[key] = true
		return first && !n.Self
	})
	t.gauge("brd_node_info", "What each node is called.")
	for _, n := range nodes {
		t.sample(1, "network", n.Network, "node", n.ID, "name", append(slices.Clone(n.Names), "")[0], "role", n.Role)
	}
	gauge := func(name, help string, of []api.Node, value func(api.Node) float64) {
		t.gauge(name, help)
		for _, n := range of {
			t.sample(value(n), "network", n.Network, "node", n.ID)
		}
	}
	gauge("brd_node_last_seen_seconds", "The age of the latest news of a node.", nodes,
		func(n api.Node) float64 { return float64(n.LastSeenSeconds) })
	gauge("brd_node_hops", "The distance to a node, where it is known.", only(nodes, func(n api.Node) bool { return n.Hops > 0 }),
		func(n api.Node) float64 { return float64(n.Hops) })
	neighbours := only(nodes, func(n api.Node) bool { return n.Link != nil })
	gauge("brd_link_rssi_dbm", "The strength of a neighbour's signal.", neighbours, func(n api.Node) float64 { return float64(n.Link.RSSI) })
	gauge("brd_link_etx", "Expected transmissions for each frame to a neighbour.", neighbours, func(n api.Node) float64 { return n.Link.ETX })
}
