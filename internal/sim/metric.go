package sim

import "regexp"

// The metrics, by their names in JSON, which are part of brd's interface.
const (
	connected          = "connected"
	disconnected       = "disconnected_nodes"
	addressed          = "addressed"
	fallbackAddressed  = "fallback_addressed"
	duplicateAddresses = "duplicate_addresses"
	setupTime          = "setup_time_s"

	requestCount     = "requests"
	upwardDelivery   = "upward_delivery"
	downwardDelivery = "downward_delivery"
	endToEndDelivery = "end_to_end_delivery"
	duplicatePackets = "duplicate_packets"
	upwardLatency    = "upward_latency_ms"
	downwardLatency  = "downward_latency_ms"
	roundTrip        = "round_trip_ms"
	roundTripP95     = "round_trip_p95_ms"

	groupListeners  = "multicast_listeners"
	groupDelivery   = "multicast_delivery"
	groupDuplicates = "multicast_duplicates"
	groupLatency    = "multicast_latency_ms"
	groupDataFrames = "multicast_data_frames"
	groupControl    = "multicast_control"

	failedNodes     = "failed_nodes"
	cutOffNodes     = "cut_off_nodes"
	recovered       = "recovered"
	addressKept     = "address_kept"
	recoveryTime    = "recovery_time_s"
	recoveryTimeMax = "recovery_time_max_s"

	treeHeight  = "tree_height"
	routerCount = "routers"
	tableMean   = "table_mean"
	tableMax    = "table_max"
	rootTable   = "root_table"

	partitionCount  = "partitions"
	activeRouters   = "active_routers"
	detachedNodes   = "detached_nodes"
	finalPartitions = "final_partitions"
	finalLeaders    = "final_leaders"

	controlDIO   = "control_dio"
	controlDAO   = "control_dao"
	controlTotal = "control_total"
	frames       = "frames"
	acks         = "acks"
	collisions   = "collisions"
)

// metric says how a figure is shown. Only those with a heading are in the table, and with a title plotted.
type metric struct {
	key, heading, title string
	share               bool // from 0 to 1, and shown in per cent
	decimals            int
}

// metricGroups are the parts of the table.
var metricGroups = []struct {
	title   string
	metrics []metric
}{
	{"Addresses", []metric{
		{key: connected, share: true},
		{key: disconnected, heading: "no path", decimals: 1},
		{key: addressed, heading: "addressed %", title: "Nodes with an address (%)", share: true, decimals: 2},
		{key: fallbackAddressed, heading: "fallback %", share: true, decimals: 2},
		{key: duplicateAddresses, heading: "duplicates", decimals: 1},
		{key: setupTime, heading: "set-up s", title: "Set-up time (s)", decimals: 1},
	}},
	{"Delivery", []metric{
		{key: requestCount},
		{key: upwardDelivery, heading: "up %", title: "Requests that reached the root (%)", share: true, decimals: 2},
		{key: downwardDelivery, heading: "down %", title: "Replies that reached their node (%)", share: true, decimals: 2},
		{key: endToEndDelivery, heading: "end to end %", title: "Requests that were answered (%)", share: true, decimals: 2},
		{key: duplicatePackets}, {key: upwardLatency}, {key: downwardLatency},
		{key: roundTrip, heading: "round trip ms", title: "Mean round trip (ms)"},
		{key: roundTripP95, heading: "95th percentile"},
	}},
	{"Multicast", []metric{
		{key: groupListeners, heading: "listeners", decimals: 1},
		{key: groupDelivery, heading: "delivered %", title: "Multicast deliveries that arrived (%)", share: true, decimals: 2},
		{key: groupDuplicates, heading: "twice", decimals: 1},
		{key: groupLatency, heading: "latency ms"},
		{key: groupDataFrames, heading: "data frames a packet", title: "Data frames for each multicast packet", decimals: 1},
		{key: groupControl, heading: "control messages"},
	}},
	{"Recovery from failures", []metric{
		{key: failedNodes, heading: "failed", decimals: 1},
		{key: cutOffNodes, heading: "cut off", decimals: 1},
		{key: recovered, heading: "recovered %", title: "Nodes that answered at their old address in time (%)", share: true, decimals: 2},
		{key: addressKept, share: true},
		{key: recoveryTime, heading: "mean s", decimals: 1},
		{key: recoveryTimeMax, heading: "last s", title: "Time until the last answer after a failure (s)", decimals: 1},
	}},
	{"Tree and route tables", []metric{
		{key: treeHeight, heading: "height", title: "Height of the tree (hops)", decimals: 1},
		{key: routerCount, heading: "routers", decimals: 1},
		{key: tableMean, heading: "mean table", title: "Mean table of a router (entries)", decimals: 2},
		{key: tableMax, heading: "largest table", title: "Largest table below the root (entries)", decimals: 1},
		{key: rootTable, heading: "root's table", title: "Table of the root (entries)", decimals: 1},
	}},
	{"Partitions", []metric{
		{key: partitionCount, heading: "partitions", decimals: 1},
		{key: activeRouters, heading: "routers", title: "Routers, with the leader", decimals: 1},
		{key: detachedNodes, heading: "detached", decimals: 1},
		{key: finalPartitions, heading: "partitions at the end", decimals: 1},
		{key: finalLeaders, heading: "leaders at the end", decimals: 1},
	}},
	{"Control messages in set-up, and the air in the whole run", []metric{
		{key: controlDIO, heading: "DIO", title: "DIO messages in set-up, with MHCL's grants"},
		{key: controlDAO, heading: "DAO", title: "DAO messages in set-up, with MHCL's requests and reports"},
		{key: controlTotal, heading: "all control"},
		{key: frames, heading: "frames", title: "Frames sent, without acknowledgements"},
		{key: acks},
		{key: collisions, heading: "collisions", title: "Collisions"},
	}},
}

// scale turns a value into the unit that is shown.
func (m metric) scale(x float64) float64 {
	if m.share {
		return x * 100
	}
	return x
}

// dropCounter matches the counters of something given up or refused. Retries and repairs are not drops.
var dropCounter = regexp.MustCompile(`_(drop|full|refused|stale|undelivered|failed|exhausted|malformed|invalid|` +
	`unsupported|unknown|too_big|radio_down|reassembly|replayed|bad_mic|no_key|unsecured|weak_security)(_|$)`)
