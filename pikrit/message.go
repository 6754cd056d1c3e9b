package pikrit

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/internal/wire"
)

// passiveDomain is the custom domain in which a passive participant's message reaches the coordinator.
// Its payload is that node's direct address, the message's port, and the data.
const (
	passiveDomain   = 0xffff
	passiveOverhead = 2 + 4 + 2
)

// MaxPayload returns the most data that fits one frame of any kind.
func (n *Node) MaxPayload(gateway.Address) int {
	if n.passive() {
		return n.room() - directOverhead - passiveOverhead
	}
	return n.room() - directOverhead - 2
}

// wayTo returns the present way to a node. Only the coordinator knows routes to others.
func (n *Node) wayTo(to gateway.Address) (way, error) {
	switch {
	case to == n.config.Address:
		return way{}, fmt.Errorf("%w: that is this node's own address", gateway.ErrUnreachable)
	case n.passive():
		return way{}, fmt.Errorf("%w: a passive participant only sends messages to the coordinator", gateway.ErrUnreachable)
	case n.coordinator != nil:
		return n.coordinator.wayTo(to)
	case to == Coordinator:
		return way{to, n.home}, nil
	default:
		return way{to: to}, nil
	}
}

// Probe sends a ping. The coordinator looks for another route if that gets no answer.
func (n *Node) Probe(to gateway.Address, done func(error)) error {
	w, err := n.wayTo(to)
	if err != nil {
		return err
	}
	began := n.env.Loop.Now()
	finish := func(_ []byte, err error) {
		// A later probe may have been answered meanwhile.
		if errors.Is(err, gateway.ErrUnreachable) && (n.coordinator == nil || !n.coordinator.heardSince(to, began)) {
			n.handler.Reachable(to, false)
		}
		done(err)
	}
	if n.coordinator != nil {
		n.coordinator.insist(to, n.newPing(), finish)
	} else {
		n.ask(w, n.newPing(), finish)
	}
	return nil
}

// Send sends a message once. Pikrit acknowledges none, so unless the message is unconfirmed or the node
// has just been heard, a ping first proves the way.
func (n *Node) Send(m gateway.Message, done func(gateway.Receipt, error)) error {
	if len(m.Data) > n.MaxPayload(m.To) {
		return fmt.Errorf("%w: it has %d bytes, and %d fit", gateway.ErrTooBig, len(m.Data), n.MaxPayload(m.To))
	}
	if m.Reach == gateway.AnyNetwork {
		return fmt.Errorf("%w: Pikrit does not reach into other networks", gateway.ErrUnreachable)
	}
	domain, payload := n.encodeMessage(m)
	transmit := func(w way) error {
		if !n.send(w, domain, payload) {
			return gateway.ErrBusy
		}
		n.env.Loop.After(0, func() { done(gateway.Receipt{}, nil) })
		return nil
	}
	if n.passive() && m.To == Coordinator {
		return transmit(way{to: n.config.Partner})
	}
	if m.Reach == gateway.Neighbors && !n.passive() {
		return transmit(way{to: m.To})
	}
	route := func() error {
		w, err := n.wayTo(m.To)
		if err != nil {
			return err
		}
		return transmit(w)
	}
	if m.Unconfirmed || n.coordinator != nil && n.coordinator.justHeard(m.To) {
		return route()
	}
	return n.Probe(m.To, func(err error) {
		if err == nil {
			err = route()
		}
		if err != nil {
			done(gateway.Receipt{}, err)
		}
	})
}

func (n *Node) encodeMessage(m gateway.Message) (domain uint8, payload []byte) {
	if n.passive() {
		payload = appendAddress(binary.BigEndian.AppendUint16(nil, passiveDomain), n.config.Address)
	} else if m.Port == solidPort {
		return domainSolid, slices.Clone(m.Data)
	}
	return domainCustom, append(binary.BigEndian.AppendUint16(payload, m.Port), m.Data...)
}

func (n *Node) receiveMessage(from gateway.Address, f *frame) {
	m := gateway.Message{From: from, To: n.config.Address, Port: solidPort, Unconfirmed: true}
	if f.direct {
		m.Reach = gateway.Neighbors
	}
	r := wire.NewReader(f.payload)
	if f.domain == domainCustom {
		m.Port = r.U16()
	} else if f.domain != domainSolid {
		n.count.unknownDomain.Inc()
		return
	}
	fromPassive := f.domain == domainCustom && m.Port == passiveDomain
	if fromPassive {
		m.From, m.Port = gateway.Address(r.U32()), r.U16()
	}
	m.ReplyPort, m.Data = m.Port, r.Rest()
	switch {
	case r.Err() != nil, fromPassive && f.direct && m.From != from:
		n.count.malformed.Inc()
	case !fromPassive, n.coordinator != nil && n.coordinator.hearPassive(m.From, from):
		n.handler.Received(m)
	case n.coordinator != nil || !f.direct:
		n.count.unknownNode.Inc()
	case n.self == unset:
		n.count.noRoute.Inc()
	default:
		n.count.forwarded.Inc()
		n.sendRouted(n.home, f.domain, f.payload)
	}
}
