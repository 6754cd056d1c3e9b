package rpl

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mhcl"
	"github.com/brd-mesh/brd/sixlowpan"
)

const (
	// daoDelay gathers what the children advertise at about the same time.
	daoDelay = 100 * time.Millisecond
	// ownDAODelay spreads the DAOs that one DTSN asks for.
	ownDAODelay = 500 * time.Millisecond
	// maxPathsPerDAO applies to an extended parent. Any other gets one, as RPL Classic keeps only the last.
	maxPathsPerDAO       = 8
	firstRetry, maxRetry = time.Second, 30 * time.Second
	// triesWithoutAck is how often a parent that has never acknowledged is asked.
	triesWithoutAck = 2
	// RIOT holds a route back for a minute if it arrives while its own DAO awaits the DAO-ACK. Any DAO
	// after nudgeDelay makes it send all.
	nudgeDelay  = 3 * time.Second
	refusalTime = 5 * time.Minute
)

// advertiser sends DAOs, one at a time, until each is acknowledged (RFC 6550, section 9). A router
// passes on what it has just heard and does not refresh routes for others, so a stale route never
// displaces a good one.
type advertiser struct {
	*Node
	ownDue  bool
	queue   []netip.Prefix
	pending map[netip.Prefix]path

	inFlight []path
	own      bool // inFlight holds this node's addresses
	tries    int
	started  time.Duration
	// hostRoute says that routers may hold a route of its own for this node's MHCL address.
	hostRoute bool

	sequence, pathSequence sequence
	timer, refresh, nudge  *loop.Timer
}

func newAdvertiser(n *Node, pathSequence sequence) *advertiser {
	a := &advertiser{Node: n, pending: map[netip.Prefix]path{}, sequence: firstSequence, pathSequence: pathSequence}
	a.started = n.env.Loop.Now()
	for range sequenceWindow / 4 {
		a.pathSequence = a.pathSequence.next() // past those used since it was saved
	}
	a.timer = n.env.Loop.NewTimer(a.send)
	a.refresh = n.env.Loop.NewTimer(func() {
		a.ownDue = true
		a.sendSoon(0)
	})
	a.nudge = n.env.Loop.NewTimer(func() {
		a.sendOnce(a.parent(), a.ownPaths(a.parent(), a.dodag.config.defaultLifetime))
	})
	return a
}

// raiseDTSN asks all nodes below to advertise themselves again.
func (n *Node) raiseDTSN() {
	n.dtsn = n.dtsn.next()
	n.trickle.Reset()
	n.saveMember()
}

// advertiseAgain sends the parent this node's addresses, and the routes that no DTSN would bring soon.
func (n *Node) advertiseAgain() {
	n.adverts.advertiseSelf()
	for _, r := range n.routes.sorted() {
		// Other stacks pass a new DTSN on slowly, or not at all.
		if via := n.neighbors.byAddr[r.via]; via == nil || !via.extended {
			n.adverts.relay(r.path)
		}
	}
}

func (a *advertiser) reset() {
	a.ownDue, a.queue, a.inFlight = false, nil, nil
	clear(a.pending)
	a.timer.Stop()
	a.refresh.Stop()
	a.nudge.Stop()
}

func (a *advertiser) advertiseSelf() {
	if a.parent() != nil && a.dodag.mop != mopNoDownward {
		a.refresh.Within(a.env.Loop.Between(0, ownDAODelay))
	}
}

// relay passes a descendant's path on to the parent.
func (a *advertiser) relay(p path) {
	if a.parent() == nil {
		return // the next parent brings a new DTSN
	}
	if _, queued := a.pending[p.target]; !queued {
		if len(a.queue) >= 2*a.config.RouteLimit {
			a.count.daoQueueFull.Inc()
			return
		}
		a.queue = append(a.queue, p.target)
	}
	a.pending[p.target] = p
	a.sendSoon(daoDelay)
}

func (a *advertiser) sendSoon(delay time.Duration) {
	if len(a.inFlight) == 0 {
		a.timer.Within(delay)
	}
}

// ownPaths lists this node's addresses, with a new path sequence.
func (a *advertiser) ownPaths(parent *neighbor, lifetime uint8) (paths []path) {
	a.pathSequence = a.pathSequence.next()
	for _, address := range a.addresses {
		p := path{
			target: netip.PrefixFrom(address, 128), sequence: a.pathSequence, lifetime: lifetime,
			parent: ip6.WithIID(a.dodag.prefix, sixlowpan.IID(parent.addr.Addr())),
		}
		switch {
		case address == a.hardwareAddress():
		case a.strategy == mhcl.Off && !a.hostRoute:
			a.hostRoute = true
			a.saveMember()
		case a.strategy != mhcl.Off && a.hostRoute:
			p.lifetime = min(lifetime, 1) // replaces the old route, and then leaves the way to the range
		case a.strategy != mhcl.Off:
			continue
		}
		paths = append(paths, p)
	}
	return paths
}

func (a *advertiser) send() {
	parent := a.parent()
	if len(a.inFlight) > 0 && a.tries >= triesWithoutAck && a.dodag.storing() && !parent.extended && !parent.acksDAOs {
		parent.ignoresDAOs, a.inFlight = true, nil
	}
	if len(a.inFlight) == 0 && !a.takeNext(parent) {
		return
	}
	wantsAck := !parent.ignoresDAOs || !a.dodag.storing()
	a.sendDAO(parent, a.inFlight, wantsAck)
	if !wantsAck {
		a.inFlight = nil
		a.timer.Reset(daoDelay)
		return
	}
	wait := min(firstRetry<<min(a.tries, 5), maxRetry)
	a.tries++
	a.timer.Reset(a.env.Loop.Between(wait, wait*3/2))
}

// takeNext fills inFlight, and reports whether there is anything to send.
func (a *advertiser) takeNext(parent *neighbor) bool {
	a.own, a.ownDue, a.tries = a.ownDue, false, 0
	if a.own {
		config := &a.dodag.config
		a.inFlight = a.ownPaths(parent, config.defaultLifetime)
		// Early enough that one refresh can get lost further up.
		lifetime := config.lifetime(config.defaultLifetime)
		a.refresh.Reset(a.env.Loop.Between(lifetime/3, lifetime*4/9))
		if a.env.Loop.Now() < a.started+raceTime {
			// The path sequence may be behind one from before the restart, which counts for this long.
			a.refresh.Within(a.env.Loop.Between(raceTime, 2*raceTime))
		}
	}
	if len(a.inFlight) == 0 {
		count := min(len(a.queue), pathsPerDAO(parent))
		for _, target := range a.queue[:count] {
			a.inFlight = append(a.inFlight, a.pending[target])
			delete(a.pending, target)
		}
		a.own, a.queue = false, a.queue[count:]
	}
	return len(a.inFlight) > 0
}

func pathsPerDAO(parent *neighbor) int {
	if parent.extended {
		return maxPathsPerDAO
	}
	return 1
}

// sendDAO sends as many DAOs as the parent needs for the paths.
func (a *advertiser) sendDAO(parent *neighbor, paths []path, wantsAck bool) {
	for chunk := range slices.Chunk(paths, pathsPerDAO(parent)) {
		a.sequence = a.sequence.next()
		m := dao{wantsAck: wantsAck, extended: true, sequence: a.sequence, paths: chunk}
		if m.instance = a.dodag.instance; m.instance >= 128 {
			m.root = a.dodag.root // a local instance (section 6.4.1)
		}
		if !a.dodag.storing() {
			a.sendRouted(m.append(a.controlMessage(a.hardwareAddress(), a.dodag.root, icmpRPL, codeDAO)))
			continue
		}
		// The parent address is brd's addition to storing mode, from which the root draws the tree.
		if !parent.extended {
			m.paths = []path{{target: chunk[0].target, sequence: chunk[0].sequence, lifetime: chunk[0].lifetime}}
		}
		a.sendOnLink(m.append(a.linkMessage(parent, icmpRPL, codeDAO)), parent)
	}
}

func (a *advertiser) acknowledged(m daoAck, src netip.Addr, from *neighbor) {
	parent := a.parent()
	if parent == nil || !m.names(&a.dodag) || a.dodag.storing() && from != parent ||
		!a.dodag.storing() && !a.dodag.prefix.Contains(src) && src != a.dodag.root {
		return
	}
	parent.acksDAOs, parent.ignoresDAOs = true, false
	if len(a.inFlight) == 0 || m.sequence != a.sequence {
		return
	}
	if address, ok := a.partitionAddress(); ok && a.own && a.strategy != mhcl.Off && a.inFlight[0].target.Addr() == address {
		a.hostRoute = a.inFlight[0].lifetime > 1
	}
	a.inFlight = nil
	a.timer.Reset(0)
	if parent.runsRIOT() {
		a.nudge.Reset(nudgeDelay)
	}
	if m.status < statusRefused {
		return
	}
	a.count.daosRefused.Inc()
	if a.own {
		a.env.Log.Warn("the route to this node was refused: the table above is full", "parent", parent.addr)
		a.refresh.Within(a.env.Loop.Between(time.Minute, 2*time.Minute))
		if a.dodag.storing() {
			a.up.parentRefused()
		}
	}
}

// withdrawFrom sends a parent No-Path DAOs for this node and these routes, once.
func (n *Node) withdrawFrom(parent *neighbor, routes []*route) {
	// RIOT would store a lifetime of zero as a route that never ends.
	if n.dodag.mop == mopNoDownward || parent.runsRIOT() {
		return
	}
	paths := n.adverts.ownPaths(parent, noPath)
	for _, r := range routes {
		paths = append(paths, path{target: r.target, sequence: r.sequence, lifetime: noPath})
	}
	n.adverts.sendOnce(parent, paths)
}

// sendOnce asks for no DAO-ACK, and does not disturb the wait for one.
func (a *advertiser) sendOnce(parent *neighbor, paths []path) {
	awaited := a.sequence
	a.sendDAO(parent, paths, false)
	if len(a.inFlight) > 0 {
		a.sequence = awaited
	}
}
