package thread

import (
	"net/netip"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
)

const (
	icmpHeaderLen = 8
	// airQuote is how much of a packet an error about it quotes over the air: the header and the ports.
	airQuote  = ip6.HeaderLen + 8
	hostQuote = mesh.MTU - ip6.HeaderLen - icmpHeaderLen
)

// answerEcho serves the addresses and groups that the host does not have.
func (n *Node) answerEcho(p ip6.Packet, request []byte) {
	src, found := p.Dst(), true
	if src.IsMulticast() || n.isAnycast(src) {
		src, found = n.sourceFor(p.Src())
	}
	if !found || !p.ChecksumOK(p.Upper()) || n.own.meshLocal.Contains(src) && !n.onMesh(p.Src()) {
		n.count.filtered.Inc()
		return
	}
	n.scratch.echo = append(ip6.AppendICMP(n.scratch.echo[:0], src, p.Src(), ip6.ICMPEchoReply, 0), request[4:]...)
	n.originate(ip6.Finish(n.scratch.echo))
}

func (n *Node) unreachable(p ip6.Packet, problem ip6.Problem) {
	n.count.noRoute.Inc()
	n.sendError(p, problem)
}

// sendError tells the source of p why it went no further.
func (n *Node) sendError(p ip6.Packet, problem ip6.Problem) {
	to := p.Src()
	src, found := n.sourceFor(to)
	toHost := n.hostOwns(to) || n.border != nil && !n.onMesh(to)
	if !found || !to.IsGlobalUnicast() || !p.MayCauseError() || !toHost && n.owns(to) || !n.errorLimit.Allow() {
		return
	}
	if toHost {
		n.scratch.icmpError = p.Error(n.scratch.icmpError, src, problem, hostQuote)
		n.env.Host.Deliver(n.scratch.icmpError)
	} else {
		n.scratch.icmpError = p.Error(n.scratch.icmpError, src, problem, airQuote)
		n.route(n.scratch.icmpError)
	}
}

// reportStaleRoute tells the device that resolved a packet's destination that it is not there. The
// start of the packet is enough.
func (n *Node) reportStaleRoute(origin uint16, start []byte) {
	if len(start) < ip6.HeaderLen || origin == n.rloc || ip6.Packet(start).Dst().IsMulticast() {
		return
	}
	aboutError := ip6.Packet(start).First().Proto == ip6.ProtoICMP &&
		(len(start) == ip6.HeaderLen || start[ip6.HeaderLen] < ip6.ICMPEchoRequest)
	if aboutError || !n.errorLimit.Allow() {
		return
	}
	b := ip6.AppendICMP(n.scratch.icmpError[:0], n.locator(n.rloc), n.locator(origin), ip6.NoRoute.Type, ip6.NoRoute.Code)
	n.scratch.icmpError = append(append(b, 0, 0, 0, 0), start[:min(len(start), airQuote)]...)
	n.route(ip6.Finish(n.scratch.icmpError))
}

func (n *Node) takeStaleRoute(p ip6.Packet, report []byte) {
	const quotedDst = icmpHeaderLen + 24
	if len(report) < icmpHeaderLen+ip6.HeaderLen || !p.ChecksumOK(p.Upper()) {
		n.count.malformed.Inc()
		return
	}
	n.cache.Forget(netip.AddrFrom16([16]byte(report[quotedDst:])))
}
