package thread

import (
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/joiner"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/mle"
)

// sendToStranger sends a datagram between a joiner and its router. It is not of the control class, so
// strangers cannot crowd out the network's own management.
func (n *Node) sendToStranger(from, to netip.AddrPort, payload []byte, o link.SendOptions) {
	p := n.buildUDP(from, to, payload)
	p.SetHopLimit(mleHopLimit)
	o.Flow, o.Direct = optionsFor(p).Flow, true
	n.link.Send(p, linkAddrOf(to.Addr()), o)
}

// receiveOnPort checks a packet as UDP for any port.
func (n *Node) receiveOnPort(p ip6.Packet, from *link.Arrival, receive func(d *datagram, port uint16)) (isUDP bool) {
	_, port, isUDP := udpPorts(p)
	if isUDP {
		n.receiveUDP(&listener{receive: func(d *datagram) { receive(d, port) }}, p, from)
	}
	return isUDP
}

// takenForJoining takes all that a node hears while it joins, and what a joiner sends under its KEK.
func (n *Node) takenForJoining(p ip6.Packet, from *link.Arrival) bool {
	c := &n.commissioning
	if c.joiner == nil && from.Security != link.KEK {
		return false
	}
	n.receiveOnPort(p, from, func(d *datagram, port uint16) {
		switch {
		case !d.from.Addr().IsLinkLocalUnicast():
			n.count.unsecured.Inc()
		case c.joiner != nil && d.to == c.joiner.Addr():
			c.joiner.Receive(d.from, port, d.payload, from)
		case d.to == n.own.linkLocal && port == managementPort:
			c.router.UnderKEK(d.from, d.to, d.payload)
		}
	})
	return true
}

// takenForCommissioner takes UDP for the commissioner behind this node's border agent.
func (n *Node) takenForCommissioner(p ip6.Packet, from *link.Arrival) bool {
	c := &n.commissioning
	return c.agent.Proxies(p.Dst()) && !c.own.Active() &&
		n.receiveOnPort(p, from, func(d *datagram, port uint16) { c.agent.Proxy(d.from, port, d.payload) })
}

func (n *Node) receiveDiscovery(d *datagram) {
	if n.eligible() {
		n.commissioning.router.Discovered(d.from.Addr(), d.arrival.PAN, d.payload)
	}
}

// listenForJoiners keeps a port open to strangers for just as long as joiners are allowed in. A
// commissioner chooses the port, but cannot take one that the node uses.
func (n *Node) listenForJoiners() {
	c := &n.commissioning
	port := c.router.Port()
	if port == c.joinerPort {
		return
	}
	n.ports.listeners = slices.DeleteFunc(n.ports.listeners, func(l listener) bool { return l.port == c.joinerPort })
	c.joinerPort = 0
	if port != 0 && n.eligible() && !slices.ContainsFunc(n.ports.listeners, func(l listener) bool { return l.port == port }) {
		c.joinerPort = port
		n.listen(listener{port: port, open: true, receive: func(d *datagram) { c.router.FromJoiner(d.from, d.payload) }})
	}
}

// doorway is the node as the joiner router sees it.
type doorway struct{ n *Node }

func (d doorway) AnswerDiscovery(to netip.Addr, pan mac.PANID, message []byte) {
	d.n.sendToStranger(netip.AddrPortFrom(d.n.own.linkLocal, mle.Port), netip.AddrPortFrom(to, mle.Port), message,
		link.SendOptions{Security: link.Unsecured, PAN: pan, HasPAN: true})
}

func (d doorway) SendToJoiner(fromPort uint16, to netip.AddrPort, payload []byte, kek *mac.Key) {
	o := link.SendOptions{Security: link.Unsecured}
	if kek != nil {
		d.n.link.SetKEK(kek)
		o.Security = link.KEK
	}
	d.n.sendToStranger(netip.AddrPortFrom(d.n.own.linkLocal, fromPort), to, payload, o)
}

func (d doorway) ForgetKEK() { d.n.link.SetKEK(nil) }

func (d doorway) KeySequence() uint32 { return d.n.keys.Sequence() }

func (n *Node) startJoining() {
	if !n.config.JoinCode.IsZero() && !n.config.BorderRouter && n.datasets.Active().IsZero() {
		n.commissioning.joiner = joiner.Start(n.env, joiner.Config{
			Radio: joinerRadio{n}, EUI64: n.config.Ext, Code: n.config.JoinCode, Joined: n.joined,
		})
	}
}

func (n *Node) joined(active dataset.Dataset, keySequence uint32) {
	if err := n.replaceDataset(active); err != nil {
		n.env.Log.Error("cannot use the network's credentials", "cause", err)
		n.startJoining()
		return
	}
	n.keys.Adopt(keySequence)
	n.env.Log.Info("got the credentials of a Thread network", "name", active.NetworkName(), "channel", active.Channel())
}

func (n *Node) stopJoining() {
	if c := &n.commissioning; c.joiner != nil {
		c.joiner.Stop()
		c.joiner = nil
		n.configureRadio()
	}
}

// Joining describes the node's search for a network that takes its code. It is nil without one.
func (n *Node) Joining() *joining.Progress {
	if j := n.commissioning.joiner; j != nil {
		return j.Progress()
	}
	return nil
}

// joinerRadio is the node as its joiner sees it.
type joinerRadio struct{ n *Node }

func (r joinerRadio) Up() bool { return r.n.link.RadioUp() }

func (r joinerRadio) Tune(channel uint8, pan mac.PANID, self mac.ExtAddr) {
	r.n.link.Configure(mac.RadioConfig{Channel: channel, PAN: pan, Ext: self, Short: mac.NoShortAddr, TxPower: r.n.config.TxPower})
}

func (r joinerRadio) Send(from, to netip.AddrPort, payload []byte, o link.SendOptions) {
	r.n.sendToStranger(from, to, payload, o)
}

func (r joinerRadio) SetKEK(kek *mac.Key) { r.n.link.SetKEK(kek) }
