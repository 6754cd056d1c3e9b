package rpl

import (
	"net/netip"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/wire"
)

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
