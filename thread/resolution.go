package thread

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// resolution keeps the address cache's callbacks out of Node's exported methods.
type resolution struct{ n *Node }

func (r resolution) Query(target netip.Addr) {
	r.n.count.queries.Inc()
	r.n.tmf.Post(coap.Message{
		To: managementPortOf(realmAllRouters), Path: pathQuery, Payload: tlv.List(nil).Append(tlvTarget, target.AsSlice()),
	}, nil)
}

func (r resolution) Resolved(packet []byte, rloc uint16) { r.n.transmit(packet, rloc) }

// Unresolved tries the children first: the address may have been registered while the packet waited.
func (r resolution) Unresolved(packet []byte) {
	if child := r.n.children.byAddr[ip6.Packet(packet).Dst()]; child != nil {
		r.n.transmit(packet, child.rloc)
	} else {
		r.n.unreachable(packet, ip6.AddressUnreachable)
	}
}

func (n *Node) setUpResolution() {
	n.tmf.Handle(pathQuery, n.serveQuery)
	n.tmf.Handle(pathNotify, n.serveNotification)
	n.tmf.Handle(pathError, n.serveAddressError)
	n.tmf.Handle(pathLocate, func(r *coap.Request) {
		own := iidOf(n.meshLocalEID())
		r.Respond(coap.Changed, tlv.List(nil).Append(tlvMeshLocalIID, own[:]).AppendU16(tlvRLOC16, n.rloc))
	})
}

func seconds(d time.Duration) uint32 { return uint32(d / time.Second) }

// snoop learns from a packet where its source is, which saves a query for the answer.
func (n *Node) snoop(src netip.Addr, from *link.Arrival) {
	short, isShort := from.Src.Short()
	origin := uint16(short)
	if !n.full() || !isShort || origin == n.rloc {
		return
	}
	if child := n.children.byAddr[src]; child != nil {
		if routerID(origin) == routerID(n.rloc) || !n.own.meshLocal.Contains(src) && n.fresh(child) {
			return
		}
		n.drop(child) // it has another parent now
	}
	if child := n.children.at(origin); (child == nil || !child.minimal()) && n.onMesh(src) && !n.isLocator(src) && !n.owns(src) {
		if at, known := n.cache.Lookup(src); !known || at != origin {
			n.cache.Snoop(src, origin)
			n.surveySoon()
		}
	}
}

// fresh reports whether a child was heard so lately that its packet, coming from another router, has
// more likely been sent back than from a new parent.
func (n *Node) fresh(child *peer) bool { return n.now()-child.heard() < time.Second }

func targetOf(tlvs tlv.List) (netip.Addr, bool) {
	value, _ := tlvs.Fixed(tlvTarget, 16)
	return netip.AddrFromSlice(value)
}

// meshLocalIIDOf returns what tells one minimal child from another in address resolution.
func (n *Node) meshLocalIIDOf(child *peer) (iid [8]byte) {
	if i := slices.IndexFunc(child.addresses, n.own.meshLocal.Contains); i >= 0 {
		iid = iidOf(child.addresses[i])
	}
	return iid
}

func (n *Node) serveQuery(r *coap.Request) {
	// unresponsive is how many lost frames in a row suggest that a child has moved.
	const unresponsive = 4
	target, found := targetOf(r.Payload)
	if !found {
		n.refuseMalformed(r)
		return
	}
	owner, answer := iidOf(n.meshLocalEID()), tlv.List(nil)
	switch child := n.children.byAddr[target]; {
	case !n.full():
		return
	case n.owns(target):
	case child != nil && n.routing() && child.Failures() < unresponsive:
		owner, answer = n.meshLocalIIDOf(child), answer.AppendU32(tlvLastHeard, seconds(n.now()-child.heard()))
	default:
		return
	}
	answer = answer.Append(tlvTarget, target.AsSlice()).Append(tlvMeshLocalIID, owner[:]).AppendU16(tlvRLOC16, n.rloc)
	n.tmf.Post(coap.Message{To: managementPortOf(r.From.Addr()), Path: pathNotify, Payload: answer}, nil)
}

func (n *Node) serveNotification(r *coap.Request) {
	tlvs := tlv.List(r.Payload)
	target, hasTarget := targetOf(tlvs)
	owner, hasOwner := tlvs.Fixed(tlvMeshLocalIID, 8)
	rloc, hasRLOC := tlvs.U16(tlvRLOC16)
	if !hasTarget || !hasOwner || !hasRLOC || rloc >= firstALOC {
		n.refuseMalformed(r)
		return
	}
	r.Respond(coap.Changed, nil)
	if age, _ := tlvs.U32(tlvLastHeard); n.cache.Notify(target, rloc, [8]byte(owner), age) {
		n.count.addressConflicts.Inc()
		n.cache.Forget(target)
		n.sendAddressError(realmAllRouters, target, owner)
	}
}

// sendAddressError tells every device but the owner to give up an address.
func (n *Node) sendAddressError(to, target netip.Addr, owner []byte) {
	n.tmf.Post(coap.Message{
		To: managementPortOf(to), Path: pathError,
		Payload: tlv.List(nil).Append(tlvTarget, target.AsSlice()).Append(tlvMeshLocalIID, owner),
	}, nil)
}

func (n *Node) serveAddressError(r *coap.Request) {
	tlvs := tlv.List(r.Payload)
	target, hasTarget := targetOf(tlvs)
	owner, hasOwner := tlvs.Fixed(tlvMeshLocalIID, 8)
	if !hasTarget || !hasOwner {
		n.refuseMalformed(r)
		return
	}
	if r.Confirmable {
		r.Respond(coap.Changed, nil)
	}
	switch child := n.children.byAddr[target]; {
	case slices.Contains(n.own.routable, target) && [8]byte(owner) != iidOf(n.meshLocalEID()):
		n.count.addressConflicts.Inc()
		n.env.Log.Warn("another Thread device has this node's address; taking a new one", "address", target)
		n.changeAddresses()
	case child != nil && [8]byte(owner) != n.meshLocalIIDOf(child):
		n.count.addressConflicts.Inc()
		n.setChildAddresses(child, slices.DeleteFunc(slices.Clone(child.addresses), func(a netip.Addr) bool { return a == target }))
		n.sendAddressError(n.locator(child.rloc), target, owner)
	}
}
