package threadrule

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
)

// DatasetRecord names the record that holds Datasets. Both stacks use it, so a network outlasts a
// change of firmware.
const DatasetRecord = "thread_datasets"

// Datasets holds them as hex TLVs. The pending one has the delay that was left when it was saved.
type Datasets struct {
	Active      string    `json:"active"`
	Pending     string    `json:"pending,omitempty"`
	PendingEnds time.Time `json:"pending_ends,omitzero"`
	Replaced    string    `json:"replaced,omitempty"`
}

// LoadDatasets reads the record through the Load function of a node's records.
func LoadDatasets(load func(record string, value any) (bool, error)) (set dataset.Set, pendingEnds time.Time, err error) {
	var r Datasets
	_, err = load(DatasetRecord, &r)
	parse := func(which, tlvs string) (d dataset.Dataset) {
		if tlvs != "" && err == nil {
			if d, err = dataset.ParseHex(tlvs); err != nil {
				err = fmt.Errorf("the stored %s dataset is damaged: %w", which, err)
			}
		}
		return d
	}
	set = dataset.Set{Active: parse("active", r.Active), Pending: parse("pending", r.Pending), Replaced: parse("replaced", r.Replaced)}
	return set, r.PendingEnds, err
}

// Seed returns the configured dataset if it is to become the stored one, and else the zero dataset.
func Seed(configured, stored dataset.Dataset, log *slog.Logger) (none dataset.Dataset, err error) {
	switch seed := AsActive(configured); {
	case !seed.Has(dataset.NetworkKey):
	case stored.IsZero():
		if err = seed.CheckComplete(); err == nil {
			return seed, nil
		}
	case !seed.Equal(stored):
		log.Warn("the configuration's dataset counts only at the first start, and the stored one differs; "+
			"`brd dataset import` replaces that", "fields", fmt.Sprintf("%v", stored.Changes(seed)))
	}
	return none, err
}

// Form returns the dataset of a new network, with the fields that a partial seed has.
func Form(seed dataset.Dataset, channel uint8, random *rand.Rand) dataset.Dataset {
	formed := dataset.Random(random).WithChannel(channel).Merge(seed)
	if !seed.Has(dataset.NetworkName) {
		formed = formed.WithNetworkName(dataset.DefaultName(formed.PANID()))
	}
	return formed
}
