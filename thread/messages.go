package thread

import (
	"net/netip"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
	"github.com/brd-mesh/brd/thread/internal/keys"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	threadVersion = mle.Version13
	// mleHopLimit shows that a message has crossed no router.
	mleHopLimit = 255
)

// message is an authentic MLE message.
type message struct {
	mle.Message
	from      mac.ExtAddr
	multicast bool
	stamp     keys.Stamp
	rssi      int8
	margin    uint8
	// peer is nil unless the sender is a neighbour.
	peer *peer
}

func (n *Node) receiveMLE(d *datagram) {
	src := d.from.Addr()
	if d.arrival == nil || d.hopLimit != mleHopLimit || !src.IsLinkLocalUnicast() || src == n.own.linkLocal {
		n.count.mleMalformed.Inc()
		return
	}
	if len(d.payload) > 0 && d.payload[0] == keys.SuiteNone {
		n.receiveDiscovery(d)
		return
	}
	plain, stamp, err := n.keys.OpenMLE(d.payload, src, d.to)
	if err != nil {
		return
	}
	m := &message{
		from: sixlowpan.ExtAddrOf(src), multicast: d.to.IsMulticast(), stamp: stamp,
		rssi: d.arrival.RSSI, margin: d.arrival.Margin,
	}
	if m.Message, err = mle.Parse(plain); err != nil {
		n.count.mleMalformed.Inc()
		return
	}
	m.peer = peerOf(n.link.Neighbor(m.from.Addr()))
	if n.started && n.checkFreshness(m) {
		n.dispatch(m)
	}
}

// checkFreshness refuses a replay, and follows a neighbour to its key sequence.
func (n *Node) checkFreshness(m *message) bool {
	p := m.peer
	if p == nil || !p.verified {
		return true
	}
	if m.stamp.Sequence < p.next.Sequence || m.stamp.Sequence == p.next.Sequence && m.stamp.Counter < p.next.Counter {
		n.count.mleReplayed.Inc()
		// A device that was reset counts from zero. It may attach anew, as challenges guard that.
		m.peer = nil
		return m.Command == mle.ParentRequest || m.Command == mle.ParentResponse || m.Command == mle.ChildIDRequest
	}
	p.next = keys.Stamp{Sequence: m.stamp.Sequence, Counter: m.stamp.Counter + 1}
	p.AdvanceSequence(m.stamp.Sequence)
	if m.Command != mle.ParentRequest && m.Command != mle.Announce { // these also come from who has left
		p.Heard(m.rssi)
		n.rateLink(p)
	}
	if own := n.keys.Sequence(); m.stamp.Sequence == own+1 {
		n.keys.Follow(m.stamp.Sequence)
	} else if m.stamp.Sequence > own && !m.Has(mle.TypeResponse) {
		n.verify(p)
	}
	return true
}

// answersChallenge reports whether a message answers a challenge. If so, its key sequence is to be believed.
func (n *Node) answersChallenge(m *message, c challenge) bool {
	if !c.answeredBy(m) {
		n.count.mleUnexpected.Inc()
		return false
	}
	n.keys.Adopt(m.stamp.Sequence)
	return true
}

func (n *Node) dispatch(m *message) {
	switch m.Command {
	case mle.Advertisement:
		n.receiveAdvert(m)
	case mle.LinkRequest:
		n.receiveLinkRequest(m)
	case mle.LinkAccept, mle.LinkAcceptAndRequest:
		n.receiveLinkAccept(m)
	case mle.DataRequest:
		n.receiveDataRequest(m)
	case mle.DataResponse:
		n.receiveDataResponse(m)
	case mle.ParentRequest:
		n.receiveParentRequest(m)
	case mle.ParentResponse:
		n.receiveParentResponse(m)
	case mle.ChildIDRequest:
		n.receiveChildIDRequest(m)
	case mle.ChildIDResponse:
		n.receiveChildIDResponse(m)
	case mle.ChildUpdateRequest:
		n.receiveUpdateRequest(m)
	case mle.ChildUpdateResponse:
		n.receiveUpdateResponse(m)
	case mle.Announce:
		n.receiveAnnounce(m)
	}
}

func (n *Node) receiveUpdateRequest(m *message) {
	switch {
	case m.peer != nil && m.peer.kind == kindParent:
		n.answerParent(m)
	case m.peer != nil && m.peer.kind == kindChild:
		n.answerChild(m)
	case !n.mayReply():
	case m.Has(mle.TypeMode) && m.Mode&mle.RxOn == 0: // a sleepy stranger would not hear it
	default:
		reply := n.describe(mle.TypeSource).AppendU8(mle.TypeStatus, mle.StatusError)
		if m.Has(mle.TypeChallenge) {
			reply = reply.Append(mle.TypeResponse, m.Challenge)
		}
		n.sendTo(m.from, mle.ChildUpdateResponse, reply)
	}
}

func (n *Node) receiveUpdateResponse(m *message) {
	switch {
	case m.peer == nil:
	case m.peer.kind == kindParent:
		n.parentAnswered(m)
	case m.peer.kind == kindChild:
		n.childAnswered(m)
	}
}

func (n *Node) mayReply() bool {
	if !n.attached() {
		return false
	}
	allowed := n.replyLimit.Allow()
	if !allowed {
		n.count.repliesLimited.Inc()
	}
	return allowed
}

// describe returns TLVs about this node. It leaves out a timestamp or dataset that the node lacks.
func (n *Node) describe(kinds ...uint8) (l tlv.List) {
	for _, kind := range kinds {
		switch kind {
		case mle.TypeSource:
			l = l.AppendU16(kind, n.rloc)
		case mle.TypeMode:
			l = l.AppendU8(kind, n.mode().Byte())
		case mle.TypeVersion:
			l = l.AppendU16(kind, n.versionOnAir())
		case mle.TypeTimeout:
			l = l.AppendU32(kind, seconds(childTimeout))
		case mle.TypeLinkCounter:
			l = l.AppendU32(kind, n.keys.MACCounter())
		case mle.TypeMLECounter:
			l = l.AppendU32(kind, n.keys.MLECounter())
		case mle.TypeLeader:
			l = l.Append(kind, n.leaderData().Bytes())
		case mle.TypeRoute:
			l = l.Append(kind, n.routes.Route().Bytes())
		case mle.TypeConnectivity:
			l = l.Append(kind, n.connectivity().Bytes())
		case mle.TypeActiveTimestamp:
			l = appendSome(l, kind, timestampBytes(n.datasets.ActiveTimestamp()))
		case mle.TypePendingTimestamp:
			l = appendSome(l, kind, timestampBytes(n.datasets.PendingTimestamp()))
		case mle.TypeActiveDataset:
			l = appendSome(l, kind, n.datasets.ActiveTLVs())
		case mle.TypePendingDataset:
			l = appendSome(l, kind, n.datasets.PendingTLVs())
		case mle.TypeCSLAccuracy:
			if ppm, uncertainty, ok := n.link.CSLAccuracy(); ok {
				l = l.Append(kind, []byte{ppm, uncertainty})
			}
		}
	}
	return l
}

// versionOnAir is Thread 1.1 on a radio that cannot do CSL. A child turns CSL on from its parent's version
// alone, and then all but stops polling.
func (n *Node) versionOnAir() uint16 {
	if _, _, ok := n.link.CSLAccuracy(); !ok {
		return mle.Version11
	}
	return threadVersion
}

func appendSome(l tlv.List, kind uint8, value []byte) tlv.List {
	if len(value) == 0 {
		return l
	}
	return l.Append(kind, value)
}

func timestampBytes(t dataset.Timestamp) []byte {
	if !t.IsValid() {
		return nil
	}
	return t.Bytes()
}

func (n *Node) sendTo(ext mac.ExtAddr, command mle.Command, tlvs tlv.List) {
	n.sendMLE(sixlowpan.LinkLocal(ext), command, tlvs, link.SendOptions{Security: link.MLE})
}

func (n *Node) sendToGroup(group netip.Addr, command mle.Command, tlvs tlv.List) {
	n.sendMLE(group, command, tlvs, link.SendOptions{Security: link.MLE})
}

func (n *Node) sendMLE(dst netip.Addr, command mle.Command, tlvs tlv.List, o link.SendOptions) bool {
	sealed, err := n.keys.SealMLE(nil, append([]byte{byte(command)}, tlvs...), n.own.linkLocal, dst)
	if err != nil {
		return false
	}
	n.count.mleSent.Inc()
	p := n.buildUDP(netip.AddrPortFrom(n.own.linkLocal, mle.Port), netip.AddrPortFrom(dst, mle.Port), sealed)
	p.SetHopLimit(mleHopLimit)
	o.Class = mac.Control
	return n.link.Send(p, linkAddrOf(dst), o)
}
