package mhcl

import (
	"cmp"
	"fmt"
	"slices"
)

// Range is a run of 16-bit addresses, both ends included. Its first address is its holder's, so a range
// given on is always smaller, and any two ranges are disjoint or one lies within the other.
type Range struct {
	First, Last uint16
}

// whole is the root's range. IEEE 802.15.4 reserves the two addresses above it.
var whole = Range{0, 0xfffd}

func (r Range) String() string { return fmt.Sprintf("%04x-%04x", r.First, r.Last) }

// MarshalText writes the two ends in hex.
func (r Range) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads what MarshalText wrote.
func (r *Range) UnmarshalText(text []byte) error {
	if _, err := fmt.Sscanf(string(text), "%04x-%04x", &r.First, &r.Last); err != nil || r.First > r.Last {
		return fmt.Errorf("%q is not an address range", text)
	}
	return nil
}

func (r Range) size() int { return int(r.Last) - int(r.First) + 1 }

func (r Range) covers(inner Range) bool { return r.First <= inner.First && inner.Last <= r.Last }

func run(first, size int) Range { return Range{uint16(first), uint16(first + size - 1)} }

// compare sorts by the first address, and a range before those within it.
func (r Range) compare(other Range) int {
	return cmp.Or(cmp.Compare(r.First, other.First), cmp.Compare(other.Last, r.Last))
}

// gaps lists what the holder of the held ranges can still give away.
func gaps(held, given []Range) (free []Range) {
	given = slices.SortedFunc(slices.Values(given), Range.compare)
	for _, h := range held {
		next := int(h.First) + 1
		for _, g := range given {
			if !h.covers(g) {
				continue
			}
			if int(g.First) > next {
				free = append(free, run(next, int(g.First)-next))
			}
			next = max(next, int(g.Last)+1)
		}
		if next <= int(h.Last) {
			free = append(free, run(next, int(h.Last)-next+1))
		}
	}
	return free
}

// outermost keeps those ranges that lie within no other.
func outermost(ranges []Range) (outer []Range) {
	for _, r := range slices.SortedFunc(slices.Values(ranges), Range.compare) {
		if len(outer) == 0 || !outer[len(outer)-1].covers(r) {
			outer = append(outer, r)
		}
	}
	return outer
}
