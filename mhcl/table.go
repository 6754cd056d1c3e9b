package mhcl

import (
	"cmp"
	"slices"
	"sort"
)

// entry says that a range lies behind a child, or is the node's own if there is none.
type entry struct {
	Range
	child *child
	// added orders entries for the same range: while a subtree moves, the later one is right.
	added uint64
}

// table is the sorted range table. Nested ranges are flattened into stretches that each end where the
// next begins, so that a look-up is one binary search.
type table []stretch

type stretch struct {
	last  uint16
	child *child
}

// build makes the table in which the innermost entry wins. It sorts entries.
func (t table) build(entries []entry) table {
	slices.SortFunc(entries, func(a, b entry) int {
		return cmp.Or(a.compare(b.Range), cmp.Compare(a.added, b.added))
	})
	t = t[:0]
	next := 0
	extend := func(last int, c *child) {
		if last >= next {
			t, next = append(t, stretch{uint16(last), c}), last+1
		}
	}
	open := []entry{{Range: Range{0, 0xffff}}}
	for _, e := range entries {
		for top := open[len(open)-1]; top.Last < e.First; top = open[len(open)-1] {
			extend(int(top.Last), top.child)
			open = open[:len(open)-1]
		}
		extend(int(e.First)-1, open[len(open)-1].child)
		open = append(open, e)
	}
	for _, e := range slices.Backward(open) {
		extend(int(e.Last), e.child)
	}
	return t
}

func (t table) lookup(address uint16) *child {
	if i := sort.Search(len(t), func(i int) bool { return t[i].last >= address }); i < len(t) {
		return t[i].child
	}
	return nil
}
