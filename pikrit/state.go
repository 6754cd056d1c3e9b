package pikrit

import "github.com/brd-mesh/brd/internal/gateway"

// The records in the store. Their JSON is part of the state format.
const (
	recordPlace       = "pikrit-node"
	recordAssignments = "pikrit-coordinator"
)

type placeRecord struct {
	Address gateway.Address `json:"address"`
	Hop     hop             `json:"routing_address"`
	Home    route           `json:"route"`
}

func (n *Node) savePlace() {
	n.saveLimit.Allow()
	n.saveTimer.Stop()
	n.env.Store.Save(recordPlace, placeRecord{Address: n.config.Address, Hop: n.self, Home: n.home}, nil)
}

func (n *Node) loadPlace() error {
	var record placeRecord
	_, err := n.env.Store.Load(recordPlace, &record)
	if record.Address == n.config.Address && !n.passive() {
		n.self, n.home = record.Hop, record.Home
	}
	return err
}

type assignmentsRecord struct {
	// Last is the routing address given out last. The next follows it, so one that was freed rests long.
	Last hop                     `json:"last"`
	Hops map[gateway.Address]hop `json:"routing_addresses"`
}
