package rpl

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mhcl"
)

// The control messages are ICMPv6 messages of one type (RFC 6550, section 6).
const (
	icmpRPL = 155

	codeDIS    = 0
	codeDIO    = 1
	codeDAO    = 2
	codeDAOAck = 3
)

// Option types (section 6.7).
const (
	optionPad1      = 0
	optionConfig    = 4
	optionTarget    = 5
	optionTransit   = 6
	optionSolicited = 7
	optionPrefix    = 8
)

// flagExtended, in the Flags field of a DIS, DIO or DAO, says that the sender takes what brd sends
// only to its like; docs/rpl.md has the list. It is a bit and not an option because Contiki-NG's RPL
// Lite drops a DIO with an unknown option, while every stack ignores these bits and clears them.
const flagExtended = 0x10

// flagsStrategy, in the Flags field of an extended DIO, holds the MHCL strategy below the sender.
const flagsStrategy = 0x03

// flagsMulticast, beside it, holds the way of multicast.
const flagsMulticast, multicastShift = 0x0c, 2

var (
	errPrefixLength = errors.New("prefix length does not fit")
	errConfig       = errors.New("DODAG configuration with a zero rank increase or lifetime")
)

var allRPLNodes = netip.MustParseAddr("ff02::1a")

// eachOption calls parse with a reader over each option's value, and skips what it leaves unread.
func eachOption(r *wire.Reader, parse func(kind uint8, value wire.Reader) error) error {
	for r.Len() > 0 {
		kind := r.U8()
		if kind == optionPad1 {
			continue
		}
		value := r.Bytes(int(r.U8()))
		if r.Err() != nil {
			break
		}
		if err := parse(kind, wire.NewReader(value)); err != nil {
			return err
		}
	}
	return r.Err()
}

func bitIf(set bool, bit uint8) uint8 {
	if set {
		return bit
	}
	return 0
}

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

// dao advertises destinations towards the root (section 6.4).
type dao struct {
	dodagID  // the root is optional
	wantsAck bool
	extended bool
	sequence sequence
	paths    []path
}

// path is a Target option with its Transit Information (sections 6.7.7 and 6.7.8).
type path struct {
	target   netip.Prefix
	sequence sequence
	// lifetime is in the DODAG's units; noPath withdraws the target.
	lifetime uint8
	parent   netip.Addr // optional in storing mode
}

const (
	noPath           = 0
	infiniteLifetime = 0xff

	// onlyPath is the Path Control of a node with one parent (section 9.9).
	onlyPath = 0x80

	daoWantsAck = 0x80
	daoHasRoot  = 0x40
	ackHasRoot  = 0x80
)

// parseDAO reuses the storage of paths. A target without transit information is left out; of several
// transits for one target, the first counts.
func parseDAO(b []byte, paths []path) (dao, error) {
	r := wire.NewReader(b)
	m := dao{paths: paths[:0]}
	m.instance = r.U8()
	flags := r.U8()
	m.wantsAck, m.extended = flags&daoWantsAck != 0, flags&flagExtended != 0
	r.Skip(1)
	m.sequence = sequence(r.U8())
	if flags&daoHasRoot != 0 {
		m.root = r.Addr()
	}
	complete := 0
	err := eachOption(&r, func(kind uint8, value wire.Reader) error {
		switch kind {
		case optionTarget:
			target, err := parseTarget(value)
			m.paths = append(m.paths, path{target: target})
			return err
		case optionTransit:
			value.Skip(2)
			transit := path{sequence: sequence(value.U8()), lifetime: value.U8()}
			if value.Len() > 0 {
				transit.parent = value.Addr()
			}
			for ; complete < len(m.paths); complete++ {
				transit.target = m.paths[complete].target
				m.paths[complete] = transit
			}
		}
		return value.Err()
	})
	m.paths = m.paths[:complete]
	return m, err
}

func parseTarget(r wire.Reader) (netip.Prefix, error) {
	r.Skip(1)
	bits := int(r.U8())
	if bits > 128 {
		return netip.Prefix{}, errPrefixLength
	}
	var address [16]byte
	r.Copy(address[:(bits+7)/8])
	return netip.PrefixFrom(netip.AddrFrom16(address), bits).Masked(), r.Err()
}

func (m dao) append(b []byte) []byte {
	flags := bitIf(m.wantsAck, daoWantsAck) | bitIf(m.root.IsValid(), daoHasRoot) | bitIf(m.extended, flagExtended)
	b = append(b, m.instance, flags, 0, uint8(m.sequence))
	if m.root.IsValid() {
		b = ip6.AppendAddr(b, m.root)
	}
	for _, p := range m.paths {
		// Always 16 bytes, which section 6.7.7 allows: RIOT and Wireshark take no other size.
		b = ip6.AppendAddr(append(b, optionTarget, 18, 0, uint8(p.target.Bits())), p.target.Addr())
		b = append(b, optionTransit, 4+bitIf(p.parent.IsValid(), 16), 0, onlyPath, uint8(p.sequence), p.lifetime)
		if p.parent.IsValid() {
			b = ip6.AppendAddr(b, p.parent)
		}
	}
	return b
}

// daoAck answers a DAO (section 6.5).
type daoAck struct {
	dodagID  // the root is optional
	sequence sequence
	status   uint8
}

const (
	statusAccepted = 0
	statusRefused  = 128 // and all above
)

func parseDAOAck(b []byte) (daoAck, error) {
	r := wire.NewReader(b)
	var m daoAck
	m.instance = r.U8()
	flags := r.U8()
	m.sequence, m.status = sequence(r.U8()), r.U8()
	if flags&ackHasRoot != 0 {
		m.root = r.Addr()
	}
	return m, r.Err()
}

func (m daoAck) append(b []byte) []byte {
	b = append(b, m.instance, bitIf(m.root.IsValid(), ackHasRoot), uint8(m.sequence), m.status)
	if m.root.IsValid() {
		b = ip6.AppendAddr(b, m.root)
	}
	return b
}
