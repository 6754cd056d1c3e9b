package rpl

import (
	"encoding/binary"
	"net/netip"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mhcl"
)

// dis solicits DIOs (section 6.2).
type dis struct {
	extended bool
	// The predicates of a Solicited Information option (section 6.7.9).
	predicates uint8
	wanted     dodagID
	version    sequence
}

const (
	matchVersion  = 0x80
	matchInstance = 0x40
	matchDODAG    = 0x20
)

func parseDIS(b []byte) (dis, error) {
	r := wire.NewReader(b)
	m := dis{extended: r.U8()&flagExtended != 0}
	r.Skip(1)
	err := eachOption(&r, func(kind uint8, value wire.Reader) error {
		if kind == optionSolicited {
			m.wanted.instance, m.predicates = value.U8(), value.U8()
			m.wanted.root, m.version = value.Addr(), sequence(value.U8())
		}
		return value.Err()
	})
	return m, err
}

// append leaves out the predicates, which brd never sends.
func (m dis) append(b []byte) []byte {
	return append(b, bitIf(m.extended, flagExtended), 0)
}

func (m dis) matches(d *dodag) bool {
	return (m.predicates&matchVersion == 0 || m.version == d.version) &&
		(m.predicates&matchInstance == 0 || m.wanted.instance == d.instance) &&
		(m.predicates&matchDODAG == 0 || m.wanted.root == d.root)
}

// dio advertises a DODAG and the sender's rank in it (section 6.3). A zero config or prefix stands for
// an absent option.
type dio struct {
	dodag
	rank      rank
	dtsn      sequence
	extended  bool
	strategy  mhcl.Strategy
	multicast Multicast
}

const (
	dioGrounded      = 0x80
	prefixAutonomous = 0x40
)

func parseDIO(b []byte) (dio, error) {
	r := wire.NewReader(b)
	var m dio
	m.instance, m.version, m.rank = r.U8(), sequence(r.U8()), rank(r.U16())
	kind := r.U8()
	m.grounded, m.mop, m.preference = kind&dioGrounded != 0, kind>>3&7, kind&7
	m.dtsn = sequence(r.U8())
	if flags := r.U8(); flags&flagExtended != 0 {
		m.extended, m.multicast = true, Multicast(flags&flagsMulticast>>multicastShift)
		if strategy := mhcl.Strategy(flags & flagsStrategy); strategy <= mhcl.Aggregate {
			m.strategy = strategy
		}
	}
	r.Skip(1)
	m.root = r.Addr()
	err := eachOption(&r, func(kind uint8, value wire.Reader) error {
		switch kind {
		case optionConfig:
			return m.config.parse(value)
		case optionPrefix:
			return m.parsePrefix(value)
		}
		return nil
	})
	return m, err
}

// parse reads a DODAG Configuration option (section 6.7.6).
func (c *dodagConfig) parse(r wire.Reader) error {
	c.flags, c.doublings, c.intervalMin, c.redundancy = r.U8(), r.U8(), r.U8(), r.U8()
	c.maxRankIncrease, c.minHopRankIncrease, c.ocp = rank(r.U16()), rank(r.U16()), r.U16()
	r.Skip(1)
	c.defaultLifetime, c.lifetimeUnit = r.U8(), r.U16()
	if r.Err() == nil && (c.minHopRankIncrease == 0 || c.defaultLifetime == 0 || c.lifetimeUnit == 0) {
		return errConfig
	}
	return r.Err()
}

// parsePrefix keeps the first Prefix Information option that yields an address (section 6.7.10).
func (m *dio) parsePrefix(r wire.Reader) error {
	bits, flags, valid := r.U8(), r.U8(), r.U32()
	r.Skip(8)
	address := r.Addr()
	if bits == 64 && flags&prefixAutonomous != 0 && valid > 0 && !m.prefix.IsValid() {
		if prefix := netip.PrefixFrom(address, 64).Masked(); prefix.Addr().IsGlobalUnicast() {
			m.prefix = prefix
		}
	}
	return r.Err()
}

func (m dio) append(b []byte) []byte {
	b = binary.BigEndian.AppendUint16(append(b, m.instance, uint8(m.version)), uint16(m.rank))
	b = append(b, bitIf(m.grounded, dioGrounded)|m.mop<<3|m.preference, uint8(m.dtsn))
	b = ip6.AppendAddr(append(b, bitIf(m.extended, flagExtended|uint8(m.multicast)<<multicastShift|uint8(m.strategy)), 0), m.root)
	if c := m.config; c.known() {
		b = append(b, optionConfig, 14, c.flags, c.doublings, c.intervalMin, c.redundancy)
		for _, field := range [...]uint16{
			uint16(c.maxRankIncrease), uint16(c.minHopRankIncrease), c.ocp, uint16(c.defaultLifetime), c.lifetimeUnit,
		} {
			b = binary.BigEndian.AppendUint16(b, field)
		}
	}
	if m.prefix.IsValid() {
		const validAndPreferredForEver = 1<<64 - 1
		b = binary.BigEndian.AppendUint64(append(b, optionPrefix, 30, 64, prefixAutonomous), validAndPreferredForEver)
		b = ip6.AppendAddr(append(b, 0, 0, 0, 0), m.prefix.Addr())
	}
	return b
}
