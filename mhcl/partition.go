package mhcl

import "slices"

const (
	// reserveShare keeps 6.25% of a range for those who join late, as the paper does.
	reserveShare = 16
	// mostPerNode bounds an aggregate share, so that the first few nodes do not take the whole space.
	mostPerNode = 512
	// A late joiner gets room to grow, but never much of what is left.
	lateGrowth, lateShare = 16, 16
)

// partition divides an untouched range among children that want these numbers of addresses. It returns
// nil if one of them would get less than it wants.
func partition(strategy Strategy, held Range, wants []int) []Range {
	room, total := held.size()-1-held.size()/reserveShare, 0
	for _, want := range wants {
		total += want
	}
	shares, next := make([]Range, len(wants)), int(held.First)+1
	for i, want := range wants {
		size := room / len(wants)
		if strategy == Aggregate {
			size = min(int(int64(room)*int64(want)/int64(total)), want*mostPerNode)
		}
		if size < want {
			return nil
		}
		shares[i] = run(next, size)
		next += size
	}
	return shares
}

// fromReserve takes a late joiner's share out of the largest gap. With lastResort, for the root which has
// nobody to ask, the share may be smaller than wanted.
func fromReserve(free []Range, want int, lastResort bool) (Range, bool) {
	if len(free) == 0 {
		return Range{}, false
	}
	gap := slices.MaxFunc(free, func(a, b Range) int { return a.size() - b.size() })
	if gap.size() < want {
		return gap, lastResort
	}
	return run(int(gap.First), max(want, min(want*lateGrowth, gap.size()/lateShare))), true
}
