// Package wire reads untrusted bytes through a cursor that checks bounds in one place.
package wire

import (
	"encoding/binary"
	"errors"
	"net/netip"
)

// ErrTruncated says that a read went past the end.
var ErrTruncated = errors.New("truncated")

// Reader consumes a byte slice. A read past the end yields zero, empties the reader and sets Err.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader returns a reader at the start of b.
func NewReader(b []byte) Reader { return Reader{rest: b} }

// Err returns ErrTruncated if any read has failed.
func (r *Reader) Err() error {
	if r.failed {
		return ErrTruncated
	}
	return nil
}

// Len returns how many bytes are left.
func (r *Reader) Len() int { return len(r.rest) }

// Bytes returns the next n bytes without copying them, or nil if there are fewer.
func (r *Reader) Bytes(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.rest, r.failed = nil, true
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// Rest returns all bytes that are left.
func (r *Reader) Rest() []byte { return r.Bytes(len(r.rest)) }

// Skip passes over n bytes.
func (r *Reader) Skip(n int) { r.Bytes(n) }

// Copy fills dst.
func (r *Reader) Copy(dst []byte) { copy(dst, r.Bytes(len(dst))) }

// U8 reads one byte.
func (r *Reader) U8() uint8 { return r.fixed(1)[0] }

// U16 reads 16 bits in network order.
func (r *Reader) U16() uint16 { return binary.BigEndian.Uint16(r.fixed(2)) }

// U32 reads 32 bits in network order.
func (r *Reader) U32() uint32 { return binary.BigEndian.Uint32(r.fixed(4)) }

// U64 reads 64 bits in network order.
func (r *Reader) U64() uint64 { return binary.BigEndian.Uint64(r.fixed(8)) }

// U16LE reads 16 bits, low byte first.
func (r *Reader) U16LE() uint16 { return binary.LittleEndian.Uint16(r.fixed(2)) }

// U32LE reads 32 bits, low byte first.
func (r *Reader) U32LE() uint32 { return binary.LittleEndian.Uint32(r.fixed(4)) }

// U64LE reads 64 bits, low byte first.
func (r *Reader) U64LE() uint64 { return binary.LittleEndian.Uint64(r.fixed(8)) }

// Addr reads an IPv6 address.
func (r *Reader) Addr() netip.Addr { return netip.AddrFrom16([16]byte(r.fixed(16))) }

var zeros [16]byte

func (r *Reader) fixed(n int) []byte {
	if b := r.Bytes(n); b != nil {
		return b
	}
	return zeros[:n]
}
