package ncp

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/spinel"
)

var errLostPlace = fmt.Errorf("this node lost its place in the network: %w", threadrule.ErrNoAnswer)

// datasets are brd's own, which rule over the dongle's. The pending one is the dongle's alone.
type datasets struct {
	active, replaced dataset.Dataset
	// inFlash is what the dongle had when it was last asked. erased says that it has been told to forget that.
	inFlash           dataset.Dataset
	flashUsed, erased bool

	// verdict is set while a change is under way, and accepted once the leader has taken it.
	verdict  func(error)
	accepted bool
	timeout  *loop.Timer
}

func (n *Node) loadDatasets() error {
	stored, _, err := threadrule.LoadDatasets(n.env.Store.Load)
	if err != nil {
		return err
	}
	n.datasets.active, n.datasets.replaced = stored.Active, stored.Replaced
	seed, err := threadrule.Seed(n.config.Seed, stored.Active, n.env.Log)
	if !seed.IsZero() {
		n.setActive(seed)
	}
	n.suggestOnLinkPrefix()
	return err
}

func (n *Node) setActive(active dataset.Dataset) {
	n.datasets.active = active
	n.saveDatasets()
	n.suggestOnLinkPrefix()
	n.env.NoteChange()
}

func (n *Node) saveDatasets() {
	d := &n.datasets
	n.env.Store.Save(threadrule.DatasetRecord, threadrule.Datasets{Active: d.active.Hex(), Replaced: d.replaced.Hex()}, nil)
}

func (n *Node) suggestOnLinkPrefix() {
	if host, ok := n.env.Host.(mesh.LANHost); ok && !n.datasets.active.IsZero() {
		host.SuggestOnLinkPrefix(threadrule.OnLinkPrefix(n.datasets.active.ExtPANID()))
	}
}

// adoptFlash takes over a change that the network made while brd was away. Any other network that the
// dongle brings is kept as the replaced one, as the flash may have its only copy.
func (n *Node) adoptFlash() {
	d := &n.datasets
	switch found := d.inFlash; {
	case found.CheckActive() != nil || found.Equal(d.active) || found.Equal(d.replaced):
	case !d.active.IsZero() && found.ExtPANID() == d.active.ExtPANID():
		if found.ActiveTimestamp().After(d.active.ActiveTimestamp()) {
			n.follow(found)
		}
	default:
		n.journal.Warn("the dongle holds another network, which is erased there; brd keeps its dataset as the replaced one", "dataset", found)
		d.replaced = found
		n.saveDatasets()
	}
}

// follow stores what the network has changed.
func (n *Node) follow(active dataset.Dataset) {
	if !active.Equal(n.datasets.active) && active.CheckActive() == nil {
		n.env.Log.Info("the network has a new dataset", "dataset", active)
		n.setActive(active)
	}
}

// Datasets returns the node's datasets, secrets included.
func (n *Node) Datasets() dataset.Set {
	pending := n.seen.pending
	if !pending.IsZero() {
		pending = pending.WithDelay(max(0, pending.Delay()-(n.env.Loop.Now()-n.seen.at)))
	}
	return dataset.Set{Active: n.datasets.active, Pending: pending, Replaced: n.datasets.replaced}
}

// Join makes this node alone leave for the network of a complete dataset.
func (n *Node) Join(active dataset.Dataset) error {
	d := &n.datasets
	if active = threadrule.AsActive(active); active.Equal(d.active) {
		return nil
	}
	if err := active.CheckComplete(); err != nil {
		return err
	}
	n.finishChange(errLostPlace)
	if !d.active.IsZero() {
		d.replaced = d.active
	}
	n.setActive(active)
	n.seen = view{}
	n.setPlace(place{})
	if n.connected {
		n.scan.timer.Stop()
		n.lookTimer.Stop()
		n.run(n.startSteps(), n.install)
	}
	return nil
}

// ChangeDataset moves the whole network, after delay, to its active dataset with changes merged in.
// Unless it returns an error, it calls done once, later, with the leader's verdict.
func (n *Node) ChangeDataset(changes dataset.Dataset, delay time.Duration, done func(error)) error {
	d := &n.datasets
	pending, err := threadrule.Change{
		Active: d.active, Pending: n.Datasets().Pending, Attached: n.seen.role.attached(), Busy: d.verdict != nil,
	}.Plan(changes, delay, n.env.Loop.Rand())
	if err != nil {
		return err
	}
	d.verdict = done
	d.timeout.Reset(threadrule.ChangeTimeout)
	// Not as a step, which may be repeated. The reply says only that the firmware is asking.
	request := spinel.Frame{Command: spinel.CmdSet, Property: propAskLeader, Value: pending.Bytes()}
	n.client.Request(request, stepTimeout, func(reply spinel.Frame, _ error) {
		if status, _, isStatus := reply.Status(); isStatus && status != spinel.StatusOK {
			n.finishChange(fmt.Errorf("the NCP firmware does not send the change (%s)", status))
		}
	})
	return nil
}

func (n *Node) leaderAnswered(value []byte) {
	const statusResponseTimeout = 0x18
	if n.datasets.verdict == nil || len(value) < 4 {
		return
	}
	switch spinel.Status(binary.LittleEndian.Uint32(value)) {
	case spinel.StatusOK:
		n.awaitPending()
	case statusResponseTimeout:
		n.finishChange(threadrule.ErrNoAnswer)
	default:
		n.finishChange(threadrule.ErrRejected)
	}
}

// awaitPending holds the verdict back until the view has the new dataset, which a node other than the
// leader gets a moment later.
func (n *Node) awaitPending() {
	n.datasets.accepted = true
	n.lookSoon()
}

// checkPending follows each view.
func (n *Node) checkPending() {
	switch {
	case !n.datasets.accepted:
	case n.seen.pending.IsZero():
		n.stale = true
	default:
		n.finishChange(nil)
	}
}

func (n *Node) changeOverdue() {
	if n.datasets.accepted {
		n.finishChange(nil)
	} else {
		n.finishChange(threadrule.ErrNoAnswer)
	}
}

func (n *Node) finishChange(err error) {
	d := &n.datasets
	if done := d.verdict; done != nil {
		d.verdict, d.accepted = nil, false
		d.timeout.Stop()
		done(err)
	}
}
