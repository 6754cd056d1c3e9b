package netdata

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"

	"github.com/brd-mesh/brd/internal/wire"
)

// The types of TLV (section 5.18). The type byte holds one of them above the stable bit. These TLVs
// have no extended lengths.
const (
	typeHasRoute = iota
	typePrefix
	typeBorderRouter
	typeContext
	typeCommissioning
	typeService
	typeServer
)

const (
	contextCompress = 0x10
	serviceThread   = 0x80 // stands for Thread's enterprise number
	idMask          = 0x0f

	prefixFlagsMask = 0x3fff
	routeFlagsMask  = 0x3f
)

var (
	errTooLarge     = fmt.Errorf("more than %d bytes", MaxSize)
	errPrefixLength = errors.New("prefix of more than 128 bits")
)

// Parse decodes the value of a Network Data TLV, and does not keep b. TLVs of unknown types stay in
// the data's bytes, so that a router passes them on.
func Parse(b []byte) (*Data, error) {
	d := &Data{full: bytes.Clone(b)}
	err := errTooLarge
	if len(b) <= MaxSize {
		err = eachTLV(d.full, d.parseTLV)
	}
	if err != nil {
		return nil, fmt.Errorf("network data: %w", err)
	}
	d.stable = stableSubset(d.full)
	return d, nil
}

func eachTLV(b []byte, visit func(kind uint8, stable bool, value []byte) error) error {
	r := wire.NewReader(b)
	for r.Len() > 0 {
		head := r.U8()
		value := r.Bytes(int(r.U8()))
		if r.Err() != nil {
			break
		}
		if err := visit(head>>1, head&1 == 1, value); err != nil {
			return err
		}
	}
	return r.Err()
}

func (d *Data) parseTLV(kind uint8, _ bool, value []byte) error {
	switch kind {
	case typePrefix:
		return d.parsePrefix(value)
	case typeService:
		return d.parseService(value)
	case typeCommissioning:
		if d.Commissioning == nil {
			d.Commissioning = value
		}
	}
	return nil
}

// splitPrefix reads a Prefix TLV's own fields, and returns the TLVs within it.
func splitPrefix(value []byte) (domain uint8, prefix netip.Prefix, inner []byte, err error) {
	r := wire.NewReader(value)
	domain, bits := r.U8(), int(r.U8())
	if bits > 128 {
		return 0, prefix, nil, errPrefixLength
	}
	var addr [16]byte
	r.Copy(addr[:(bits+7)/8])
	return domain, netip.PrefixFrom(netip.AddrFrom16(addr), bits).Masked(), r.Rest(), r.Err()
}

// splitService reads a Service TLV's own fields, and returns the TLVs within it.
func splitService(value []byte) (s Service, inner []byte, err error) {
	r := wire.NewReader(value)
	head := r.U8()
	s = Service{ID: head & idMask, Enterprise: ThreadEnterprise}
	if head&serviceThread == 0 {
		s.Enterprise = r.U32()
	}
	s.Data = string(r.Bytes(int(r.U8())))
	return s, r.Rest(), r.Err()
}

// preferenceOf reads the top two bits. The reserved value counts as medium (RFC 4191, section 2.2).
func preferenceOf(b uint8) Preference {
	return [...]Preference{Medium, High, Medium, Low}[b>>6]
}

func (d *Data) parsePrefix(value []byte) error {
	domain, prefix, inner, err := splitPrefix(value)
	if err != nil {
		return err
	}
	return eachTLV(inner, func(kind uint8, stable bool, value []byte) error {
		r := wire.NewReader(value)
		switch kind {
		case typeBorderRouter:
			for r.Len() > 0 {
				rloc16, flags := r.U16(), r.U16()
				d.Prefixes = append(d.Prefixes, Prefix{
					Prefix: prefix, domain: domain, Stable: stable, RLOC16: rloc16,
					Flags: PrefixFlags(flags & prefixFlagsMask), Preference: preferenceOf(uint8(flags >> 8)),
				})
			}
		case typeHasRoute:
			for r.Len() > 0 {
				rloc16, flags := r.U16(), r.U8()
				d.Routes = append(d.Routes, Route{
					Prefix: prefix, domain: domain, Stable: stable, RLOC16: rloc16,
					Flags: RouteFlags(flags & routeFlagsMask), Preference: preferenceOf(flags),
				})
			}
		case typeContext:
			flags := r.U8()
			r.Skip(1) // the length, which is that of the prefix
			if id := flags & idMask; id != 0 && d.contextFor(prefix) < 0 && d.contextByID(id) < 0 {
				d.Contexts = append(d.Contexts, Context{
					Prefix: prefix, Stable: stable, ID: id, Compress: flags&contextCompress != 0,
				})
			}
		}
		return r.Err()
	})
}

func (d *Data) parseService(value []byte) error {
	s, inner, err := splitService(value)
	if err != nil {
		return err
	}
	return eachTLV(inner, func(kind uint8, stable bool, value []byte) error {
		if kind != typeServer {
			return nil
		}
		r := wire.NewReader(value)
		s.Stable, s.RLOC16, s.ServerData = stable, r.U16(), string(r.Rest())
		d.Services = append(d.Services, s)
		return r.Err()
	})
}
