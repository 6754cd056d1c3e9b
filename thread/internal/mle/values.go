package mle

import (
	"encoding/binary"
	"iter"
	"net/netip"

	"github.com/brd-mesh/brd/internal/wire"
)

// Mode is what a device can do and wants to know.
type Mode uint8

// The bits of a mode.
const (
	FullData   Mode = 0x01
	FullDevice Mode = 0x02
	RxOn       Mode = 0x08
)

// Byte returns the mode as it is sent, with the bit that once asked for secure data requests.
func (m Mode) Byte() uint8 { return uint8(m) | 0x04 }

// Newer compares two counters that wrap at 256 (RFC 1982).
func Newer(a, than uint8) bool { return int8(a-than) > 0 }

// Leader is the Leader Data TLV: which partition, and how new its network data is.
type Leader struct {
	Partition              uint32
	Weight                 uint8
	Version, StableVersion uint8
	RouterID               uint8
}

// Bytes returns the TLV's value.
func (l Leader) Bytes() []byte {
	return append(binary.BigEndian.AppendUint32(nil, l.Partition), l.Weight, l.Version, l.StableVersion, l.RouterID)
}

// Connectivity is what a would-be parent says of its place in the mesh.
type Connectivity struct {
	// Priority is 1, 0 or -1.
	Priority int8
	// Links counts the neighbouring routers by link quality, from 1 to 3.
	Links                         [4]uint8
	LeaderCost, Sequence, Routers uint8
	// BufferBytes and BufferPackets say what it keeps for each sleepy child.
	BufferBytes   uint16
	BufferPackets uint8
}

func readConnectivity(r *wire.Reader) Connectivity {
	c := Connectivity{Priority: int8(r.U8()) >> 6, BufferBytes: 1280, BufferPackets: 1}
	if c.Priority < -1 {
		c.Priority = 0 // reserved
	}
	c.Links[3], c.Links[2], c.Links[1] = r.U8(), r.U8(), r.U8()
	c.LeaderCost, c.Sequence, c.Routers = r.U8(), r.U8(), r.U8()
	if r.Len() > 0 {
		c.BufferBytes, c.BufferPackets = r.U16(), r.U8()
	}
	return c
}

// Bytes returns the TLV's value.
func (c Connectivity) Bytes() []byte {
	b := []byte{byte(c.Priority << 6), c.Links[3], c.Links[2], c.Links[1], c.LeaderCost, c.Sequence, c.Routers}
	return append(binary.BigEndian.AppendUint16(b, c.BufferBytes), c.BufferPackets)
}

// Registrations is the value of an Address Registration TLV.
type Registrations []byte

// Registration is one address of a child. Where Compressed is set, the prefix of a 6LoWPAN context
// stands for the upper half of Addr.
type Registration struct {
	Addr       netip.Addr
	Compressed bool
	Context    uint8
}

const compressedEntry = 0x80

func readRegistration(r *wire.Reader) Registration {
	control := r.U8()
	if control&compressedEntry == 0 {
		return Registration{Addr: r.Addr()}
	}
	var a [16]byte
	r.Copy(a[8:])
	return Registration{Addr: netip.AddrFrom16(a), Compressed: true, Context: control & 0x0f}
}

func (l Registrations) valid() bool {
	r := wire.NewReader(l)
	for r.Len() > 0 {
		readRegistration(&r)
	}
	return r.Err() == nil
}

// All yields the entries of a list that Parse has accepted.
func (l Registrations) All() iter.Seq[Registration] {
	return func(yield func(Registration) bool) {
		for r := wire.NewReader(l); r.Len() > 0; {
			if !yield(readRegistration(&r)) {
				return
			}
		}
	}
}

// Append adds an entry.
func (l Registrations) Append(r Registration) Registrations {
	a := r.Addr.As16()
	if r.Compressed {
		return append(append(l, compressedEntry|r.Context), a[8:]...)
	}
	return append(append(l, 0), a[:]...)
}
