package threadrule

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
)

// The bounds of a pending dataset's delay. KeyDelay is the least for a new network key.
const (
	MinDelay = 30 * time.Second
	KeyDelay = 5 * time.Minute
	MaxDelay = 72 * time.Hour
)

// ChangeTimeout leaves room for two tries, and is less than Home Assistant waits for its answer.
const ChangeTimeout = 9 * time.Second

// Why a change fails, other than for a wrong dataset.
var (
	ErrDetached       = errors.New("this node is not attached to a network")
	ErrPending        = errors.New("another change is pending")
	ErrNoChange       = errors.New("the network has these settings already")
	ErrRejected       = errors.New("the leader rejected the change; another node may have just made one")
	ErrNoAnswer error = noAnswer{}
)

// noAnswer is a timeout, as the errors of package net are.
type noAnswer struct{}

func (noAnswer) Error() string {
	return "the leader did not answer, and may or may not have taken the change"
}

func (noAnswer) Timeout() bool { return true }

// AsActive removes what only a pending dataset or a commissioner's request has.
func AsActive(d dataset.Dataset) dataset.Dataset {
	return d.Without(dataset.PendingTimestamp, dataset.DelayTimer, dataset.SessionID)
}

// Completed returns d as an active dataset. If it is partial, the rest comes from base.
func Completed(d, base dataset.Dataset) dataset.Dataset {
	if d = AsActive(d); d.CheckComplete() == nil {
		return d
	}
	return base.Merge(d)
}

// Change is the state of a node that is to move its network.
type Change struct {
	Active, Pending dataset.Dataset
	// Busy says that the leader has yet to answer an earlier request.
	Attached, Busy bool
}

// Plan returns the pending dataset that makes the changes.
func (c Change) Plan(changes dataset.Dataset, delay time.Duration, random *rand.Rand) (none dataset.Dataset, err error) {
	changes = AsActive(changes)
	if err := changes.Check(); err != nil {
		return none, err
	}
	next := Completed(changes, c.Active)
	newKey, least := len(c.Active.Changes(next.Only(dataset.NetworkKey))) > 0, MinDelay
	if newKey {
		least = KeyDelay
	}
	switch {
	case delay < least && newKey:
		return none, fmt.Errorf("%v: a new network key needs at least %v", dataset.DelayTimer, least)
	case delay < least || delay > MaxDelay:
		return none, fmt.Errorf("%v: must be from %v to %v", dataset.DelayTimer, least, MaxDelay)
	case !c.Attached:
		return none, ErrDetached
	case !c.Pending.IsZero():
		return none, fmt.Errorf("%w, and takes effect in %v", ErrPending, c.Pending.Delay().Round(time.Second))
	case c.Busy:
		return none, ErrPending
	case next.Without(dataset.ActiveTimestamp).Equal(c.Active.Without(dataset.ActiveTimestamp)):
		return none, ErrNoChange
	}

	// Nodes that stay behind look for the network only on the channels of the mask.
	if channel := uint32(1) << next.Channel(); next.ChannelMask()&channel == 0 && !changes.Has(dataset.ChannelMask) {
		next = next.WithChannelMask(next.ChannelMask() | channel)
	}
	newer := c.Active.ActiveTimestamp().Next(random)
	if !newer.IsValid() {
		return none, fmt.Errorf("%v: the network's is the last one possible", dataset.ActiveTimestamp)
	}
	if !changes.Has(dataset.ActiveTimestamp) || !newKey && !changes.ActiveTimestamp().After(c.Active.ActiveTimestamp()) {
		next = next.WithActiveTimestamp(newer)
	}
	next = next.WithPendingTimestamp(newer).WithDelay(delay)
	return next, next.Check()
}
