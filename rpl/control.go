package rpl

import (
	"net/netip"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
)

// receiveControl handles an RPL message for this node. from is nil if the sender used a short address.
func (n *Node) receiveControl(p ip6.Packet, message []byte, from *neighbor) {
	code, body := message[1], message[4:]
	// Only the DAOs and DAO-ACKs of non-storing mode cross more than one link.
	onLink := from != nil && p.Src().IsLinkLocalUnicast()
	var err error
	switch {
	case code == codeDIS && onLink:
		var m dis
		if m, err = parseDIS(body); err == nil {
			n.receiveDIS(m, from, p.Dst().IsMulticast())
		}
	case code == codeDIO && onLink:
		var m dio
		if m, err = parseDIO(body); err == nil {
			n.receiveDIO(m, from, p.Dst().IsMulticast())
		}
	case code == codeDAO && onLink == n.dodag.storing() && !p.Dst().IsMulticast():
		var m dao
		if m, err = parseDAO(body, n.scratch.paths); err == nil {
			n.scratch.paths = m.paths
			n.receiveDAO(m, p.Src(), from)
		}
	case code == codeDAOAck && n.adverts != nil:
		var m daoAck
		if m, err = parseDAOAck(body); err == nil {
			n.adverts.acknowledged(m, p.Src(), from)
		}
	default:
		n.count.filtered.Inc()
	}
	if err != nil {
		n.count.malformed.Inc()
	}
}

func (n *Node) receiveDIS(m dis, from *neighbor, multicast bool) {
	from.extended = m.extended
	if from == n.parent() && multicast {
		n.up.checkParent() // it is looking for a way to the root itself
	}
	if !multicast && from.silence != nil {
		n.childProbed(from)
	}
	switch {
	case !n.dodag.joinable() || !m.matches(&n.dodag):
	case !multicast:
		n.sendDIO(from)
	case n.rank != infiniteRank:
		n.trickle.Reset()
	}
}

func (n *Node) receiveDIO(m dio, from *neighbor, multicast bool) {
	// RIOT leaves the options out of most of its DIOs, and names OF0 in the rest.
	from.contiki = !m.extended && m.config.ocp == ocpMRHOF
	for _, known := range [...]*dodag{&from.dodag, &n.dodag} {
		if known.dodagID == m.dodagID && !m.config.known() {
			m.config = known.config
		}
		if known.dodagID == m.dodagID && !m.prefix.IsValid() {
			m.prefix = known.prefix
		}
	}
	wantsDAOs := m.dtsn != from.dtsn
	from.extended, from.dodag, from.rank, from.dtsn = m.extended, m.dodag, m.rank, m.dtsn
	from.strategy, from.multicast = m.strategy, m.multicast

	if m.dodagID == n.dodag.dodagID && m.rank != infiniteRank && n.rank != infiniteRank {
		if n.dodag.version.newerThan(m.version) {
			n.trickle.Reset()
		} else if m.version == n.dodag.version && multicast && m.rank < n.rank {
			n.trickle.Consistent() // RFC 6550, section 8.3
		}
	}
	if n.root != nil {
		n.outbid(&m)
	} else {
		n.up.heardDIO(from, multicast, wantsDAOs)
	}
}

// sendDIO sends to one neighbour, or to all if to is nil.
func (n *Node) sendDIO(to *neighbor) {
	if n.root != nil && n.root.listening {
		return
	}
	m := dio{dodag: n.dodag, rank: n.rank, dtsn: n.dtsn, extended: true, strategy: n.strategy, multicast: n.groups.mode}
	if to != nil && to == n.parent() {
		m.rank = infiniteRank // it must not take its own child for a parent
	}
	n.sendOnLink(m.append(n.linkMessage(to, icmpRPL, codeDIO)), to)
}

func (n *Node) sendDIS(to *neighbor) {
	n.sendOnLink(dis{extended: true}.append(n.linkMessage(to, icmpRPL, codeDIS)), to)
}

// linkMessage begins an ICMPv6 message to a neighbour, or to all, for sendOnLink to finish.
func (n *Node) linkMessage(to *neighbor, kind, code uint8) []byte {
	dst := allRPLNodes
	if to != nil {
		dst = sixlowpan.LinkLocal(to.addr)
	}
	return n.controlMessage(n.linkLocal, dst, kind, code)
}

func (n *Node) sendOnLink(message []byte, to *neighbor) {
	dst := mac.BroadcastAddr.Addr()
	if to != nil {
		dst = to.addr.Addr()
	}
	n.link.Send(ip6.Finish(message), dst, sixlowpan.SendOptions{Class: mac.Control})
}

// controlMessage begins an ICMPv6 message. sendRouted finishes one to a global address.
func (n *Node) controlMessage(src, dst netip.Addr, kind, code uint8) []byte {
	if kind == icmpRPL {
		n.count.sent[code].Inc()
	}
	return ip6.AppendICMP(n.scratch.control[:0], src, dst, kind, code)
}

func (n *Node) sendRouted(message []byte) {
	p := ip6.Finish(message)
	p.SetHopLimit(255) // a deep node must be able to join, whatever its hosts' packets can do
	n.route(p, hopInfo{}, nil)
}
