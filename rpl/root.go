package rpl

import (
	"errors"
	"time"

	"github.com/brd-mesh/brd/loop"
)

// rootState is what only the root has.
type rootState struct {
	saveRoutes *loop.Timer
	saveLimit  *loop.Limiter
	// outbidLimit keeps two roots with one DODAG ID from racing through the versions.
	outbidLimit *loop.Limiter
	// listening holds the DIOs of a root without state back, until it knows if its DODAG exists already.
	listening bool
}

func (n *Node) startRoot() error {
	c, l := n.config, n.env.Loop
	n.root = &rootState{
		saveRoutes:  l.NewTimer(n.saveRoutes),
		saveLimit:   l.NewLimiter(10*time.Minute, 20),
		outbidLimit: l.NewLimiter(time.Minute, 3),
	}
	d := dodag{
		// The ID follows from the prefix alone, so it outlasts the dongle and the state folder.
		dodagID: dodagID{instance: c.Instance, root: shortAddress(c.Prefix, 0)},
		version: firstSequence, grounded: true, mop: mopStoring,
		config: defaultConfig(c.Objective), prefix: c.Prefix.Masked(),
	}
	if c.Mode == NonStoring {
		d.mop = mopNonStoring
	}
	n.rank, n.dtsn = d.config.minHopRankIncrease, firstSequence

	var before rootRecord
	found, err := n.env.Store.Load(recordRoot, &before)
	if err != nil {
		return err
	}
	old := before.dodag()
	sameRoutes := found && old.dodagID == d.dodagID && old.mop == d.mop
	n.root.listening = !found
	if found {
		// A new DTSN asks all nodes for their DAOs, in case the stored routes are behind.
		d.version, n.dtsn = old.version, before.DTSN.next()
		if !sameRoutes || old.config.ocp != d.config.ocp {
			d.version = d.version.next()
			n.retire(old, d.dodagID)
		}
	}
	n.setDODAG(d)
	if !sameRoutes {
		n.saveRoutes()
	} else if err := n.loadRoutes(); err != nil {
		return err
	}
	n.saveRoot()
	return nil
}

// retire poisons the DODAG that this root led before, because Contiki-NG's RPL Lite ignores any other
// while it is in one.
func (n *Node) retire(old dodag, current dodagID) {
	if old.dodagID == current {
		return
	}
	for _, delay := range [...]time.Duration{time.Second, 3 * time.Second, 10 * time.Second, time.Minute} {
		n.env.Loop.After(delay, func() {
			n.sendOnLink(dio{dodag: old, rank: infiniteRank, extended: true}.append(n.linkMessage(nil, icmpRPL, codeDIO)), nil)
		})
	}
}

// listen asks for DIOs. Nodes that a root with another link address left behind wait for that one,
// unless the version changes.
func (n *Node) listen() {
	n.sendDIS(nil)
	n.env.Loop.After(gatherTime, func() {
		n.root.listening = false
		n.trickle.Start(n.dodag.config.trickle())
	})
}

// outbid moves past a version of the root's own DODAG that the nodes remember and the root does not.
func (n *Node) outbid(m *dio) {
	ours := n.dodag.version
	if m.dodagID != n.dodag.dodagID || m.rank == infiniteRank || ours.newerThan(m.version) || m.version == ours && !n.root.listening {
		return
	}
	if n.root.outbidLimit.Allow() {
		n.env.Log.Warn("a node is in a version of this DODAG that the root did not begin; if this repeats, another root uses the same prefix",
			"version", m.version)
		n.root.listening = false
		n.newVersion(m.version.next())
	}
}

// Repair starts a global repair: every node chooses its parent afresh and advertises itself again.
func (n *Node) Repair() error {
	if n.root == nil {
		return errors.New("only the root can start a global repair")
	}
	n.newVersion(n.dodag.version.next())
	return nil
}

func (n *Node) newVersion(version sequence) {
	d := n.dodag
	d.version = version
	n.setDODAG(d)
	n.count.globalRepairs.Inc()
	n.saveRoot()
}
