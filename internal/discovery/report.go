package discovery

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/srp"
)

// maxWarnings keeps `brd status` short when another border router holds many names.
const maxWarnings = 5

// Annotate adds their names and services to a mesh's nodes. A registered device that the mesh does not
// list is appended.
func (n *Network) Annotate(nodes []mesh.Node) []mesh.Node {
	n.loop.Lock()
	defer n.loop.Unlock()
	byID, byAddress := map[string]int{}, map[netip.Addr]int{}
	for i, node := range nodes {
		byID[node.ID] = i
		for _, a := range node.Addresses {
			byAddress[a] = i
		}
	}
	give := func(configured bool) {
		for _, label := range slices.Sorted(maps.Keys(n.names.given)) {
			g := n.names.given[label]
			if i, listed := byID[g.node]; listed && g.name != "" && configured == (n.names.configured[label] != "") {
				nodes[i].Names = append(nodes[i].Names, plain(g.name))
			}
		}
	}
	give(true)
	for _, h := range n.registry.Hosts() {
		known := slices.IndexFunc(h.Addresses, func(a netip.Addr) bool { _, listed := byAddress[a]; return listed })
		if len(h.Addresses) == 0 {
			continue
		} else if known < 0 {
			known, byAddress[h.Addresses[0]] = 0, len(nodes)
			nodes = append(nodes, mesh.Node{
				ID: h.Addresses[0].String(), Addresses: slices.Clone(h.Addresses), LastSeenSeconds: int(h.Age / time.Second),
			})
		}
		addHost(&nodes[byAddress[h.Addresses[known]]], h)
	}
	give(false)
	return nodes
}

func addHost(node *mesh.Node, h srp.Host) {
	node.Names = append(node.Names, plain(h.Name))
	for _, v := range h.Services {
		labels := dnsmsg.Texts(v.Name)
		shown := mesh.Service{Instance: labels[0], Type: labels[1] + "." + labels[2], Port: v.Port}
		for _, subtype := range v.Subtypes {
			shown.Subtypes = append(shown.Subtypes, plain(subtype))
		}
		shown.TXT = slices.DeleteFunc(slices.Clone(v.TXT), func(text string) bool { return text == "" })
		node.Services = append(node.Services, shown)
	}
}

// plain returns a name as users type it.
func plain(name string) string { return strings.Join(dnsmsg.Texts(name), ".") }

// Warnings tells of the names that the LAN does not see as they were meant.
func (n *Network) Warnings() (warnings []string) {
	n.loop.Lock()
	defer n.loop.Unlock()
	for _, label := range slices.Sorted(maps.Keys(n.names.configured)) {
		if g := n.names.given[label]; g != nil && g.conflicts > 0 {
			warnings = append(warnings, fmt.Sprintf("the name %s.local is taken, so the node is %s; choose another under names, "+
				"or rename the other host and restart brd", label, plain(g.name)))
		}
	}
	for _, h := range n.registry.Hosts() {
		for _, name := range h.Lost {
			warnings = append(warnings, fmt.Sprintf("a node has registered %q, but another host advertises that name; "+
				"brd will once it is free", plain(name)))
		}
	}
	if more := len(warnings) - maxWarnings; more > 0 {
		warnings = append(warnings[:maxWarnings], fmt.Sprintf("%d more names are taken", more))
	}
	return warnings
}
