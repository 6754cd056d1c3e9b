package lwmesh

import (
	"slices"
	"time"

	"github.com/brd-mesh/brd/mac"
)

const (
	discoveryTime  = time.Second
	maxDiscoveries = 64
	// maxWaiting bounds the frames that wait for one route.
	maxWaiting = 2 * maxAwaited
)

// discovery is one search for a route by AODV, as it passes this node (section 4.3.3).
type discovery struct {
	origin uint16
	target destination
	// sender is the way back to the origin, and forward the quality of that way.
	sender  uint16
	forward uint8
	// best is the highest forward quality of any reply.
	best    uint8
	waiting []func(nextHop uint16, found bool)
}

func combine(quality, link uint8) uint8 { return uint8(uint16(quality) * uint16(link) >> 8) }

func (n *Node) discovery(origin uint16, target destination) *discovery {
	if i := slices.IndexFunc(n.discoveries, func(d *discovery) bool { return d.origin == origin && d.target == target }); i >= 0 {
		return n.discoveries[i]
	}
	return nil
}

// beginDiscovery returns nil if the table is full.
func (n *Node) beginDiscovery(origin uint16, target destination) *discovery {
	if len(n.discoveries) == maxDiscoveries {
		n.count.discoveriesFull.Inc()
		return nil
	}
	d := &discovery{origin: origin, target: target}
	n.discoveries = append(n.discoveries, d)
	n.env.Loop.After(discoveryTime, func() {
		n.discoveries = slices.DeleteFunc(n.discoveries, func(other *discovery) bool { return other == d })
		n.release(d)
	})
	return d
}

// discover calls then as a later event, with the first route found. A better one may still replace it.
func (n *Node) discover(target destination, then func(nextHop uint16, found bool)) {
	d := n.discovery(n.config.Address, target)
	if d == nil {
		if d = n.beginDiscovery(n.config.Address, target); d != nil {
			n.sendDiscovery(broadcast, command{id: commandRouteRequest, origin: d.origin, target: target, forward: 255})
		}
	}
	if d == nil || len(d.waiting) == maxWaiting {
		n.env.Loop.After(0, func() { then(0, false) })
		return
	}
	d.waiting = append(d.waiting, then)
}

func (n *Node) release(d *discovery) {
	waiting := d.waiting
	d.waiting = nil
	for _, then := range waiting {
		if r := n.routes.byTarget[d.target]; r != nil {
			then(r.nextHop, true)
		} else {
			n.count.noRoute.Inc()
			then(0, false)
		}
	}
}

// sendDiscovery sends a request or a reply, which each hop makes anew.
func (n *Node) sendDiscovery(neighbor uint16, c command) {
	if n.State() != "up" {
		return
	}
	f := n.newFrame(neighbor, c.encode(), n.config.SecureCommands)
	if neighbor == broadcast {
		f.control |= flagLinkLocal
	}
	n.originate(&f, neighbor, func(mac.TxStatus) {})
}

func (n *Node) receiveRouteRequest(c command, sender uint16, link uint8) {
	isTarget := n.answersTo(c.target) && (c.target.group || c.target.address != broadcast)
	if c.origin == n.config.Address || n.config.Address >= firstNonRouting && !isTarget {
		return
	}
	c.forward = combine(c.forward, link)
	d := n.discovery(c.origin, c.target)
	if d == nil {
		d = n.beginDiscovery(c.origin, c.target)
	} else if c.forward <= d.forward {
		return
	}
	if d == nil {
		return
	}
	d.sender, d.forward = sender, c.forward
	if !isTarget {
		n.sendDiscovery(broadcast, c)
		return
	}
	n.routes.set(destination{address: c.origin}, sender, c.forward)
	c.id, c.reverse = commandRouteReply, 255
	n.sendDiscovery(sender, c)
}

func (n *Node) receiveRouteReply(c command, sender uint16, link uint8) {
	d := n.discovery(c.origin, c.target)
	if d == nil || c.forward <= d.best {
		return
	}
	d.best, c.reverse = c.forward, combine(c.reverse, link)
	if c.origin == n.config.Address {
		n.routes.set(c.target, sender, c.forward)
		n.release(d)
		return
	}
	n.routes.set(c.target, sender, c.reverse)
	n.routes.set(destination{address: c.origin}, d.sender, d.forward)
	n.sendDiscovery(d.sender, c)
}
