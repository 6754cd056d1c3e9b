package gateway

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
)

// A UDP header and an echo's are of one size.
const transportHeader = 8

var portUnreachable = ip6.Problem{Type: 1, Code: 4}

// Send takes a packet from the host, and turns it into a probe or a message.
func (g *Gateway) Send(packet []byte) {
	p, err := ip6.Parse(packet)
	if err != nil {
		g.malformed.Inc()
		return
	}
	dst := p.Dst()
	if !g.config.Prefix.Contains(dst) || dst == g.address {
		return // the kernel's own chatter on a new interface
	}
	to, known := g.scheme.FromIID([8]byte(dst.AsSlice()[8:]))
	upper := p.Upper()
	message := p[upper.Start:]
	switch {
	case !known:
		g.fail(p, ErrUnreachable, to)
	case upper.Proto == ip6.ProtoFragment:
		g.fail(p, ErrTooBig, to)
	case upper.Proto != ip6.ProtoUDP && upper.Proto != ip6.ProtoICMP:
		g.fail(p, ErrBadPort, to)
	case len(message) < transportHeader || !p.ChecksumOK(upper):
		g.malformed.Inc()
	case upper.Proto == ip6.ProtoICMP && message[0] != ip6.ICMPEchoRequest:
		// Such as the host's complaint that nobody listens for a node's message.
	case len(message)-transportHeader > g.mesh.MaxPayload(to):
		g.fail(p, ErrTooBig, to)
	case upper.Proto == ip6.ProtoUDP:
		g.sendDatagram(slices.Clone(p), to)
	default:
		g.ping(slices.Clone(p), to)
	}
}

// ping answers only once the node has. The data stays here, as stock nodes echo none.
func (g *Gateway) ping(p ip6.Packet, to Address) {
	if !g.scheme.IsNode(to) {
		g.fail(p, ErrUnreachable, to)
		return
	}
	done := func(err error) {
		if err != nil {
			g.fail(p, err, to)
			return
		}
		reply := ip6.AppendICMP(g.buffer[:0], p.Dst(), p.Src(), ip6.ICMPEchoReply, 0)
		g.env.Host.Deliver(ip6.Finish(append(reply, p[p.Upper().Start+4:]...)))
	}
	if err := g.mesh.Probe(to, done); err != nil {
		done(err)
	}
}

func (g *Gateway) sendDatagram(p ip6.Packet, to Address) {
	udp := p[p.Upper().Start:]
	if int(binary.BigEndian.Uint16(udp[4:])) != len(udp) {
		g.malformed.Inc()
		return
	}
	port, ok := g.scheme.FromUDPPort(binary.BigEndian.Uint16(udp[2:]))
	if !ok {
		g.fail(p, ErrBadPort, to)
		return
	}
	done := func(_ Receipt, err error) {
		if err != nil {
			g.fail(p, err, to)
		}
	}
	if err := g.mesh.Send(Message{To: to, Port: port, ReplyPort: port, Data: udp[transportHeader:]}, done); err != nil {
		done(Receipt{}, err)
		return
	}
	key := flowKey{to, port}
	if !g.scheme.IsNode(to) {
		key.node = everyNode
	}
	g.flows.note(key, netip.AddrPortFrom(p.Src(), binary.BigEndian.Uint16(udp)))
}

// fail tells the sender of p why it came to nothing.
func (g *Gateway) fail(p ip6.Packet, cause error, to Address) {
	var problem ip6.Problem
	switch {
	case errors.Is(cause, ErrBusy):
		g.busy.Inc()
		return // like any congested router
	case errors.Is(cause, ErrTooBig):
		g.tooBig.Inc()
		// Hosts do not lower their MTU below 1280, but they do pass the error to the sending socket.
		problem = ip6.TooBig
		problem.Parameter = uint32(ip6.HeaderLen + transportHeader + g.mesh.MaxPayload(to))
	case errors.Is(cause, ErrBadPort):
		g.refused.Inc()
		problem = portUnreachable
	default:
		g.unreachable.Inc()
		problem = ip6.AddressUnreachable
	}
	if p.MayCauseError() && g.errorLimit.Allow() {
		g.env.Host.Deliver(p.Error(g.buffer[:], g.address, problem, mesh.MTU-ip6.HeaderLen-transportHeader))
	}
}

// deliver sends a node's message to whoever last sent to that port, and to the sink. If there is
// neither, it goes to this host.
func (g *Gateway) deliver(m Message) {
	peer, known := g.flows.peer(m.From, m.Port)
	if known {
		g.deliverTo(peer, m)
	}
	sink := netip.AddrPortFrom(g.config.Sink, g.scheme.UDPPort(m.Port))
	if g.config.Sink.IsValid() && sink != peer {
		g.deliverTo(sink, m)
	} else if !known {
		g.deliverTo(netip.AddrPortFrom(g.address, sink.Port()), m)
	}
}

func (g *Gateway) deliverTo(peer netip.AddrPort, m Message) {
	if ip6.HeaderLen+transportHeader+len(m.Data) > mesh.MTU {
		g.tooBig.Inc()
		return
	}
	b := ip6.Append(g.buffer[:0], g.IPAddress(m.From), peer.Addr(), ip6.ProtoUDP, ip6.DefaultHopLimit)
	for _, field := range [...]uint16{g.scheme.UDPPort(m.ReplyPort), peer.Port(), uint16(transportHeader + len(m.Data)), 0} {
		b = binary.BigEndian.AppendUint16(b, field)
	}
	g.env.Host.Deliver(ip6.Finish(append(b, m.Data...)))
}
