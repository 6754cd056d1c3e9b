package rpl

// rank is a node's distance from the root, in the objective function's terms (RFC 6550, section 3.5).
type rank uint16

const infiniteRank rank = 0xffff

// Objective code points.
const (
	ocpOF0   = 0 // RFC 6552
	ocpMRHOF = 1 // RFC 6719
)

// etxUnit is one transmission per frame (RFC 6551, section 4.3.2).
const etxUnit = 128

// cost is what candidates for the parent are compared by.
func (c *dodagConfig) cost(parent rank, etx int) int {
	if c.ocp == ocpMRHOF {
		return int(parent) + etx
	}
	// A good link is one step, as in RIOT, and a poor one up to nine (RFC 6552, section 4.1).
	return int(parent) + min(max(etx/etxUnit, 1), 9)*int(c.minHopRankIncrease)
}

// rankVia returns the rank of a node below that parent (RFC 6719, section 3.3).
func (c *dodagConfig) rankVia(parent rank, etx int) rank {
	return rank(min(max(c.cost(parent, etx), int(parent)+int(c.minHopRankIncrease)), int(infiniteRank)))
}

// switchThreshold is how much cheaper than the present parent another must be.
func (c *dodagConfig) switchThreshold() int {
	if c.ocp == ocpMRHOF {
		return 192 // RFC 6719, section 5
	}
	return int(c.minHopRankIncrease)
}

// level is DAGRank, the whole part of a rank (RFC 6550, section 3.5.1).
func (c *dodagConfig) level(r rank) rank { return r / c.minHopRankIncrease }
