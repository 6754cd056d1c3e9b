package thread

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/thread/internal/diag"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	// maxAnswers bounds the diagnostic queries that are being answered at one time.
	maxAnswers = 4
	// answerSize is where an answer to a query is cut into another message. A response to a request must
	// fit in one packet, so it lacks what exceeds responseSize.
	answerSize   = 600
	responseSize = 1200
	// maxChildEntries leaves room in a packet for more than the Child Table TLV.
	maxChildEntries = 300
)

// macCounters names the counters behind the fields of the MAC Counters TLV. The link does not count
// unicast and broadcast apart, so all frames are given as unicast.
var macCounters = [...][]string{
	{"mac_rx_ignored"},
	{"mac_rx_malformed", "mac_rx_bad_mic", "mac_rx_no_key", "mac_rx_weak_security", "mac_rx_unknown_neighbor"},
	{"mac_tx_channel_busy"},
	{"mac_rx_frames"},
	nil,
	{"mac_rx_duplicate", "mac_rx_replayed"},
	{"mac_tx_frames"},
	nil,
	{"mac_tx_queue_full", "mac_tx_stale"},
}

// answers is the state of the diagnostics that others ask of this node.
type answers struct {
	running int
	// zero holds the MAC counters at their last reset.
	zero [len(macCounters)]uint32
}

func (n *Node) setUpAnswers() {
	n.tmf.Handle(pathDiagGet, n.serveDiagGet)
	n.tmf.Handle(pathDiagQuery, n.serveDiagQuery)
	n.tmf.Handle(pathDiagReset, func(r *coap.Request) {
		if kinds, _ := tlv.List(r.Payload).Find(diag.TypeList); slices.Contains(kinds, diag.TypeMACCounters) {
			n.answers.zero = n.macCounts()
		}
		r.Respond(coap.Changed, nil)
	})
}

// askedTypes returns each type that a request names, once.
func (n *Node) askedTypes(r *coap.Request) (kinds []uint8, ok bool) {
	list, ok := tlv.List(r.Payload).Find(diag.TypeList)
	if !ok {
		n.refuseMalformed(r)
	}
	for _, kind := range list {
		if !slices.Contains(kinds, kind) {
			kinds = append(kinds, kind)
		}
	}
	return kinds, ok
}

func (n *Node) serveDiagGet(r *coap.Request) {
	kinds, ok := n.askedTypes(r)
	if !ok || !r.Confirmable {
		return
	}
	var response tlv.List
	for _, kind := range kinds {
		if longer := n.appendDiagnostic(response, kind); len(longer) <= responseSize {
			response = longer
		} else {
			n.count.answersCut.Inc()
		}
	}
	r.Respond(coap.Changed, response)
}

func (n *Node) serveDiagQuery(r *coap.Request) {
	kinds, ok := n.askedTypes(r)
	if !ok {
		return
	}
	if n.answers.running == maxAnswers {
		n.count.answersBusy.Inc()
		return
	}
	if r.Confirmable {
		r.Respond(coap.Changed, nil)
	}
	var head, tlvs tlv.List
	if id, found := tlv.List(r.Payload).U16(diag.TypeQueryID); found {
		head = head.AppendU16(diag.TypeQueryID, id)
	}
	for _, kind := range kinds {
		tlvs = n.appendDiagnostic(tlvs, kind)
	}
	var delay time.Duration
	if r.To.IsMulticast() {
		delay = n.jitter(time.Second)
	}
	n.answers.running++
	to := r.From.Addr()
	n.env.Loop.After(delay, func() { n.sendAnswers(to, diag.Split(head, tlvs, answerSize)) })
}

// sendAnswers sends each message once the one before has arrived.
func (n *Node) sendAnswers(to netip.Addr, messages []tlv.List) {
	n.tmf.Post(coap.Message{To: managementPortOf(to), Path: pathDiagAnswer, Payload: messages[0]}, func(_ coap.Response, err error) {
		if err == nil && len(messages) > 1 {
			n.sendAnswers(to, messages[1:])
		} else {
			n.answers.running--
		}
	})
}

// appendDiagnostic adds nothing for a type that is unknown, or does not apply to this node.
func (n *Node) appendDiagnostic(l tlv.List, kind uint8) tlv.List {
	const stack = "brd"
	switch kind {
	case diag.TypeExt:
		return l.Append(kind, n.config.Ext[:])
	case diag.TypeRLOC16:
		return l.AppendU16(kind, n.rloc)
	case diag.TypeMode:
		return l.AppendU8(kind, n.mode().Byte())
	case diag.TypeLeader:
		return l.Append(kind, n.leaderData().Bytes())
	case diag.TypeNetworkData:
		return l.Append(kind, n.netdata.Data().Bytes(false))
	case diag.TypeAddresses:
		return l.Append(kind, diag.AppendAddresses(nil, n.allAddresses()))
	case diag.TypeMACCounters:
		var value []byte
		for i, count := range n.macCounts() {
			value = binary.BigEndian.AppendUint32(value, count-n.answers.zero[i])
		}
		return l.Append(kind, value)
	case diag.TypeChannelPages:
		return l.AppendU8(kind, 0)
	case diag.TypeVersion:
		return l.AppendU16(kind, threadVersion)
	case diag.TypeVendorName, diag.TypeStackVersion:
		return l.Append(kind, []byte(stack))
	}
	switch {
	case kind == diag.TypeTimeout && n.sleepy():
		return l.AppendU32(kind, seconds(childTimeout))
	case kind == diag.TypeConnectivity && n.full():
		return l.Append(kind, n.connectivity().Bytes())
	case kind == diag.TypeRoute && n.full():
		return l.Append(kind, n.routes.Route().Bytes())
	case n.routing():
		return n.appendNeighbors(l, kind)
	default:
		return l
	}
}

// appendNeighbors adds the tables of a router. Those with a TLV for each entry end with an empty one.
func (n *Node) appendNeighbors(l tlv.List, kind uint8) tlv.List {
	children := slices.DeleteFunc(n.children.all(), func(p *peer) bool { return !p.verified })
	switch kind {
	case diag.TypeChildTable:
		var value []byte
		for _, p := range children[:min(len(children), maxChildEntries)] {
			value = diag.AppendChildEntry(value, diag.ChildEntry{ID: p.rloc & childIDMask, Mode: p.mode, Quality: p.LinkQuality()}, p.TimeoutSeconds)
		}
		if len(children) > maxChildEntries {
			n.count.answersCut.Inc()
		}
		return l.Append(kind, value)
	case diag.TypeMaxChildTimeout:
		var longest uint32
		for _, p := range children {
			longest = max(longest, p.TimeoutSeconds)
		}
		if len(children) == 0 {
			return l
		}
		return l.AppendU32(kind, longest)
	case diag.TypeChild:
		for _, p := range children {
			l = l.Append(kind, n.childReport(p).Bytes())
		}
	case diag.TypeChildAddresses:
		for _, p := range children {
			if len(p.addresses) > 0 {
				l = l.Append(kind, diag.AppendAddresses(binary.BigEndian.AppendUint16(nil, p.rloc), p.addresses))
			}
		}
	case diag.TypeRouterNeighbor:
		for _, p := range n.routers.all() {
			l = l.Append(kind, n.neighborReport(p).Bytes())
		}
	default:
		return l
	}
	return l.Append(kind, nil)
}

func (n *Node) neighborReport(p *peer) diag.Neighbor {
	s := p.Stats()
	return diag.Neighbor{
		RLOC16: p.rloc, Ext: p.Ext(), Version: p.version, ConnectedSeconds: seconds(n.now() - p.since),
		Margin: p.Margin(), RSSI: p.RSSI(),
		FrameErrors: uint16(0xffff * uint64(s.FailedFrames) / max(uint64(s.Frames)+uint64(s.FailedFrames), 1)),
	}
}

func (n *Node) childReport(p *peer) diag.Child {
	const tenSymbols = 160 * time.Microsecond
	s := p.Stats()
	c := diag.Child{
		Neighbor: n.neighborReport(p), Mode: p.mode, TimeoutSeconds: p.TimeoutSeconds, AgeSeconds: seconds(n.now() - p.heard()),
		Queued: uint16(s.Queued), CSLPeriod: uint16(s.CSLPeriod / tenSymbols),
		CSLTimeoutSeconds: p.CSLTimeoutSeconds, CSLChannel: p.CSLChannel,
	}
	if p.Sleepy() {
		c.SupervisionSeconds = p.SupervisionSeconds
	}
	return c
}

func (n *Node) macCounts() (counts [len(macCounters)]uint32) {
	values := n.env.Stats.Values()
	for i, names := range macCounters {
		for _, name := range names {
			counts[i] += uint32(values[name])
		}
	}
	return counts
}

func (n *Node) allAddresses() []netip.Addr {
	all := append(slices.Clone(n.own.routable), n.meshLocalEID(), n.locator(n.rloc), n.own.linkLocal)
	if n.role == roleLeader {
		all = append(all, n.locator(firstALOC))
	}
	return all
}
