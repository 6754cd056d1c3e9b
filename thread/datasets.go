package thread

import (
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/thread/internal/meshcop"
)

// Datasets returns the node's datasets, secrets included.
func (n *Node) Datasets() dataset.Set {
	return dataset.Set{Active: n.datasets.Active(), Pending: n.datasets.Pending(), Replaced: n.datasets.Replaced()}
}

// ChangeDataset moves the whole network, after delay, to its active dataset with changes merged in.
// Unless it returns an error, it calls done once, later, with the leader's verdict.
func (n *Node) ChangeDataset(changes dataset.Dataset, delay time.Duration, done func(error)) error {
	return n.datasets.Change(changes, delay, done)
}

// Join makes this node alone leave for the network of a complete dataset. With the dataset that it has
// already, or a later version, it keeps its place: its routers and sleepy children would take minutes to notice.
func (n *Node) Join(active dataset.Dataset) error {
	same := !active.IsZero() && threadrule.AsActive(active).Equal(n.datasets.Active())
	if !same && !n.datasets.Revise(active) {
		if err := n.replaceDataset(active); err != nil {
			return err
		}
	}
	return n.Enable()
}

// SetCalendar lets the time for which the node was down count towards the delay of a pending dataset.
// The date may jump.
func (n *Node) SetCalendar(date func() time.Time) { n.datasets.SetCalendar(date) }

// StoredDatasets reads the datasets of a node that need not run, through its records' Load function.
func StoredDatasets(load func(record string, value any) (found bool, err error)) (dataset.Set, error) {
	stored, err := meshcop.Load(load)
	return stored.Set, err
}
