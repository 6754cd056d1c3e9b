// Package diag encodes and decodes the TLVs of Thread's network diagnostics.
package diag

import (
	"encoding/binary"
	"math/bits"
	"net/netip"

	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// The types of TLV.
const (
	TypeExt             = 0
	TypeRLOC16          = 1
	TypeMode            = 2
	TypeTimeout         = 3
	TypeConnectivity    = 4
	TypeRoute           = 5
	TypeLeader          = 6
	TypeNetworkData     = 7
	TypeAddresses       = 8
	TypeMACCounters     = 9
	TypeChildTable      = 16
	TypeChannelPages    = 17
	TypeList            = 18
	TypeMaxChildTimeout = 19
	TypeVersion         = 24
	TypeVendorName      = 25
	TypeStackVersion    = 28
	TypeChild           = 29
	TypeChildAddresses  = 30
	TypeRouterNeighbor  = 31
	TypeAnswer          = 32
	TypeQueryID         = 33
)

// LastAnswer marks, in the Answer TLV, the last of the messages that answer one query.
const LastAnswer = 1 << 15

// Neighbor is what a router reports of a linked router, and of a child.
type Neighbor struct {
	RLOC16, Version  uint16
	Ext              mac.ExtAddr
	ConnectedSeconds uint32
	Margin           uint8
	RSSI             int8
	// FrameErrors is a share of 0xffff.
	FrameErrors uint16
}

func (n Neighbor) appendIdentity(b []byte) []byte {
	return binary.BigEndian.AppendUint16(append(binary.BigEndian.AppendUint16(b, n.RLOC16), n.Ext[:]...), n.Version)
}

// appendSignal gives the average for the last RSSI too, and the frames' error rate for the messages'.
func (n Neighbor) appendSignal(b []byte) []byte {
	b = append(b, n.Margin, byte(n.RSSI), byte(n.RSSI))
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, n.FrameErrors), n.FrameErrors)
}

// Bytes returns the value of a Router Neighbor TLV.
func (n Neighbor) Bytes() []byte {
	const tracksErrors = 0x80
	return n.appendSignal(binary.BigEndian.AppendUint32(n.appendIdentity([]byte{tracksErrors}), n.ConnectedSeconds))
}

// Child is the value of a Child TLV.
type Child struct {
	Neighbor
	Mode                                          mle.Mode
	TimeoutSeconds, AgeSeconds, CSLTimeoutSeconds uint32
	SupervisionSeconds, Queued                    uint16
	// CSLPeriod is in units of ten symbols, and 0 unless the child is synchronized.
	CSLPeriod  uint16
	CSLChannel uint8
}

var childFlags = [...]struct {
	mode mle.Mode
	flag uint8
}{{mle.RxOn, 0x80}, {mle.FullDevice, 0x40}, {mle.FullData, 0x20}}

// Bytes returns the TLV's value.
func (c Child) Bytes() []byte {
	const synchronized, tracksErrors = 0x10, 0x08
	flags := uint8(tracksErrors)
	for _, f := range childFlags {
		if c.Mode&f.mode != 0 {
			flags |= f.flag
		}
	}
	if c.CSLPeriod != 0 {
		flags |= synchronized
	}
	b := c.appendIdentity([]byte{flags})
	for _, seconds := range [...]uint32{c.TimeoutSeconds, c.AgeSeconds, c.ConnectedSeconds} {
		b = binary.BigEndian.AppendUint32(b, seconds)
	}
	b = c.appendSignal(binary.BigEndian.AppendUint16(b, c.SupervisionSeconds))
	b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, c.Queued), c.CSLPeriod)
	return append(binary.BigEndian.AppendUint32(b, c.CSLTimeoutSeconds), c.CSLChannel)
}

// ParseChild reads who a child is and when it was heard, and leaves the link's figures out.
func ParseChild(value []byte) (c Child, ok bool) {
	r := wire.NewReader(value)
	flags := r.U8()
	for _, f := range childFlags {
		if flags&f.flag != 0 {
			c.Mode |= f.mode
		}
	}
	c.RLOC16 = r.U16()
	r.Copy(c.Ext[:])
	c.Version, c.TimeoutSeconds, c.AgeSeconds = r.U16(), r.U32(), r.U32()
	return c, r.Err() == nil
}

// ChildEntry is an entry of a Child Table TLV.
type ChildEntry struct {
	ID   uint16
	Mode mle.Mode
	// Quality is that of the link from the child, 1 to 3. Older routers send 0.
	Quality uint8
}

// AppendChildEntry adds to the value of a Child Table TLV. The timeout is rounded up to a power of two.
func AppendChildEntry(b []byte, e ChildEntry, timeoutSeconds uint32) []byte {
	exponent := min(4+bits.Len32(max(timeoutSeconds, 1)-1), 31)
	return append(binary.BigEndian.AppendUint16(b, uint16(exponent)<<11|uint16(e.Quality)<<9|e.ID), e.Mode.Byte())
}

// ParseChildTable returns the whole entries of a Child Table TLV.
func ParseChildTable(value []byte) (entries []ChildEntry) {
	for r := wire.NewReader(value); r.Len() >= 3; {
		packed, mode := r.U16(), mle.Mode(r.U8())&(mle.RxOn|mle.FullDevice|mle.FullData)
		entries = append(entries, ChildEntry{ID: packed & 0x1ff, Mode: mode, Quality: uint8(packed >> 9 & 3)})
	}
	return entries
}

// AppendAddresses adds to the value of an address list.
func AppendAddresses(b []byte, addresses []netip.Addr) []byte {
	for _, a := range addresses {
		b = append(b, a.AsSlice()...)
	}
	return b
}

// ParseAddresses returns the whole addresses of a list.
func ParseAddresses(value []byte) (addresses []netip.Addr) {
	for r := wire.NewReader(value); r.Len() >= 16; {
		addresses = append(addresses, r.Addr())
	}
	return addresses
}

// Split cuts the TLVs that answer a query into messages of about size bytes, each with the head and
// its number.
func Split(head, tlvs tlv.List, size int) (messages []tlv.List) {
	current := append(tlv.List(nil), head...)
	for kind, value := range tlvs.All() {
		if len(current) > len(head) && len(current)+len(value) > size {
			messages = append(messages, current.AppendU16(TypeAnswer, uint16(len(messages))))
			current = append(tlv.List(nil), head...)
		}
		current = current.Append(kind, value)
	}
	return append(messages, current.AppendU16(TypeAnswer, uint16(len(messages))|LastAnswer))
}
