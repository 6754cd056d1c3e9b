package mesh

import "net/netip"

// Status is a network as `brd status` shows it. The JSON names are part of brd's interface.
type Status struct {
	// State is "detached", or the protocol's word for this node's role.
	State       string       `json:"state"`
	LinkAddress string       `json:"link_address,omitempty"`
	Prefix      netip.Prefix `json:"prefix,omitzero"`
	Addresses   []netip.Addr `json:"addresses,omitempty"`
	// Nodes counts the other nodes that this one has a route to.
	Nodes int        `json:"nodes"`
	RPL   *RPLStatus `json:"rpl,omitempty"`
	// Groups are those beyond one link for which this node knows of listeners.
	Groups []Group `json:"groups,omitempty"`
	// Thread is set while a Thread node is attached.
	Thread *ThreadStatus `json:"thread,omitempty"`
}

// ThreadStatus describes a node's place in its Thread partition.
type ThreadStatus struct {
	RLOC16       string `json:"rloc16"`
	PartitionID  string `json:"partition_id"`
	LeaderRLOC16 string `json:"leader_rloc16"`
	// Parent is the link address of a child's parent.
	Parent           string     `json:"parent,omitempty"`
	Routers          int        `json:"routers"`
	Children         int        `json:"children"`
	ChildLimit       int        `json:"child_limit"`
	KeySequence      uint32     `json:"key_sequence"`
	MeshLocalAddress netip.Addr `json:"mesh_local_address"`
	// BackboneRouter is the RLOC16 of the one border router that forwards multicast, if there is one.
	BackboneRouter string `json:"backbone_router,omitempty"`
	// OtherPartitions are the parts of the same network that were heard of late, and have not merged.
	OtherPartitions []ThreadPartition `json:"other_partitions,omitempty"`
}

// ThreadPartition is a partition that a node hears, but is not in.
type ThreadPartition struct {
	PartitionID     string `json:"partition_id"`
	Weight          uint8  `json:"weight"`
	Routers         int    `json:"routers"`
	LinkMargin      uint8  `json:"link_margin_db"`
	LastSeenSeconds int    `json:"last_seen_s"`
	// Verdict says, for people to read, why the node has not joined it.
	Verdict string `json:"verdict"`
}

// RPLStatus describes the DODAG that a node leads or has joined.
type RPLStatus struct {
	Mode      string `json:"mode"`
	Objective string `json:"objective"`
	// MHCL is the strategy here: "off" also below a router that does not take part.
	MHCL     string     `json:"mhcl"`
	Instance uint8      `json:"instance"`
	DODAGID  netip.Addr `json:"dodag_id"`
	Version  uint8      `json:"version"`
	Rank     uint16     `json:"rank"`
	// Parent is the link address of the preferred parent.
	Parent     string `json:"parent,omitempty"`
	Routes     int    `json:"routes"`
	RouteLimit int    `json:"route_limit"`
	// Multicast is how packets for groups travel: "unicast", "broadcast", "mpl" or "off".
	Multicast string `json:"multicast"`
}

// Node is one member of a mesh, as `brd nodes` and `brd topology` show it.
type Node struct {
	// ID is the node's link address, or its IPv6 address where that is all that is known.
	ID        string       `json:"id"`
	Addresses []netip.Addr `json:"addresses"`
	// Ranges are the node's MHCL address ranges, such as "0001-00ff", the one with its address first.
	Ranges []string `json:"ranges,omitempty"`
	// Names are those on the LAN, the one to prefer first. They and Services are filled in by the daemon.
	Names    []string  `json:"names,omitempty"`
	Services []Service `json:"services,omitempty"`
	// Self marks the node that made the list.
	Self bool `json:"self,omitempty"`
	// Parent is the ID of the node's parent, where the protocol tells.
	Parent string `json:"parent,omitempty"`
	// Via is the ID of the neighbour through which the node is reached.
	Via string `json:"via,omitempty"`
	// Hops is the distance, or 0 where it is unknown.
	Hops int `json:"hops,omitempty"`
	// LastSeenSeconds is the age of the latest news of the node.
	LastSeenSeconds int `json:"last_seen_s"`
	// Link is set for a neighbour.
	Link *LinkQuality `json:"link,omitempty"`
	// ParentLinkQuality is Thread's grade of the link with the parent, from 1 to 3 for the best, or 0 if unknown.
	ParentLinkQuality uint8 `json:"parent_link_quality,omitempty"`

	// Role is a Thread device's: "leader", "router", "child" or "sleepy-child".
	Role   string `json:"role,omitempty"`
	RLOC16 string `json:"rloc16,omitempty"`
	// Queued packets wait for a sleepy child of this node, and Dropped ones never reached it.
	Queued  int    `json:"queued,omitempty"`
	Dropped uint32 `json:"dropped,omitempty"`
}

// LinkQuality describes the radio link to a neighbour.
type LinkQuality struct {
	RSSI int8 `json:"rssi_dbm"`
	// ETX is the expected number of transmissions per frame, or 0 where it is unknown.
	ETX float64 `json:"etx"`
}
