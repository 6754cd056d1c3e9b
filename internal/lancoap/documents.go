package lancoap

import (
	"net/netip"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/mesh"
)

// These documents leave out clocks, counters and signal levels, so that an observer hears only of real
// changes. They name each field, so that no secret can slip in. The JSON names are part of brd's interface.

// Status is the document /status.
type Status struct {
	Version  string    `json:"version"`
	Networks []network `json:"networks"`
	LAN      string    `json:"lan,omitempty"`
}

type network struct {
	Name     string       `json:"name"`
	Protocol string       `json:"protocol"`
	Role     string       `json:"role"`
	State    string       `json:"state"`
	Channel  uint8        `json:"channel,omitempty"`
	PAN      string       `json:"pan_id,omitempty"`
	Prefix   netip.Prefix `json:"prefix,omitzero"`
	Nodes    int          `json:"nodes"`
	Faults   int          `json:"faults"`
}

// Node is an item of the document /nodes.
type Node struct {
	Network   string         `json:"network"`
	ID        string         `json:"id"`
	Addresses []netip.Addr   `json:"addresses"`
	Names     []string       `json:"names,omitempty"`
	Services  []mesh.Service `json:"services,omitempty"`
	Self      bool           `json:"self,omitempty"`
	Parent    string         `json:"parent,omitempty"`
	Role      string         `json:"role,omitempty"`
}

// Summarize returns the document /status.
func Summarize(s api.Status) Status {
	summary := Status{Version: s.Version, Networks: []network{}}
	for _, n := range s.Networks {
		summary.Networks = append(summary.Networks, network{n.Name, n.Protocol, n.Role, n.State, n.Channel, n.PAN, n.Prefix, n.Nodes, len(n.Faults)})
	}
	if s.LAN != nil {
		summary.LAN = s.LAN.State
	}
	return summary
}

// ListNodes returns the document /nodes. It is read again and again, so nodesOf must send nothing on the air.
func ListNodes(networks []string, nodesOf func(network string) []api.Node) []Node {
	nodes := []Node{}
	for _, name := range networks {
		for _, n := range nodesOf(name) {
			nodes = append(nodes, Node{n.Network, n.ID, n.Addresses, n.Names, n.Services, n.Self, n.Parent, n.Role})
		}
	}
	return nodes
}
