package thread

import (
	"errors"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/thread/internal/meshcop"
)

// Datasets returns the node's datasets, secrets included.
func (n *Node) Datasets() dataset.Set { return dataset.Set{} }

// ChangeDataset moves the whole network, after delay, to its active dataset with changes merged in.
func (n *Node) ChangeDataset(dataset.Dataset, time.Duration, func(error)) error {
	return errors.ErrUnsupported
}

// Join makes this node alone leave for the network of a complete dataset.
func (n *Node) Join(dataset.Dataset) error { return errors.ErrUnsupported }

// SetDate lets the time for which the node was down count towards the delay of a pending dataset.
func (n *Node) SetDate(time.Time) {}

// StoredDatasets reads the datasets of a node that need not run, through its records' Load function.
func StoredDatasets(load func(record string, value any) (found bool, err error)) (dataset.Set, error) {
	stored, err := meshcop.Load(load)
	return stored.Set, err
}
