package main

import (
	"strconv"

	"github.com/brd-mesh/brd/internal/api"
)

// showServices follows the table of nodes, if any has registered a service.
func showServices(t *table, nodes []api.Node) {
	first := true
	for _, n := range nodes {
		for _, s := range n.Services {
			if first {
				t.row()
				t.row("NODE", "SERVICE", "TYPE", "PORT", "SUBTYPES")
				first = false
			}
			t.row(nameOf(n, 0), s.Instance, s.Type, strconv.Itoa(int(s.Port)), joinAll(" ", s.Subtypes...))
		}
	}
}

// nameOf returns a node's i-th name, or nothing.
func nameOf(n api.Node, i int) string {
	if i < len(n.Names) {
		return n.Names[i]
	}
	return ""
}
