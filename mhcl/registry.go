package mhcl

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

const (
	maxMembers = 16384
	// saveDelay gathers new members into one write; a change of parent alone can wait for longer.
	saveDelay, lazySaveDelay = 500 * time.Millisecond, time.Hour
	sweepEvery               = time.Hour
)

// Member is a node as it has reported itself to the root.
type Member struct {
	Node, Parent mac.ExtAddr
	// Ranges begins with the range whose first address is the node's.
	Ranges []Range
	// Reported is the loop's time of its last report, or of the root's start.
	Reported time.Duration
}

type member struct {
	Member
	// unsaved counts the changes of Ranges that are not on the disk; answer waits for them.
	unsaved int
	answer  func()
}

// registry is the root's list of who holds what. It plays no part in routing.
type registry struct {
	*Node
	members   map[mac.ExtAddr]*member
	byAddress map[uint16]*member
	changed   []*member
	saveTimer *loop.Timer
}

func newRegistry(n *Node) (*registry, error) {
	r := &registry{Node: n, members: map[mac.ExtAddr]*member{}, byAddress: map[uint16]*member{}}
	r.saveTimer = n.env.Loop.NewTimer(r.save)
	var record registryRecord
	if _, err := n.env.Store.Load(recordRegistry, &record); err != nil {
		return nil, err
	}
	for _, m := range record.Members {
		if record.Epoch == n.epoch && len(m.Ranges) > 0 {
			entry := &member{Member: Member{Node: m.Node, Parent: m.Parent, Ranges: m.Ranges, Reported: n.env.Loop.Now()}}
			r.members[m.Node], r.byAddress[m.Ranges[0].First] = entry, entry
		}
	}
	n.env.Loop.After(sweepEvery, r.sweep)
	return r, nil
}

// Members lists, at the root, the nodes that hold ranges, by link address.
func (n *Node) Members() []Member {
	if n.registry == nil {
		return nil
	}
	var list []Member
	for m := range maps.Values(n.registry.members) {
		list = append(list, m.Member)
	}
	slices.SortFunc(list, func(a, b Member) int { return bytes.Compare(a.Node[:], b.Node[:]) })
	return list
}

func (r *registry) save() {
	r.saveTimer.Stop()
	record := registryRecord{Epoch: r.epoch}
	for _, m := range r.Members() {
		record.Members = append(record.Members, memberRecord{Node: m.Node, Parent: m.Parent, Ranges: m.Ranges})
	}
	changed := r.changed
	r.changed = nil
	r.env.Store.Save(recordRegistry, record, func() {
		for _, m := range changed {
			if m.unsaved--; m.unsaved == 0 {
				m.answer()
			}
		}
	})
}

func (r *registry) receive(m report, reply func(Message)) {
	answer := confirm{node: m.node, serial: m.serial, epoch: r.epoch, lease: leaseTime}
	send := func() { reply(answer.encode()) }
	if m.epoch != r.epoch || len(m.held) == 0 {
		send()
		return
	}
	entry := r.members[m.node]
	kept := slices.Clone(m.held)
	if m.flags&reportLeased == 0 {
		// The node cannot tell how long it was away. It keeps what is still in its name.
		kept = slices.DeleteFunc(kept, func(held Range) bool { return entry == nil || !slices.Contains(entry.Ranges, held) })
	}
	if user := r.byAddress[m.held[0].First]; user != nil && user != entry || !slices.Contains(kept, m.held[0]) || m.held[0].First == whole.First {
		answer.revoked = m.held
		send()
		return
	}
	answer.revoked = slices.DeleteFunc(slices.Clone(m.held), func(held Range) bool { return slices.Contains(kept, held) })
	for _, doubted := range m.doubted[:min(len(m.doubted), 1)] {
		answer.alive = r.aliveIn(doubted)
	}
	if entry == nil {
		if len(r.members) == maxMembers {
			r.count.registryFull.Inc()
			return
		}
		entry = &member{Member: Member{Node: m.node}}
		r.members[m.node] = entry
	}
	r.update(entry, m.parent, kept)
	if entry.answer = send; entry.unsaved == 0 {
		send()
	}
}

func (r *registry) update(entry *member, parent mac.ExtAddr, ranges []Range) {
	if !slices.Equal(entry.Ranges, ranges) {
		if len(entry.Ranges) > 0 {
			delete(r.byAddress, entry.Ranges[0].First)
		}
		entry.Ranges, r.byAddress[ranges[0].First] = ranges, entry
		entry.unsaved++
		r.env.NoteChange()
		r.changed = append(r.changed, entry)
		r.saveTimer.Within(saveDelay)
	} else if entry.Parent != parent {
		r.saveTimer.Within(lazySaveDelay)
	}
	entry.Parent, entry.Reported = parent, r.env.Loop.Now()
}

// aliveIn returns the outermost ranges within doubted that somebody holds.
func (r *registry) aliveIn(doubted Range) []Range {
	var alive []Range
	for _, m := range r.members {
		for _, held := range m.Ranges {
			if doubted.covers(held) {
				alive = append(alive, held)
			}
		}
	}
	if alive = outermost(alive); len(alive) > maxListed/2 {
		return []Range{doubted}
	}
	return alive
}

// sweep forgets the nodes that are long gone, and takes back what the root gave them.
func (r *registry) sweep() {
	r.env.Loop.After(sweepEvery, r.sweep)
	for addr, m := range r.members {
		if r.env.Loop.Now()-m.Reported > forgetTime {
			delete(r.members, addr)
			r.env.NoteChange()
			delete(r.byAddress, m.Ranges[0].First)
			r.saveTimer.Within(saveDelay)
		}
	}
	for doubted := r.doubted(); doubted != nil; doubted = r.doubted() {
		r.reclaim(doubted[0], r.aliveIn(doubted[0]))
	}
	r.allocate()
}
