// Package tlv reads and writes the type-length-value lists that MLE, Thread's management messages and
// datasets are made of. Each of them numbers its types in its own way.
package tlv

import (
	"encoding/binary"
	"iter"

	"github.com/brd-mesh/brd/internal/wire"
)

// extended in the length byte says that a length of 16 bits follows.
const extended = 0xff

// List is a sequence of TLVs as on the wire. The values that it hands out share its bytes.
type List []byte

func next(r *wire.Reader) (kind uint8, value []byte, ok bool) {
	kind = r.U8()
	length := int(r.U8())
	if length == extended {
		length = int(r.U16())
	}
	value = r.Bytes(length)
	return kind, value, r.Err() == nil
}

// Valid reports whether the last TLV ends where the list does.
func (l List) Valid() bool {
	r := wire.NewReader(l)
	for r.Len() > 0 {
		next(&r)
	}
	return r.Err() == nil
}

// All yields each type with its value, up to the first TLV that is cut short.
func (l List) All() iter.Seq2[uint8, []byte] {
	return func(yield func(uint8, []byte) bool) {
		for r := wire.NewReader(l); r.Len() > 0; {
			if kind, value, ok := next(&r); !ok || !yield(kind, value) {
				return
			}
		}
	}
}

// Find returns the value of the first TLV of a type.
func (l List) Find(kind uint8) (value []byte, found bool) {
	for k, v := range l.All() {
		if k == kind {
			return v, true
		}
	}
	return nil, false
}

// Has reports whether there is a TLV of a type.
func (l List) Has(kind uint8) bool {
	_, found := l.Find(kind)
	return found
}

// Fixed returns the first size bytes of a value, and takes a shorter value for a missing one. A
// longer one is fine, because later versions of Thread add fields at the end.
func (l List) Fixed(kind uint8, size int) (value []byte, found bool) {
	if v, ok := l.Find(kind); ok && len(v) >= size {
		return v[:size:size], true
	}
	return nil, false
}

// U8 returns a value of one byte.
func (l List) U8(kind uint8) (value uint8, found bool) {
	v, found := l.number(kind, 1)
	return uint8(v), found
}

// U16 returns a value of 16 bits in network order.
func (l List) U16(kind uint8) (value uint16, found bool) {
	v, found := l.number(kind, 2)
	return uint16(v), found
}

// U32 returns a value of 32 bits in network order.
func (l List) U32(kind uint8) (value uint32, found bool) {
	v, found := l.number(kind, 4)
	return uint32(v), found
}

func (l List) number(kind uint8, size int) (value uint64, found bool) {
	v, found := l.Fixed(kind, size)
	for _, b := range v {
		value = value<<8 | uint64(b)
	}
	return value, found
}

// Append adds a TLV, with an extended length from 255 bytes on. The value has at most 65,535 bytes.
func (l List) Append(kind uint8, value []byte) List {
	if len(value) < extended {
		l = append(l, kind, byte(len(value)))
	} else {
		l = binary.BigEndian.AppendUint16(append(l, kind, extended), uint16(len(value)))
	}
	return append(l, value...)
}

// AppendU8 adds a TLV of one byte.
func (l List) AppendU8(kind, value uint8) List {
	return append(l, kind, 1, value)
}

// AppendU16 adds a TLV of 16 bits in network order.
func (l List) AppendU16(kind uint8, value uint16) List {
	return binary.BigEndian.AppendUint16(append(l, kind, 2), value)
}

// AppendU32 adds a TLV of 32 bits in network order.
func (l List) AppendU32(kind uint8, value uint32) List {
	return binary.BigEndian.AppendUint32(append(l, kind, 4), value)
}
