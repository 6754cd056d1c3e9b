// Package api is the daemon's HTTP interface: its JSON types, handlers, control socket and client.
// The routes and JSON names are part of brd's interface.
package api

import (
	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/internal/lan"
	"github.com/brd-mesh/brd/internal/mesh"
)

// Status is the answer to GET /brd/v1/status.
type Status struct {
	Version       string    `json:"version"`
	UptimeSeconds int64     `json:"uptime_s"`
	Networks      []Network `json:"networks"`
	// LAN is nil on a host that is only a node.
	LAN *lan.Status `json:"lan,omitempty"`
	// Servers are the daemon's listeners for the LAN.
	Servers []Server `json:"servers,omitempty"`
	// Reload is the outcome of the latest reload, if there was one.
	Reload *Reload `json:"reload,omitempty"`
	// Counters are those that belong to no network.
	Counters map[string]uint64 `json:"counters"`
}

// Network is the status of one network.
type Network struct {
	Name     string `json:"name"`
	Protocol string `json:"protocol"`
	Role     string `json:"role"`
	mesh.Status
	// Faults are the causes of whatever is wrong now.
	Faults    []string `json:"faults,omitempty"`
	Interface string   `json:"interface"`
	Channel   uint8    `json:"channel"`
	PAN       string   `json:"pan_id"`
	Secured   bool     `json:"secured"`
	// BorderAgent is set for a Thread border router that runs, unless its agent is off.
	BorderAgent *joining.Agent `json:"border_agent,omitempty"`
	// NAT64 is set where that is on.
	NAT64 *NAT64 `json:"nat64,omitempty"`
	// Joining is set while a Thread node looks for a network that takes its code.
	Joining *joining.Progress `json:"joining,omitempty"`
	// Datasets is set for a Thread network that runs. It has no secrets.
	Datasets *Datasets         `json:"datasets,omitempty"`
	Radio    mesh.RadioStatus  `json:"radio"`
	Counters map[string]uint64 `json:"counters"`
}

// Node is an item of the answer to GET /brd/v1/nodes.
type Node struct {
	Network string `json:"network"`
	mesh.Node
}
