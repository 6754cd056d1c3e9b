package pikrit

import (
	"bytes"
	"time"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/mac"
)

// room returns the size of the largest Pikrit frame.
func (n *Node) room() int { return n.mac.Room(n.mac.Ext().Addr()) }

func (n *Node) sendRouted(r route, domain uint8, payload []byte) bool {
	return n.transmit(frame{domain: domain, sender: n.self, origin: n.self, route: r, payload: payload})
}

func (n *Node) sendDirect(to gateway.Address, domain uint8, payload []byte) bool {
	return n.transmit(frame{direct: true, domain: domain, src: n.config.Address, dst: to, payload: payload})
}

// answer sends back the way that f came.
func (n *Node) answer(f *frame, payload []byte) {
	if f.direct {
		n.sendDirect(f.src, f.domain, payload)
	} else {
		n.sendRouted(f.back(), f.domain, payload)
	}
}

// transmit takes a frame one hop, and reports false if the MAC has refused it.
func (n *Node) transmit(f frame) bool {
	f.encrypted = n.config.Secured
	class, to := mac.Data, mac.BroadcastAddr.Addr()
	flow := uint32(f.dst)
	if f.direct {
		to = n.neighbors.linkTo(func(nb *neighbor) bool { return nb.address == f.dst })
	} else {
		flow = uint32(f.origin)<<8 | uint32(f.route.last())
		// The node that is searched for may not be the one that has its routing address so far.
		if next, last := f.next(); !last || !f.isSearch() {
			to = n.neighbors.linkTo(func(nb *neighbor) bool { return nb.hop == next })
		}
	}
	if f.domain <= domainPing {
		class = mac.Control
	}
	p := n.mac.NewPacket(to, class, flow)
	p.AddFrame(f.append(n.buffer[:0]))
	return n.mac.Send(p)
}

// isSearch tells a search request from its answer.
func (f *frame) isSearch() bool {
	return !f.direct && f.domain == domainSearch && f.origin == coordinatorHop
}

func (n *Node) receive(b []byte, from mac.ExtAddr, info mac.RxInfo) {
	f, err := parseFrame(b)
	if err != nil || f.encrypted != n.config.Secured {
		n.count.malformed.Inc()
		return
	}
	n.neighbors.hear(from, f.sender, f.src, info)
	if f.direct {
		if f.dst == n.config.Address && !n.passive() {
			n.consume(&f)
		}
		return
	}
	switch next, last := f.next(); {
	case next == everyHop:
		if rest, ok := bytes.CutPrefix(f.payload, []byte(beaconWord)); ok {
			n.neighbors.hear(from, f.sender, leadingAddress(rest), info)
		}
	case n.passive():
	case last && f.isSearch():
		n.receiveSearch(&f)
	case next != n.self:
	case last:
		n.consume(&f)
	default:
		n.count.forwarded.Inc()
		f.sender = n.self
		n.transmit(f)
	}
}

// receiveSearch takes the routing address, if this node is the one sought (section 3.5.1).
func (n *Node) receiveSearch(f *frame) {
	if leadingAddress(f.payload) != n.config.Address || n.coordinator != nil {
		return
	}
	if n.self != f.route.last() {
		n.self, n.home = f.route.last(), f.back()
		n.env.Log.Info("found by the coordinator", "routing_address", n.self)
		n.savePlace()
		n.beacon.Reset(n.env.Loop.Between(20*time.Millisecond, 200*time.Millisecond))
	}
	n.keepWayHome(f)
	n.answer(f, f.payload[:4])
}

func (n *Node) keepWayHome(f *frame) {
	if !f.direct && f.origin == coordinatorHop && f.back() != n.home {
		n.home = f.back()
		n.saveTimer.Within(n.saveLimit.Wait())
	}
}

// consume handles a frame for this node.
func (n *Node) consume(f *frame) {
	from, known := n.identify(f)
	if !known {
		n.count.unknownNode.Inc()
		return
	}
	n.keepWayHome(f)
	n.handler.Reachable(from, true)
	switch {
	case n.takeAnswer(from, f):
	case f.domain == domainPing:
		if rest, ok := bytes.CutPrefix(f.payload, []byte(pingWord)); ok {
			n.answer(f, append([]byte(echoWord), rest...))
		}
	case f.domain == domainVicinity && from == Coordinator && !f.direct && len(f.payload) == 2:
		// The range includes both of its ends (Tables 3.8 and 3.9).
		n.answer(f, n.neighbors.qualities(hop(f.payload[0]), min(int(f.payload[1])+1, n.room()-routedOverhead)))
	case f.domain == domainBulkA || f.domain == domainBulkB:
		n.receiveBulk(from, f)
	case f.domain > domainVicinity:
		n.receiveMessage(from, f)
	}
}

// identify returns the direct address of a frame's origin, if this node has dealings with it.
func (n *Node) identify(f *frame) (gateway.Address, bool) {
	switch {
	case n.coordinator != nil:
		return n.coordinator.hear(f)
	case f.direct:
		return f.src, true
	default:
		return Coordinator, f.origin == coordinatorHop
	}
}
