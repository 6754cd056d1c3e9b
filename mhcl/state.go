package mhcl

import "github.com/brd-mesh/brd/mac"

// The records in the store. Their JSON is part of the state format.
const (
	recordRanges   = "mhcl-ranges"
	recordRegistry = "mhcl-registry"
)

type rangesRecord struct {
	Epoch uint32  `json:"epoch"`
	Held  []Range `json:"held"`
	Given []Range `json:"given"`
}

func (n *Node) save(durable func()) {
	n.env.Store.Save(recordRanges, rangesRecord{Epoch: n.epoch, Held: n.held, Given: n.givenRanges()}, durable)
}

func (n *Node) load() error {
	var record rangesRecord
	if _, err := n.env.Store.Load(recordRanges, &record); err != nil {
		return err
	}
	n.epoch, n.held = record.Epoch, record.Held
	for _, r := range record.Given {
		n.give(r)
	}
	return nil
}

type registryRecord struct {
	Epoch   uint32         `json:"epoch"`
	Members []memberRecord `json:"members"`
}

type memberRecord struct {
	Node   mac.ExtAddr `json:"node"`
	Parent mac.ExtAddr `json:"parent"`
	Ranges []Range     `json:"ranges"`
}
