package lwmesh

import (
	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/mac"
)

func (n *Node) receive(psdu []byte, info mac.RxInfo) {
	f, err := parseFrame(psdu)
	switch self := n.config.Address; {
	case err == errForeign: //nolint:errorlint // parseFrame wraps nothing
		n.count.foreign.Inc()
		return
	case err != nil, f.src == broadcast, f.macSrc == broadcast, f.has(flagAckRequest) && f.has(flagMulticast),
		f.has(flagAckRequest) && f.dst == broadcast && f.pan != mac.BroadcastPAN:
		n.count.malformed.Inc()
		return
	case f.src == self, f.macDst != self && f.macDst != broadcast:
		return
	case f.pan == mac.BroadcastPAN:
		// The sender may be of another network, so it is neither learnt, relayed nor acknowledged.
		if !f.has(flagMulticast) && n.answersTo(f.destination()) && n.open(&f) && f.dstEndpoint != commandEndpoint {
			n.handler.Received(n.message(&f, gateway.AnyNetwork))
		}
		return
	}

	from := n.sources.get(f.src)
	if from == nil {
		return
	}
	repeated := from.macSrc == f.macSrc && from.macSequence == f.macSequence
	from.macSrc, from.macSequence = f.macSrc, f.macSequence
	if !from.isNew(f.sequence, n.env.Loop.Now()) {
		n.count.duplicate.Inc()
		if f.macDst != broadcast && !repeated {
			delete(n.routes.byTarget, f.destination()) // it has come round in a loop
		}
		return
	}
	// Atmel's stack learns from duplicates too, and so takes a neighbour's echo of a flood for the way back.
	if !n.config.AODV {
		n.routes.learn(&f, info.Quality(), n.config.Address)
	}
	n.relay(f)
	if !n.answersTo(f.destination()) || !n.open(&f) {
		return
	}
	from.understood, from.heard, from.direct, from.rssi = true, n.env.Loop.Now(), f.macSrc == f.src, info.RSSI
	n.handler.Reachable(gateway.Address(f.src), true)
	n.accept(&f, info.Quality())
}

// relay passes on what is for others too, without decrypting it.
func (n *Node) relay(f frame) {
	member := f.has(flagMulticast) && n.isMember(f.dst)
	switch {
	case f.macDst != broadcast && member:
		// It has reached the group, and spreads from here.
		f.control, f.macDst = f.control|flagLinkLocal, broadcast
	case !f.has(flagMulticast) && f.dst == n.config.Address:
		return
	case f.macDst != broadcast:
		if f.dst != broadcast || f.has(flagMulticast) {
			n.forward(f)
		}
		return
	case f.has(flagMulticast):
		own, other := &f.nonMember, &f.member
		if member {
			own, other = other, own
		}
		if own.left == 0 {
			return
		}
		own.left, other.left = own.left-1, other.most
	case f.has(flagLinkLocal):
		return
	}
	n.count.forwarded.Inc()
	n.link.send(f, func(mac.TxStatus) {})
}

func (n *Node) forward(f frame) {
	to := f.destination()
	r := n.routes.byTarget[to]
	if r == nil {
		n.count.noRoute.Inc()
		n.sendCommand(f.src, command{id: commandRouteError, origin: f.src, target: to}, n.config.SecureCommands)
		return
	}
	n.count.forwarded.Inc()
	f.macDst = r.nextHop
	n.link.send(f, func(status mac.TxStatus) {
		if status != mac.TxAborted {
			n.routes.judge(to, status == mac.TxOK)
		}
	})
}

// open decrypts a frame for this node, and reports whether it is secured as it should be.
func (n *Node) open(f *frame) bool {
	secured, keyed := f.has(flagSecured), n.cipher != nil
	switch {
	case secured && !keyed, !secured && keyed && (f.dstEndpoint != commandEndpoint || n.config.SecureCommands):
		n.count.unsecured.Inc()
		return false
	case secured && !n.cipher.open(f):
		n.count.badMIC.Inc()
		return false
	}
	return true
}

func (n *Node) accept(f *frame, quality uint8) {
	isData := f.dstEndpoint != commandEndpoint
	// A flood is answered, as that is how its source learns the route. But two nodes that cannot learn
	// each other's would flood acknowledgements of acknowledgements for ever.
	isAck := !isData && len(f.payload) > 0 && f.payload[0] == commandAck
	teachesRoute := f.macDst == broadcast && (!isAck || n.routes.byTarget[destination{address: f.src}] != nil)
	if !f.has(flagMulticast) && f.dst != broadcast && (teachesRoute || isData && f.has(flagAckRequest)) {
		n.sendCommand(f.src, command{id: commandAck, sequence: f.sequence, control: n.config.AckControl}, f.has(flagSecured))
	}
	if isData {
		reach := gateway.WholeMesh
		if f.has(flagLinkLocal) && !f.has(flagMulticast) {
			reach = gateway.Neighbors
		}
		n.handler.Received(n.message(f, reach))
		return
	}
	switch c, err := parseCommand(f.payload); {
	case err != nil:
		n.count.malformed.Inc()
	case c.id == commandAck:
		n.acknowledged(f, c)
	case c.id == commandRouteError:
		delete(n.routes.byTarget, c.target)
	case !n.config.AODV:
	case c.id == commandRouteRequest:
		n.receiveRouteRequest(c, f.src, quality)
	default:
		n.receiveRouteReply(c, f.src, quality)
	}
}

func (n *Node) message(f *frame, reach gateway.Reach) gateway.Message {
	return gateway.Message{
		From: gateway.Address(f.src), To: f.destination().gatewayAddress(),
		Port: uint16(f.dstEndpoint), ReplyPort: uint16(f.srcEndpoint),
		Data: f.payload, Reach: reach, Unconfirmed: !f.has(flagAckRequest),
	}
}
