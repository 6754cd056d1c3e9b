package api

import "cmp"

// Branch is a node with those below it.
type Branch struct {
	Node
	// Indirect says that the node is reached through the one above it, but its parent is unknown.
	Indirect bool      `json:"indirect,omitempty"`
	Children []*Branch `json:"children,omitempty"`
}

// arrange hangs each node under its parent, or else under the neighbour that leads to it. Every node
// appears once, even if what the nodes reported forms a loop.
func arrange(nodes []Node) []*Branch {
	branches := make([]*Branch, len(nodes))
	byID := make(map[string]*Branch, len(nodes))
	var self *Branch
	for i, n := range nodes {
		branches[i] = &Branch{Node: n}
		byID[n.ID] = branches[i]
		if n.Self {
			self = branches[i]
		}
	}
	above := make(map[*Branch]*Branch, len(nodes))
	attach := func(b, to *Branch) bool {
		for ancestor := to; ancestor != nil; ancestor = above[ancestor] {
			if ancestor == b {
				return false
			}
		}
		above[b] = to
		return to != nil
	}
	// Known parents go first, so that no guess can displace one.
	for _, b := range branches {
		attach(b, byID[b.Parent])
	}
	var roots []*Branch
	for _, b := range branches {
		if above[b] == nil && b != self && b.Via != "" {
			via := cmp.Or(byID[b.Via], self)
			if via == b {
				via = self
			}
			b.Indirect = attach(b, via)
		}
		if to := above[b]; to != nil {
			to.Children = append(to.Children, b)
		} else {
			roots = append(roots, b)
		}
	}
	return roots
}
