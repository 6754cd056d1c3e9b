package rpl

import "bytes"

// isAhead reports whether nb is in a later version of this node's DODAG.
func (u *uplink) isAhead(nb *neighbor) bool {
	return nb.dodag.dodagID == u.dodag.dodagID && nb.dodag.version.newerThan(u.dodag.version)
}

// isCandidate reports whether nb could become the parent without closing a loop.
func (u *uplink) isCandidate(nb *neighbor) bool {
	d := &nb.dodag
	if nb.rank == infiniteRank || nb == u.parent || d.config.rankVia(nb.rank, nb.etx()) == infiniteRank {
		return false
	}
	restarted := !u.dodag.joinable()
	switch {
	case u.lowest == infiniteRank, u.isAhead(nb):
		return true
	case !restarted && (!d.sameVersion(&u.dodag) || !u.isWithinReach(u.dodag.config.rankVia(nb.rank, nb.etx()))):
		return false
	}
	// Every descendant has a rank above the lowest. The address settles a tie, so that two siblings
	// never choose each other.
	self := u.mac.Ext()
	return nb.rank < u.lowest || nb.rank == u.lowest && bytes.Compare(nb.addr[:], self[:]) < 0
}

// isWithinReach stops a loop from counting to infinity (RFC 6550, section 8.2.2.4).
func (u *uplink) isWithinReach(r rank) bool {
	limit := int(u.dodag.config.maxRankIncrease)
	if limit == 0 {
		limit = 7 * int(u.dodag.config.minHopRankIncrease)
	}
	return r != infiniteRank && int(r) <= int(u.lowest)+limit
}

func (u *uplink) bestCandidate() (best *neighbor) {
	for _, nb := range u.neighbors.list {
		if u.isCandidate(nb) && (best == nil || u.isBetter(nb, best)) {
			best = nb
		}
	}
	return best
}

func (u *uplink) isBetter(a, b *neighbor) bool {
	switch x, y := &a.dodag, &b.dodag; {
	case x.dodagID == y.dodagID && x.version != y.version:
		return x.version.newerThan(y.version)
	case x.grounded != y.grounded:
		return x.grounded
	case x.preference != y.preference:
		return x.preference > y.preference
	}
	return u.cost(a) < u.cost(b)
}

func (u *uplink) isWorthTheMove(to *neighbor) bool {
	return u.isAhead(to) || u.cost(to) <= u.cost(u.parent)
}

// cost favours the present or latest parent by the objective's threshold, which is its hysteresis.
func (u *uplink) cost(nb *neighbor) int {
	config := &nb.dodag.config
	cost := config.cost(nb.rank, nb.etx())
	if nb.addr == u.former {
		cost -= config.switchThreshold()
	}
	if u.env.Loop.Now() < nb.refusedUntil {
		cost += 3 * int(config.minHopRankIncrease)
	}
	return cost
}
