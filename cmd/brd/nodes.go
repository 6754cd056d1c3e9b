package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/api"
)

const noNodes = "No nodes; `brd status` tells the state of each network."

func newNodesCommand() *cobra.Command {
	return newShowCommand("nodes", "List the nodes of the mesh", api.Client.Nodes, showNodes)
}

func newTopologyCommand() *cobra.Command {
	return newShowCommand("topology", "Draw how the nodes are linked", api.Client.Topology, showTopology)
}

func showNodes(t *table, nodes []api.Node) {
	if len(nodes) == 0 {
		t.row(noNodes)
		return
	}
	firstColumn := 1
	if slices.ContainsFunc(nodes, func(n api.Node) bool { return n.Network != nodes[0].Network }) {
		firstColumn = 0
	}
	anyRanges := slices.ContainsFunc(nodes, func(n api.Node) bool { return len(n.Ranges) > 0 })
	anyRoles := slices.ContainsFunc(nodes, func(n api.Node) bool { return n.Role != "" })
	anyNames := slices.ContainsFunc(nodes, func(n api.Node) bool { return len(n.Names) > 0 })
	row := func(cells ...string) {
		const nameColumn, roleColumn = 1, 4
		if !anyRanges {
			cells = cells[:len(cells)-1]
		}
		if !anyRoles {
			cells = slices.Delete(cells, roleColumn, roleColumn+1)
		}
		if !anyNames {
			cells = slices.Delete(cells, nameColumn, nameColumn+1)
		}
		t.row(cells[firstColumn:]...)
	}
	row("NETWORK", "NAME", "ADDRESS", "LINK ADDRESS", "ROLE", "HOPS", "SEEN", "LINK", "RANGES")
	for _, n := range nodes {
		hops, seen := "-", formatSeconds(int64(n.LastSeenSeconds))+" ago"
		if n.Self {
			hops, seen = "0", "this host"
		} else if n.Hops > 0 {
			hops = strconv.Itoa(n.Hops)
		}
		addresses := addressesOf(n)
		row(n.Network, nameOf(n, 0), addresses[0], cmp.Or(linkAddressOf(n), "-"), roleOf(n), hops, seen, linkOf(n), joinAll(" ", n.Ranges...))
		for i := 1; i < max(len(addresses), len(n.Names)); i++ {
			row("", nameOf(n, i), append(addresses, "")[min(i, len(addresses))], "", "", "", "", "", "")
		}
	}
	showServices(t, nodes)
}

// addressesOf returns at least one item. It has link-local addresses only if there is no other.
func addressesOf(n api.Node) []string {
	var routable []string
	for _, address := range n.Addresses {
		if !address.IsLinkLocalUnicast() {
			routable = append(routable, address.String())
		}
	}
	if len(routable) == 0 {
		return []string{cmp.Or(joinAll(" ", n.Addresses...), "-")}
	}
	return routable
}

// linkAddressOf is empty for a node that is known only by its IPv6 address.
func linkAddressOf(n api.Node) string {
	if slices.ContainsFunc(n.Addresses, func(a netip.Addr) bool { return a.String() == n.ID }) {
		return ""
	}
	return n.ID
}

func roleOf(n api.Node) string { return joinAll(" ", n.Role, n.RLOC16) }

func linkOf(n api.Node) string {
	if n.Link == nil {
		return ""
	}
	text := fmt.Sprintf("%d dBm", n.Link.RSSI)
	if n.Link.ETX > 0 {
		text += fmt.Sprintf(", ETX %.1f", n.Link.ETX)
	}
	if n.Queued > 0 || n.Dropped > 0 {
		text += fmt.Sprintf(", %d queued, %d dropped", n.Queued, n.Dropped)
	}
	return text
}

func showTopology(t *table, trees []*api.Branch) {
	if len(trees) == 0 {
		t.row(noNodes)
	}
	for i, tree := range trees {
		if i == 0 || tree.Network != trees[i-1].Network {
			t.row(tree.Network + ":")
		}
		showBranch(t, tree, "", "")
	}
}

func showBranch(t *table, b *api.Branch, lead, indent string) {
	note := linkOf(b.Node)
	if b.Self {
		note = "this host"
	} else if b.Indirect && b.Link == nil {
		note = "parent unknown"
	}
	note = joinAll("  ", roleOf(b.Node), joinAll(" ", b.Ranges...), note)
	t.row(lead+joinAll(" ", addressesOf(b.Node)...), linkAddressOf(b.Node), note)
	for i, child := range b.Children {
		corner, rail, line := "├", "│  ", "─ "
		if i == len(b.Children)-1 {
			corner, rail = "└", "   "
		}
		if child.Indirect && child.Link == nil {
			line = "┄ "
		}
		showBranch(t, child, indent+corner+line, indent+rail)
	}
}
