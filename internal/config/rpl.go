package config

import (
	"net/netip"

	"github.com/brd-mesh/brd/internal/yamlfile"
)

const (
	defaultRouteLimit = 4096
	maxRouteLimit     = 65535
	// Higher instance IDs are local ones (RFC 6550, section 5.1).
	maxGlobalInstance = 127
)

// defaultStockContext is the one that Contiki-NG is built with.
var defaultStockContext = netip.MustParsePrefix("fd00::/64")

// RPL holds the keys under `rpl`. On a node, those that the root decides are zero.
type RPL struct {
	// Mode is storing or non-storing.
	Mode string
	// MHCL is aggregate, greedy or off.
	MHCL string
	// Objective is mrhof or of0.
	Objective    string
	Instance     uint8
	RouteLimit   int
	StockContext netip.Prefix
	// Multicast is unicast, broadcast, mpl or off. A node follows its parent instead, if that runs brd.
	Multicast string
	Groups    []netip.Addr
}

func readRPL(v yamlfile.Value, root bool) RPL {
	keys := v.Section("mode", "mhcl", "objective", "instance", "route_limit", "stock_context", "multicast", "groups")
	r := RPL{
		RouteLimit:   keys["route_limit"].Int(defaultRouteLimit, 1, maxRouteLimit),
		StockContext: defaultStockContext,
	}
	if keys["stock_context"].Given() {
		r.StockContext = readPrefix(keys["stock_context"])
	}
	r.readMulticast(keys)
	if !root {
		for _, key := range []string{"mode", "mhcl", "objective", "instance", "groups"} {
			refuseOnNode(keys[key])
		}
		return r
	}
	r.Mode = keys["mode"].Word("storing", "storing", "non-storing")
	r.Objective = keys["objective"].Word("mrhof", "mrhof", "of0")
	r.Instance = uint8(keys["instance"].Int(0, 0, maxGlobalInstance))
	if r.Mode == "storing" {
		r.MHCL = keys["mhcl"].Word("aggregate", "aggregate", "greedy", "off")
	} else if r.MHCL = keys["mhcl"].Word("off", "aggregate", "greedy", "off"); r.MHCL != "off" {
		keys["mhcl"].Errorf("needs mode: storing; with non-storing it can only be off")
	}
	return r
}
