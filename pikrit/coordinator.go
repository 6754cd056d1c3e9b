package pikrit

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/gateway"
)

const (
	// maxRoutesTried bounds the routes over which one request is sent.
	maxRoutesTried = 4
	// trustTime is how long a route counts as proven.
	trustTime = 10 * time.Second
)

// participant is a node that the user has listed.
type participant struct {
	address gateway.Address
	hop     hop // unset for a passive one
	// partner is the node through which a passive one was last heard.
	partner gateway.Address
	known   bool
	heard   time.Duration
	came    route // the way of its last frame
}

// coordinator keeps the routing addresses and the link state.
type coordinator struct {
	*Node
	participants []*participant // by address
	byHop        [256]*participant
	state        linkState
	search       *search
}

func newCoordinator(n *Node) (*coordinator, error) {
	c := &coordinator{Node: n, state: linkState{links: map[[2]hop]link{}}}
	var stored assignmentsRecord
	if _, err := n.env.Store.Load(recordAssignments, &stored); err != nil {
		return nil, err
	}
	for _, address := range slices.Sorted(slices.Values(slices.Concat(n.config.Nodes, n.config.PassiveNodes))) {
		if address == 0 || address == Coordinator || c.participant(address) != nil {
			return nil, fmt.Errorf("pikrit: %s is reserved, or listed twice", Scheme.Format(address))
		}
		p := &participant{address: address}
		if h := stored.Hops[address]; h >= firstNodeHop && h != everyHop && c.byHop[h] == nil && slices.Contains(n.config.Nodes, address) {
			p.hop, c.byHop[h] = h, p
		}
		c.participants = append(c.participants, p)
	}
	record := assignmentsRecord{Last: stored.Last, Hops: map[gateway.Address]hop{}}
	for _, address := range n.config.Nodes {
		p := c.participant(address)
		for p.hop == unset {
			if record.Last++; record.Last >= firstNodeHop && record.Last != everyHop && c.byHop[record.Last] == nil {
				p.hop, c.byHop[record.Last] = record.Last, p
			}
		}
		record.Hops[address] = p.hop
	}
	c.search = newSearch(c)
	// No node gets a routing address that a power cut could make this one forget.
	n.env.Store.Save(recordAssignments, record, c.search.start)
	return c, nil
}

func (c *coordinator) participant(address gateway.Address) *participant {
	i, found := slices.BinarySearchFunc(c.participants, address, func(p *participant, a gateway.Address) int {
		return cmp.Compare(p.address, a)
	})
	if !found {
		return nil
	}
	return c.participants[i]
}

func (c *coordinator) wayTo(address gateway.Address) (way, error) {
	p := c.participant(address)
	switch {
	case p == nil:
		return way{}, fmt.Errorf("%w: it is not listed in pikrit.nodes", gateway.ErrUnreachable)
	case p.hop == unset:
		return way{}, fmt.Errorf("%w: a passive participant does not listen", gateway.ErrUnreachable)
	case c.state.routeTo(p.hop).len() == 0:
		c.count.noRoute.Inc()
		return way{}, fmt.Errorf("%w: it has not been found within %d hops", gateway.ErrUnreachable, maxHops)
	}
	return way{address, c.state.routeTo(p.hop)}, nil
}

// justHeard reports whether the present route to a node has just carried a frame from it.
func (c *coordinator) justHeard(address gateway.Address) bool {
	p := c.participant(address)
	return p != nil && p.known && p.came == c.state.routeTo(p.hop) && c.env.Loop.Now()-p.heard < trustTime
}

func (c *coordinator) heardSince(address gateway.Address, since time.Duration) bool {
	p := c.participant(address)
	return p != nil && p.heard > since
}

// hear takes in a frame for the coordinator, and returns its origin if that is listed.
func (c *coordinator) hear(f *frame) (gateway.Address, bool) {
	if f.direct {
		return f.src, c.participant(f.src) != nil
	}
	came := f.back()
	if slices.ContainsFunc(came[:came.len()], func(h hop) bool { return c.byHop[h] == nil }) {
		return 0, false
	}
	p := c.byHop[f.origin]
	wasLost := c.state.routeTo(p.hop).len() == 0
	p.known, p.heard, p.came = true, c.env.Loop.Now(), came
	c.judge(came, came.len())
	if wasLost {
		c.search.found(p)
	}
	return p.address, true
}

// judge notes that so many links of a route have worked, and that the next, if there is one, has not.
func (c *coordinator) judge(r route, working int) {
	from := coordinatorHop
	for i, to := range r[:min(working+1, r.len())] {
		c.state.judge(from, to, i < working)
		from = to
	}
}

func (c *coordinator) hearPassive(address, partner gateway.Address) bool {
	p := c.participant(address)
	if p == nil || p.hop != unset {
		return false
	}
	p.known, p.heard, p.partner = true, c.env.Loop.Now(), partner
	if partner == address {
		p.partner = Coordinator
	}
	c.handler.Reachable(address, true)
	return true
}

// insist asks a node, and after each silence finds the broken link and tries another route.
func (c *coordinator) insist(to gateway.Address, r request, done func(answer []byte, err error)) {
	var try func(left int)
	try = func(left int) {
		w, err := c.wayTo(to)
		if err != nil || left == 0 {
			c.search.hurry()
			c.env.Loop.After(0, func() { done(nil, cmp.Or(err, gateway.ErrUnreachable)) })
			return
		}
		c.ask(w, r, func(answer []byte, err error) {
			if errors.Is(err, gateway.ErrUnreachable) {
				c.findBreak(w.route, 1, func() { try(left - 1) })
			} else {
				done(answer, err)
			}
		})
	}
	try(maxRoutesTried)
}

// findBreak pings ever further along a route, from so many hops on, and blames the first silent link.
func (c *coordinator) findBreak(r route, hops int, then func()) {
	c.ask(way{c.byHop[r[hops-1]].address, r.prefix(hops)}, c.newPing(), func(_ []byte, err error) {
		switch {
		case errors.Is(err, gateway.ErrUnreachable):
			c.count.repairs.Inc()
			c.judge(r, hops-1)
		case err == nil && hops < r.len():
			c.findBreak(r, hops+1, then)
			return
		}
		then()
	})
}

func (c *coordinator) nodes() (nodes []gateway.Node) {
	neighbors := c.neighbors.nodes(Coordinator)
	for _, p := range c.participants {
		if !p.known {
			continue
		}
		node := gateway.Node{Address: p.address, Heard: p.heard}
		if r := c.state.routeTo(p.hop); p.hop == unset {
			node.Parent = new(p.partner)
		} else if node.Hops = r.len(); node.Hops == 1 {
			node.Via, node.Parent = new(p.address), new(Coordinator)
		} else if node.Hops > 1 {
			node.Via, node.Parent = new(c.byHop[r[0]].address), new(c.byHop[r[node.Hops-2]].address)
		}
		if i := slices.IndexFunc(neighbors, func(nb gateway.Node) bool { return nb.Address == p.address }); i >= 0 {
			node.Link = neighbors[i].Link
		}
		nodes = append(nodes, node)
	}
	return nodes
}
