package mld

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/wire"
)

// ICMPv6 types (RFC 2710, section 3.1, and RFC 3810, section 5).
const (
	typeQuery    = 130
	typeReport   = 131
	typeDone     = 132
	typeReportV2 = 143
)

// Types of MLDv2's records (RFC 3810, section 5.2.12).
const (
	isInclude = iota + 1
	isExclude
	toInclude
	toExclude
	allowSources
	blockSources
)

const addrLen, routerAlertLen = 16, 8

var allRouters = netip.MustParseAddr("ff02::2")

var (
	errEnvelope = errors.New("MLD message with a bad checksum, or from beyond the link")
	errAddress  = errors.New("MLD message with a bad group, source or parent")
)

// Message is a valid MLD message of any version.
type Message struct {
	kind uint8
	from netip.Addr
	// parent is the router that a report or a done is for. The standard ones name none.
	parent netip.Addr
	// delay is a query's Maximum Response Delay.
	delay time.Duration
	// firstVersion marks a query of MLDv1.
	firstVersion bool
	// records has one item, unless the message is a general query or an MLDv2 report.
	records []record
}

// record says what has become of a listener's interest in one group. The older messages fit it too.
type record struct {
	kind    uint8
	group   netip.Addr
	sources []netip.Addr
}

// Is reports whether a packet has the type of an MLD message.
func Is(p ip6.Packet) bool {
	message, ok := p.ICMP()
	return ok && (message[0] >= typeQuery && message[0] <= typeDone || message[0] == typeReportV2)
}

// Parse decodes a packet for which Is holds. A kernel reports from the unspecified address until it has
// another (RFC 3590, section 4).
func Parse(p ip6.Packet) (Message, error) {
	if src := p.Src(); !Is(p) || !p.ChecksumOK(p.Upper()) || p.HopLimit() != 1 || !src.IsLinkLocalUnicast() && !src.IsUnspecified() {
		return Message{}, errEnvelope
	}
	body, _ := p.ICMP()
	m, r := Message{kind: body[0], from: p.Src()}, wire.NewReader(body[4:])
	switch m.kind {
	case typeQuery:
		m.readQuery(&r)
	case typeReportV2:
		m.readRecords(&r)
	default:
		m.readPair(&r)
	}
	if r.Err() != nil {
		return Message{}, r.Err()
	}
	return m, m.checkAddresses()
}

// readQuery takes both versions (RFC 3810, section 8.1).
func (m *Message) readQuery(r *wire.Reader) {
	milliseconds := uint32(r.U16())
	r.Skip(2)
	asked := record{group: r.Addr()}
	if m.firstVersion = r.Len() == 0; !m.firstVersion {
		if milliseconds >= 1<<15 { // a floating-point number (section 5.1.3)
			milliseconds = (milliseconds&0xfff | 0x1000) << (milliseconds>>12&7 + 3)
		}
		r.Skip(2)
		asked.sources = readSources(r, r.U16())
	}
	m.delay = time.Duration(milliseconds) * time.Millisecond
	if !asked.group.IsUnspecified() {
		m.records = []record{asked}
	}
}

func (m *Message) readRecords(r *wire.Reader) {
	r.Skip(2)
	for left := r.U16(); left > 0 && r.Err() == nil; left-- {
		kind, auxiliary, sources := r.U8(), r.U8(), r.U16()
		m.records = append(m.records, record{kind: kind, group: r.Addr(), sources: readSources(r, sources)})
		r.Skip(4 * int(auxiliary))
	}
}

func readSources(r *wire.Reader, count uint16) (sources []netip.Addr) {
	for ; count > 0 && r.Err() == nil; count-- {
		sources = append(sources, r.Addr())
	}
	return sources
}

// readPair takes MLDv1's report or done, which the source and the parent may follow.
func (m *Message) readPair(r *wire.Reader) {
	r.Skip(4)
	pair := record{kind: allowSources, group: r.Addr(), sources: []netip.Addr{{}}}
	if m.kind == typeDone {
		pair.kind = blockSources
	}
	if r.Len() == 2*addrLen {
		if source := r.Addr(); !source.IsUnspecified() {
			pair.sources[0] = source
		}
		m.parent = r.Addr()
	}
	m.records = []record{pair}
}

func (m *Message) checkAddresses() error {
	if m.parent.IsMulticast() {
		return errAddress
	}
	for _, r := range m.records {
		if r.group.As16()[0] != 0xff {
			return errAddress
		}
		for _, source := range r.sources {
			if source.IsMulticast() || source.IsUnspecified() {
				return errAddress
			}
		}
	}
	return nil
}

// IsStandardReport reports whether the message is a listener's that names no parent, so that any router
// in range could take it.
func (m Message) IsStandardReport() bool { return m.kind != typeQuery && !m.parent.IsValid() }

// joins returns the sources that the record asks for, with the zero address for all. Excluded sources
// are left to the listener to drop, as in RFC 5790.
func (r record) joins() []netip.Addr {
	switch r.kind {
	case isExclude, toExclude:
		return []netip.Addr{{}}
	case isInclude, toInclude, allowSources:
		return r.sources
	}
	return nil
}

// leaves reports whether the record gives up a source of its group.
func (r record) leaves(source netip.Addr) bool {
	listed := slices.Contains(r.sources, source)
	return r.kind == blockSources && listed || r.kind == toInclude && !listed || r.kind == toExclude && source.IsValid()
}

// beginICMP starts a message, with the hop limit and the Router Alert option of RFC 2710, section 3.
func beginICMP(src, dst netip.Addr, kind uint8) []byte {
	const routerAlert, padN, longest = 5, 1, 104
	b := ip6.Append(make([]byte, 0, longest), src, dst, ip6.ProtoHopByHop, 1)
	return append(b, ip6.ProtoICMP, 0, routerAlert, 2, 0, 0, padN, 0, kind, 0, 0, 0)
}

// begin goes on with the fields of MLDv1.
func begin(src, dst netip.Addr, kind uint8, delay time.Duration, group netip.Addr) []byte {
	b := binary.BigEndian.AppendUint16(beginICMP(src, dst, kind), uint16(min(delay.Milliseconds(), 1<<15-1)))
	return ip6.AppendAddr(append(b, 0, 0), group)
}

func finish(b []byte) ip6.Packet {
	p := ip6.Finish(b)
	p.SetChecksum()
	return p
}

// buildQuery makes a general query for the zero pair. It has MLDv2's form, which hosts of both versions
// take, and which leaves those of the second their sources.
func buildQuery(src, dst netip.Addr, pair Pair, delay time.Duration, t timing) ip6.Packet {
	b := begin(src, dst, typeQuery, delay, pair.Group)
	b = append(b, uint8(min(t.robustness, 7)), uint8(min(t.queryInterval/time.Second, 127)), 0, 0)
	if pair.Source.IsValid() {
		b[len(b)-1] = 1
		b = ip6.AppendAddr(b, pair.Source)
	}
	return finish(b)
}

func buildPair(src, dst netip.Addr, kind uint8, pair Pair, parent netip.Addr) ip6.Packet {
	return finish(ip6.AppendAddr(ip6.AppendAddr(begin(src, dst, kind, 0, pair.Group), pair.Source), parent))
}
