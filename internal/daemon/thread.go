package daemon

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/store"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread"
)

func startThread(env mesh.Env, radio mac.Radio, ext mac.ExtAddr, settings config.Network) (stack, error) {
	node, err := thread.New(env, radio, thread.Config{
		Ext:          ext,
		TxPower:      settings.TxPower,
		BorderRouter: settings.IsBorderRouter(),
		Prefix:       settings.Prefix,
		Seed:         settings.Thread.Seed,
		AwaitDataset: settings.Thread.Managed,
		JoinCode:     settings.Thread.JoiningCode,
	})
	if err != nil {
		return stack{}, err
	}
	node.SetCalendar(time.Now)
	return stack{Network: node}, nil
}

// addThreadStatus needs the loop's lock.
func (n *network) addThreadStatus(s *api.Network) {
	s.PAN = ""
	if node, running := n.mesh.(*thread.Node); running {
		s.BorderAgent, s.Joining = n.agent.status(node), node.Joining()
	}
	if node, running := n.mesh.(datasetKeeper); running {
		s.Datasets = new(api.ShowDatasets(n.settings.Name, node.Datasets(), false))
		if active := s.Datasets.Active; active != nil {
			s.Channel, s.PAN = active.Channel, active.PAN
		}
	}
}

// datasetKeeper is a Thread node, whether it runs here or in the dongle.
type datasetKeeper interface {
	Datasets() dataset.Set
	Join(active dataset.Dataset) error
	ChangeDataset(changes dataset.Dataset, delay time.Duration, done func(error)) error
}

// withThread runs use as an event of the network's loop.
func (n *network) withThread(use func(*thread.Node) error) error {
	if n.settings.Thread.NCP {
		return n.refuseForNCP()
	}
	return withMesh(n, use)
}

func withMesh[T any](n *network, use func(T) error) error {
	n.loop.Lock()
	defer n.loop.Unlock()
	node, running := n.mesh.(T)
	if !running {
		return fmt.Errorf("network %q is not running; `brd status` tells why", n.settings.Name)
	}
	return use(node)
}

func (d *daemon) ThreadNames() []string { return d.config().ThreadNames() }

func (d *daemon) Datasets(network string) (set dataset.Set, err error) {
	err = withMesh(d.network(network), func(node datasetKeeper) error {
		set = node.Datasets()
		return nil
	})
	return set, err
}

func (d *daemon) Join(network string, active dataset.Dataset) error {
	return withMesh(d.network(network), func(node datasetKeeper) error { return node.Join(active) })
}

func (d *daemon) Change(ctx context.Context, network string, changes dataset.Dataset, delay time.Duration) error {
	verdict := make(chan error, 1)
	n := d.network(network)
	err := withMesh(n, func(node datasetKeeper) error {
		// Without a radio, this host would move and its network stay.
		if !n.radio.Status().Ready {
			return errors.New("the radio is not working, so the network cannot be told; `brd status` tells why")
		}
		return node.ChangeDataset(changes, delay, func(err error) { verdict <- err })
	})
	if err != nil {
		return err
	}
	select {
	case err := <-verdict:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// StoredDatasets reads a Thread network's datasets from the state folder, or else from its settings.
func StoredDatasets(stateDir string, settings config.Network) (dataset.Set, error) {
	set, err := thread.StoredDatasets(func(record string, value any) (bool, error) {
		return store.Peek(stateDir, settings.Name, record, value)
	})
	switch seed := settings.Thread.Seed; {
	case err != nil || !set.Active.IsZero():
		return set, err
	case seed.Has(dataset.NetworkKey):
		return dataset.Set{Active: seed}, nil
	case settings.Thread.Managed:
		return set, fmt.Errorf("network %q has no dataset yet; it waits for Home Assistant, or for `brd dataset import`", settings.Name)
	default:
		return set, fmt.Errorf("network %q has no dataset yet; the daemon makes one once it runs with its radio", settings.Name)
	}
}
