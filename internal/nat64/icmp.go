package nat64

import (
	"slices"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
)

// The types of errors (RFC 792 and RFC 4443).
const (
	unreachable4, timeExceeded4, badParameter4          = 3, 11, 12
	unreachable6, tooBig6, timeExceeded6, badParameter6 = 1, 2, 3, 4
)

const (
	icmpHeaderLen = 8
	// The most that an error may quote (RFC 1812, section 4.3.2.3; RFC 4443, section 2.4 (c)).
	maxQuote4 = 576 - header4Len - icmpHeaderLen
	maxQuote6 = mesh.MTU - ip6.HeaderLen - icmpHeaderLen
)

// problem is the type, code and parameter of an error, which both versions of ICMP lay out alike.
type problem = ip6.Problem

var (
	prohibited6          = problem{Type: unreachable6, Code: 1}
	portUnreachable6     = problem{Type: unreachable6, Code: 4}
	hostUnreachable4     = problem{Type: unreachable4, Code: 1}
	fragmentationNeeded4 = problem{Type: unreachable4, Code: 4, Parameter: MTU}
)

// Where each byte of one header lies in the other, or -1 (RFC 7915, figures 3 and 6).
var (
	fieldIn6 = slices.Concat([]int{0, 1, 4, 4, -1, -1, -1, -1, 7, 6, -1, -1}, slices.Repeat([]int{8}, 4), slices.Repeat([]int{24}, 4))
	fieldIn4 = slices.Concat([]int{0, 1, -1, -1, 2, 2, 9, 8}, slices.Repeat([]int{12}, 16), slices.Repeat([]int{16}, 16))
)

// problemIn6 translates the header of an ICMPv4 error (RFC 7915, section 4.2).
func problemIn6(m []byte) (problem, bool) {
	const nextHeaderAt = 6
	switch kind, code, pointer := m[0], m[1], int(m[4]); {
	case kind == timeExceeded4:
		return problem{Type: timeExceeded6, Code: code}, true
	case kind == badParameter4 && (code == 0 || code == 2) && pointer < len(fieldIn6):
		return ip6.BadField(fieldIn6[pointer]), fieldIn6[pointer] >= 0
	case kind != unreachable4:
		return problem{}, false
	}
	switch m[1] {
	case 0, 1, 5, 6, 7, 8, 11, 12:
		return ip6.NoRoute, true
	case 2:
		return problem{Type: badParameter6, Code: 1, Parameter: nextHeaderAt}, true
	case 3:
		return portUnreachable6, true
	case 4:
		return ip6.TooBig, true // 1280 is both the least and the most for a mesh
	case 9, 10, 13, 15:
		return prohibited6, true
	default:
		return problem{}, false
	}
}

// problemIn4 translates the header of an ICMPv6 error (RFC 7915, section 5.2).
func problemIn4(m []byte) (problem, bool) {
	unreachableCodes := [...]uint8{1, 10, 1, 1, 3}
	switch kind, code, pointer := m[0], m[1], be.Uint32(m[4:]); {
	case kind == unreachable6 && int(code) < len(unreachableCodes):
		return problem{Type: unreachable4, Code: unreachableCodes[code]}, true
	case kind == unreachable6 && code == ip6.SourceRouteFailed.Code:
		return hostUnreachable4, true
	case kind == tooBig6:
		return fragmentationNeeded4, true
	case kind == timeExceeded6:
		return problem{Type: timeExceeded4, Code: code}, true
	case kind == badParameter6 && code == 0 && pointer < uint32(len(fieldIn4)):
		return problem{Type: badParameter4, Parameter: uint32(fieldIn4[pointer]) << 24}, fieldIn4[pointer] >= 0
	case kind == badParameter6 && code == 1:
		return problem{Type: unreachable4, Code: 2}, true
	default:
		return problem{}, false
	}
}

// quote4 returns the packet within an ICMPv4 error, without the extensions behind it (RFC 4884).
func quote4(m []byte) []byte {
	quote := m[icmpHeaderLen:]
	if size := 4 * int(m[5]); size > 0 && size < len(quote) {
		return quote[:size]
	}
	return quote
}

// appendError adds an error with the addresses, class and hop limit of header.
func appendError(b []byte, header datagram, p problem, quote []byte) []byte {
	limit := maxQuote6
	if header.proto = ip6.ProtoICMP; header.src.Is4() {
		header.proto, limit = protoICMP4, maxQuote4
	}
	quote = quote[:min(len(quote), limit)]
	header.length = icmpHeaderLen + len(quote)
	b = append(be.AppendUint32(append(header.appendHeader(b), p.Type, p.Code, 0, 0), p.Parameter), quote...)
	m := b[len(b)-header.length:]
	be.PutUint16(m[2:], ^ip6.Fold(header.pseudoSum()+ip6.Sum(m)))
	return b
}

// errorFromMesh passes on an error about a packet of a session. It renews nothing (RFC 5508, REQ-6).
func (t *Translator) errorFromMesh(d *datagram) {
	p, translatable := problemIn4(d.payload)
	if !translatable {
		t.count.unsupported.Inc()
		return
	}
	inner, ok := parse6(d.payload[icmpHeaderLen:], true)
	if s := t.quotedSession(d, &inner, ok, toNode); s != nil {
		t.quote = inner.appendAs(t.quote[:0], toNode, t.outerEnd(s), s.remote.Addr(), 0)
		header := datagram{src: t.config.Address, dst: s.remote.Addr(), class: d.class, hopLimit: d.hopLimit, id: uint32(t.nextID())}
		t.to4 = appendError(t.to4[:0], header, p, t.quote)
		t.sendToHost()
	}
}

// errorFromHost is errorFromMesh for the other direction.
func (t *Translator) errorFromHost(d *datagram) {
	p, translatable := problemIn6(d.payload)
	if !translatable {
		t.count.unsupported.Inc()
		return
	}
	inner, ok := parse4(quote4(d.payload), true)
	if s := t.quotedSession(d, &inner, ok, fromNode); s != nil {
		node := s.binding.node.end
		t.quote = inner.appendAs(t.quote[:0], fromNode, node, t.embed(s.remote.Addr()), 0)
		header := datagram{src: t.embed(d.src), dst: node.Addr(), class: d.class, hopLimit: d.hopLimit}
		t.to6 = appendError(t.to6[:0], header, p, t.quote)
		t.sendToMesh()
	}
}

// quotedSession returns the session that an error is about, or counts why there is none.
func (t *Translator) quotedSession(outer, inner *datagram, parsed bool, way direction) *session {
	f, hasFlow := inner.flow(way)
	if !parsed || !hasFlow || !outer.checksumOK() || inner.src != outer.dst {
		t.count.malformed.Inc()
		return nil
	}
	s := t.table.find(f)
	if s == nil {
		t.count.noSession.Inc()
	}
	return s
}
