package thread

import (
	"errors"

	"github.com/brd-mesh/brd/internal/dataset"
)

// Disable makes the node leave its network, and stay off the air until Enable or Join. That is not
// stored, so a restart also ends it.
func (n *Node) Disable() {
	if !n.disabled {
		n.disabled = true
		_ = n.forgetPlace("Thread was disabled") // empty network data is always valid
		n.env.Log.Info("Thread is disabled")
	}
}

// Enable undoes Disable.
func (n *Node) Enable() error {
	if n.datasets.Active().IsZero() {
		return errors.New("there is no active dataset to start with")
	}
	n.disabled = false
	n.startSoon()
	n.env.NoteChange()
	return nil
}

// SetDataset gives a complete active dataset to a node that is disabled or has none, and leaves it disabled.
func (n *Node) SetDataset(active dataset.Dataset) error {
	if !n.disabled && !n.datasets.Active().IsZero() {
		return errors.New("Thread is running; disable it first") //nolint:staticcheck // a proper name
	}
	if err := n.replaceDataset(active); err != nil {
		return err
	}
	n.disabled = true
	return nil
}

// Erase disables the node, and leaves it without an active or a pending dataset. The active one stays
// as the replaced one, since this may be its only copy.
func (n *Node) Erase() {
	n.Disable()
	n.datasets.Erase()
}

// state is the role, or why the node has none.
func (n *Node) state() string {
	switch {
	case n.datasets.Active().IsZero() && (!n.config.BorderRouter || n.config.AwaitDataset || n.disabled):
		return "unconfigured"
	case n.disabled:
		return "disabled"
	default:
		return n.role.String()
	}
}
