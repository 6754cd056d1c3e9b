package rpl

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
)

// raceTime is how long a DAO can be under way. Path sequences decide only within it, because a node that
// has lost its state starts counting anew.
const raceTime = 30 * time.Second

// receiveDAO learns downward routes: from a child in storing mode, from any node at a non-storing root.
func (n *Node) receiveDAO(m dao, src netip.Addr, from *neighbor) {
	storing := n.dodag.storing()
	if !n.dodag.joinable() || !m.names(&n.dodag) || !storing && (n.root == nil || n.dodag.mop != mopNonStoring) {
		n.count.filtered.Inc()
		return
	}
	if storing && from == n.parent() && slices.ContainsFunc(m.paths, func(p path) bool { return p.lifetime != noPath }) {
		n.count.loops.Inc()
		n.up.distrust(from)
		return
	}

	if storing && n.root == nil {
		n.watchChild(from)
	}
	if storing && !m.extended && m.root.IsValid() {
		from.contiki = true // RIOT leaves the DODAG ID out
	}
	ack := daoAck{dodagID: m.dodagID, sequence: m.sequence, status: statusAccepted}
	var srcParent netip.Addr
	for _, p := range m.paths {
		var via mac.ExtAddr
		if storing {
			via = from.addr
			if !p.parent.IsValid() && sixlowpan.ExtAddrOf(p.target.Addr()) == via {
				p.parent = n.hardwareAddress()
			}
		} else if p.target.Addr() == src {
			srcParent = p.parent
		}
		if !n.learn(p, via, m.extended && !storing) {
			n.count.routesRefused.Inc()
			ack.status = statusRefused
		}
	}

	switch {
	case !m.wantsAck:
	case storing:
		n.sendOnLink(ack.append(n.linkMessage(from, icmpRPL, codeDAOAck)), from)
	case srcParent.IsValid():
		// By way of the parent that the DAO names, as a refused node has no route.
		n.sendBySourceRoute(ip6.Finish(ack.append(n.controlMessage(n.dodag.root, src, icmpRPL, codeDAOAck))), srcParent, false)
	default:
		n.sendRouted(ack.append(n.controlMessage(n.dodag.root, src, icmpRPL, codeDAOAck)))
	}
}

// watchChild withdraws the routes through an extended child once it stops probing, as it has then moved
// or died without a word. Left alone, they would keep this branch from reaching it until they expire.
// The root keeps such routes, having no other way to try.
func (n *Node) watchChild(child *neighbor) {
	if child.silence == nil {
		child.silence = n.env.Loop.NewTimer(func() {
			for _, r := range n.routes.sorted() {
				if child.extended && r.via == child.addr {
					child.forgotten = true
					n.learn(path{target: r.target, sequence: r.sequence, lifetime: noPath}, r.via, false)
				}
			}
		})
	}
	child.silence.Reset(3 * keepAlive)
}

// childProbed takes a sign of life from a neighbour that is or was a child.
func (n *Node) childProbed(child *neighbor) {
	if child.forgotten {
		child.forgotten = false
		n.raiseDTSN()
	}
	n.watchChild(child)
}

// learn applies one path, and reports false if it is refused.
func (n *Node) learn(p path, via mac.ExtAddr, extended bool) bool {
	old := n.routes.byTarget[p.target]
	sameWay := old != nil && old.via == via && (n.dodag.storing() || old.parent == p.parent)
	switch {
	case p.lifetime == noPath:
		if !sameWay {
			return true // the target has moved on already
		}
		n.removeRoute(old)
	case !n.acceptsTarget(p):
		return false
	case old != nil && !sameWay && n.isOvertaken(p, old):
		return true
	case !n.storeRoute(p, via, extended):
		return false
	}
	if n.adverts != nil {
		n.adverts.relay(p)
	}
	return true
}

// isOvertaken reports whether p left its target before the DAO that made the route. RIOT and Contiki-NG
// always send the path sequence 0, so that one says nothing.
func (n *Node) isOvertaken(p path, r *route) bool {
	return p.sequence != 0 && r.sequence != 0 && r.sequence.newerThan(p.sequence) && n.env.Loop.Now()-r.updated < raceTime
}

func (n *Node) acceptsTarget(p path) bool {
	address := p.target.Addr()
	switch {
	case !address.IsGlobalUnicast(), p.target.Contains(n.dodag.root), slices.ContainsFunc(n.addresses, p.target.Contains):
		return false
	case !n.dodag.storing() && (!p.target.IsSingleIP() || !p.parent.IsValid()):
		return false
	}
	// Only the prefix is routed to the mesh; any other target could only capture the mesh's own traffic.
	return n.dodag.prefix.Contains(address) && p.target.Bits() > n.dodag.prefix.Bits()
}

// storeRoute reports false if the table is full. A live route never makes room for a new one.
func (n *Node) storeRoute(p path, via mac.ExtAddr, extended bool) bool {
	r := n.routes.byTarget[p.target]
	var before routeRecord
	if r != nil {
		before = r.record()
	} else {
		if n.tableSize() >= n.config.RouteLimit {
			return false
		}
		r = &route{path: p}
		r.expiry = n.env.Loop.NewTimer(func() { n.removeRoute(r) })
		n.routes.add(r)
	}
	r.path, r.via, r.extended, r.updated = p, via, extended, n.env.Loop.Now()
	r.expiry.Reset(n.dodag.config.lifetime(p.lifetime))
	if r.record() != before {
		n.routesChanged()
	}
	return true
}

// tableSize counts routes and MHCL ranges alike.
func (n *Node) tableSize() int {
	if n.partition == nil {
		return n.routes.len()
	}
	return n.routes.len() + n.partition.Entries()
}

func (n *Node) removeRoute(r *route) {
	n.routes.remove(r)
	n.routesChanged()
}

func (n *Node) removeRoutes(matches func(*route) bool) {
	for _, r := range n.routes.byTarget {
		if matches(r) {
			n.removeRoute(r)
		}
	}
}
