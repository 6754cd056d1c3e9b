package lwmesh

import (
	"fmt"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

const (
	// maxAwaited bounds the messages and probes that are under way.
	maxAwaited = 32
	// ackWait covers a flood over many hops. With AODV, the answer may first wait for a discovery.
	ackWait = 1500 * time.Millisecond
)

// outgoing is a message or a probe of this node's.
type outgoing struct {
	frame
	wantsAck bool
	// sent says that the frame has its sequence number.
	sent  bool
	began time.Duration
	timer *loop.Timer
	done  func(gateway.Receipt, error)
}

// MaxPayload returns the most data that fits one frame.
func (n *Node) MaxPayload(to gateway.Address) int {
	room := maxPayload
	if n.cipher != nil {
		room -= micLen
	}
	if destinationOf(to).group {
		room -= multicastLen
	}
	return room
}

// Send sends a message once. The network layer never repeats it, as it might then be acted on twice.
func (n *Node) Send(m gateway.Message, done func(gateway.Receipt, error)) error {
	to := destinationOf(m.To)
	switch {
	case min(m.Port, m.ReplyPort) == commandEndpoint || max(m.Port, m.ReplyPort) > maxEndpoint:
		return fmt.Errorf("%w: endpoints are from 1 to %d", gateway.ErrBadPort, maxEndpoint)
	case len(m.Data) > n.MaxPayload(m.To):
		return fmt.Errorf("%w: it has %d bytes, and %d fit", gateway.ErrTooBig, len(m.Data), n.MaxPayload(m.To))
	case to.group && m.Reach != gateway.WholeMesh:
		return fmt.Errorf("%w: a group's reach is set by the radii", gateway.ErrUnreachable)
	}
	o := &outgoing{frame: n.newFrame(to.address, m.Data, n.cipher != nil), done: done}
	o.srcEndpoint, o.dstEndpoint = uint8(m.ReplyPort), uint8(m.Port)
	switch {
	case to.group:
		// Always as a member would: one that enters the group by unicast gets a bit set on the way, which
		// breaks its encryption.
		o.control |= flagMulticast | flagLinkLocal
		o.member = radius{n.config.MemberRadius, n.config.MemberRadius}
		o.nonMember = radius{n.config.NonMemberRadius, n.config.NonMemberRadius}
	case m.Reach == gateway.AnyNetwork:
		o.pan = mac.BroadcastPAN
	case m.Reach == gateway.Neighbors:
		o.control |= flagLinkLocal
	}
	if o.wantsAck = Scheme.IsNode(m.To) && !m.Unconfirmed && m.Reach != gateway.AnyNetwork; o.wantsAck {
		o.control |= flagAckRequest
	}
	return n.begin(o, false)
}

// Probe floods a command that changes nothing: the one thing that Atmel's stack acknowledges whatever
// its application does. A neighbour's is not relayed.
func (n *Node) Probe(to gateway.Address, done func(error)) error {
	harmless := command{id: commandRouteError, origin: n.config.Address, target: destination{address: broadcast}}
	o := &outgoing{
		frame: n.newFrame(uint16(to), harmless.encode(), n.cipher != nil), wantsAck: true,
		done: func(_ gateway.Receipt, err error) { done(err) },
	}
	if s := n.sources.byAddress[o.dst]; s != nil && s.direct {
		o.control |= flagLinkLocal
	}
	return n.begin(o, true)
}

func (n *Node) newFrame(dst uint16, payload []byte, secured bool) frame {
	f := frame{pan: n.config.PAN, src: n.config.Address, dst: dst, payload: slices.Clone(payload)}
	if secured && n.cipher != nil {
		f.control = flagSecured
	}
	return f
}

func (n *Node) begin(o *outgoing, flood bool) error {
	nextHop, known := n.nextHop(&o.frame)
	if flood {
		nextHop, known = broadcast, true
	}
	switch {
	case o.dst == n.config.Address && !o.has(flagMulticast):
		return fmt.Errorf("%w: that is this node's own address", gateway.ErrUnreachable)
	case !n.link.up || n.State() != "up" || len(n.awaited) == maxAwaited,
		// Atmel's nodes have five buffers, and every one of them relays a flood.
		(nextHop == broadcast || !known) && !n.floodLimit.Allow():
		return gateway.ErrBusy
	}
	n.awaited, o.began = append(n.awaited, o), n.env.Loop.Now()
	o.timer = n.env.Loop.NewTimer(func() {
		n.count.noAck.Inc()
		n.finish(o, gateway.Receipt{}, gateway.ErrUnreachable)
	})
	transmit := func(nextHop uint16, known bool) {
		if !known {
			n.finish(o, gateway.Receipt{}, gateway.ErrUnreachable)
			return
		}
		o.sent = true
		n.originate(&o.frame, nextHop, func(status mac.TxStatus) { n.firstHopDone(o, status) })
	}
	if known {
		transmit(nextHop, true)
	} else {
		n.discover(o.destination(), transmit)
	}
	return nil
}

// nextHop reports false if a route must be discovered first.
func (n *Node) nextHop(f *frame) (uint16, bool) {
	switch r := n.routes.byTarget[f.destination()]; {
	case f.has(flagMulticast):
		return broadcast, true
	case f.dst == broadcast || f.has(flagLinkLocal) || f.pan == mac.BroadcastPAN:
		return f.dst, true
	case r != nil:
		return r.nextHop, true
	default:
		return broadcast, !n.config.AODV
	}
}

// originate numbers, secures and sends a frame of this node's.
func (n *Node) originate(f *frame, nextHop uint16, done outcome) {
	n.sequence++
	if f.sequence, f.macDst = n.sequence, nextHop; f.has(flagSecured) {
		n.cipher.seal(f)
	}
	n.link.send(*f, done)
}

func (n *Node) firstHopDone(o *outgoing, status mac.TxStatus) {
	switch {
	case !slices.Contains(n.awaited, o): // the acknowledgement was quicker
	case status == mac.TxNoAck:
		n.finish(o, gateway.Receipt{}, gateway.ErrUnreachable)
	case status != mac.TxOK:
		n.finish(o, gateway.Receipt{}, gateway.ErrBusy)
	case !o.wantsAck:
		n.finish(o, gateway.Receipt{}, nil)
	case n.config.AODV:
		o.timer.Reset(ackWait + discoveryTime)
	default:
		o.timer.Reset(ackWait)
	}
}

// acknowledged also matches the source and the security, which Atmel's stack does not.
func (n *Node) acknowledged(f *frame, c command) {
	if i := slices.IndexFunc(n.awaited, func(o *outgoing) bool {
		return o.wantsAck && o.sent && o.sequence == c.sequence && o.dst == f.src && o.has(flagSecured) == f.has(flagSecured)
	}); i >= 0 {
		n.finish(n.awaited[i], gateway.Receipt{Acknowledged: true, Control: c.control}, nil)
	}
}

func (n *Node) finish(o *outgoing, receipt gateway.Receipt, err error) {
	o.timer.Stop()
	n.awaited = slices.DeleteFunc(n.awaited, func(other *outgoing) bool { return other == o })
	failed := err == gateway.ErrUnreachable //nolint:errorlint // this file passes it bare
	if o.macDst != broadcast && o.pan == n.config.PAN && (failed || err == nil) {
		n.routes.judge(o.destination(), !failed)
	}
	// A node that was heard meanwhile is there, though this one message is lost.
	if s := n.sources.byAddress[o.dst]; failed && Scheme.IsNode(o.destination().gatewayAddress()) && (s == nil || s.heard <= o.began) {
		if s != nil {
			s.direct = false // the next probe looks further
		}
		n.handler.Reachable(gateway.Address(o.dst), false)
	}
	o.done(receipt, err)
}

// sendCommand sends an acknowledgement or a route error, routed like data.
func (n *Node) sendCommand(to uint16, c command, secured bool) {
	if n.State() != "up" {
		return
	}
	f := n.newFrame(to, c.encode(), secured)
	transmit := func(nextHop uint16, known bool) {
		if !known {
			return
		}
		n.originate(&f, nextHop, func(status mac.TxStatus) {
			if nextHop != broadcast && status != mac.TxAborted {
				n.routes.judge(f.destination(), status == mac.TxOK)
			}
		})
	}
	switch nextHop, known := n.nextHop(&f); {
	case (nextHop == broadcast || !known) && !n.floodLimit.Allow():
		n.link.dropped.Inc()
	case known:
		transmit(nextHop, true)
	default:
		n.discover(f.destination(), transmit)
	}
}
