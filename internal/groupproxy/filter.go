package groupproxy

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
)

// maxFilterPairs keeps a filter within the memory that old kernels allow a socket. With more, the
// filter passes every group beyond the link.
const maxFilterPairs = 300

// Offsets for a filter's loads: into the IPv6 packet, or to what the kernel knows of it (SKF_AD_*).
const (
	atNextHeader = 6
	atSourceEnd  = 20
	atGroup      = 24
	atGroupEnd   = 36
	atMLDType    = ip6.HeaderLen + 8

	ancillary    = 1<<32 - 0x1000
	atProtocol   = ancillary + 0
	atPacketType = ancillary + 4
	atHasVLAN    = ancillary + 48
)

const (
	accept   = 1 << 16 // bytes
	reject   = 0
	mldQuery = 130
)

type filter []unix.SockFilter

func (f *filter) add(code uint16, k uint32) { *f = append(*f, unix.SockFilter{Code: code, K: k}) }

func (f *filter) load(size uint16, offset uint32) { f.add(unix.BPF_LD|unix.BPF_ABS|size, offset) }

// branch skips so many instructions if the comparison holds, and so many if it does not.
func (f *filter) branch(comparison uint16, k uint32, ifTrue, ifFalse uint8) {
	*f = append(*f, unix.SockFilter{Code: unix.BPF_JMP | comparison, K: k, Jt: ifTrue, Jf: ifFalse})
}

func (f *filter) returnIf(value, verdict uint32) {
	f.branch(unix.BPF_JEQ, value, 0, 1)
	f.add(unix.BPF_RET, verdict)
}

func (f *filter) require(comparison uint16, value uint32) {
	f.branch(comparison, value, 1, 0)
	f.add(unix.BPF_RET, reject)
}

func lastWord(a netip.Addr) uint32 {
	bytes := a.As16()
	return binary.BigEndian.Uint32(bytes[12:])
}

// filterFor returns the classic BPF program that passes MLD queries and the pairs' packets. It compares only
// the ends of the addresses, so it may pass a few others.
func filterFor(pairs []mesh.Pair) (f filter) {
	f.load(unix.BPF_W, atProtocol)
	f.require(unix.BPF_JEQ, unix.ETH_P_IPV6)
	f.load(unix.BPF_B, atGroup)
	f.require(unix.BPF_JEQ, 0xff)
	f.load(unix.BPF_W, atHasVLAN) // such a frame belongs to another interface
	f.require(unix.BPF_JEQ, 0)
	f.load(unix.BPF_W, atPacketType)
	f.returnIf(unix.PACKET_OTHERHOST, reject)
	f.load(unix.BPF_B, atNextHeader)
	f.branch(unix.BPF_JEQ, ip6.ProtoHopByHop, 0, 3)
	f.load(unix.BPF_B, atMLDType)
	f.returnIf(mldQuery, accept)
	f.load(unix.BPF_B, atGroup+1)
	f.add(unix.BPF_ALU|unix.BPF_AND, 0x0f)
	f.require(unix.BPF_JGT, ip6.RealmScope)
	if len(pairs) > maxFilterPairs {
		f.add(unix.BPF_RET, accept)
		return f
	}

	f.load(unix.BPF_W, atSourceEnd)
	f.add(unix.BPF_MISC|unix.BPF_TAX, 0)
	f.load(unix.BPF_W, atGroupEnd)
	for _, pair := range pairs {
		if !pair.Source.IsValid() {
			f.returnIf(lastWord(pair.Group), accept)
		}
	}
	// Shifted, so that sources and groups with small numbers do not cancel out.
	f.add(unix.BPF_ALU|unix.BPF_MUL, groupFactor)
	f.add(unix.BPF_ALU|unix.BPF_XOR|unix.BPF_X, 0)
	for _, pair := range pairs {
		if pair.Source.IsValid() {
			f.returnIf(lastWord(pair.Group)*groupFactor^lastWord(pair.Source), accept)
		}
	}
	f.add(unix.BPF_RET, reject)
	return f
}

const groupFactor = 1<<16 + 1
