package api

import "net/netip"

// NAT64 is the status of a network's translator.
type NAT64 struct {
	// Prefix is the /96 in which nodes find IPv4 hosts, and Address the one that they share within this host.
	Prefix   netip.Prefix `json:"prefix"`
	Address  netip.Addr   `json:"address"`
	Sessions int          `json:"sessions"`
}
