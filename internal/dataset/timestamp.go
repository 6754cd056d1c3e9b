package dataset

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"strconv"
)

const ticksPerSecond = 1 << 15

// Timestamp is a dataset's version. The zero value means none, and is older than every timestamp,
// also than that of second 0. Timestamps may be compared with ==.
type Timestamp struct {
	// plusOne is one more than the bits on the air: 48 of seconds, 15 of ticks, and a flag for an
	// authoritative clock. Thread orders timestamps as those bits order as a number. All ones, which
	// OpenThread reads as none, wrap to zero.
	plusOne uint64
}

// NewTimestamp returns the timestamp with those parts.
func NewTimestamp(seconds uint64, ticks uint16, authoritative bool) Timestamp {
	bits := seconds<<16 | uint64(ticks<<1)
	if authoritative {
		bits |= 1
	}
	return Timestamp{bits + 1}
}

// ParseTimestamp reads the value of a timestamp TLV, of MeshCoP or of MLE. Too few bytes give none.
func ParseTimestamp(value []byte) Timestamp {
	if len(value) < 8 {
		return Timestamp{}
	}
	return Timestamp{binary.BigEndian.Uint64(value) + 1}
}

// Bytes returns the value of a timestamp TLV.
func (t Timestamp) Bytes() []byte { return binary.BigEndian.AppendUint64(nil, t.plusOne-1) }

// IsValid reports whether there is a timestamp.
func (t Timestamp) IsValid() bool { return t.plusOne != 0 }

// Parts undoes NewTimestamp.
func (t Timestamp) Parts() (seconds uint64, ticks uint16, authoritative bool) {
	bits := max(t.plusOne, 1) - 1
	return bits >> 16, uint16(bits) >> 1, bits&1 != 0
}

// Compare returns -1, 0 or 1 as t is older than, the same as or newer than other.
func (t Timestamp) Compare(other Timestamp) int { return cmp.Compare(t.plusOne, other.plusOne) }

// After reports whether t is newer than other.
func (t Timestamp) After(other Timestamp) bool { return t.plusOne > other.plusOne }

// Next returns a timestamp in the following second, or none if there is no such second. Its ticks
// are random, so that two nodes that make different changes at once do not give them one version.
func (t Timestamp) Next(random *rand.Rand) Timestamp {
	seconds, _, _ := t.Parts()
	if seconds == 1<<48-1 {
		return Timestamp{}
	}
	return NewTimestamp(seconds+1, uint16(random.IntN(ticksPerSecond)), false)
}

func (t Timestamp) String() string {
	if !t.IsValid() {
		return "none"
	}
	seconds, ticks, authoritative := t.Parts()
	text := strconv.FormatUint(seconds, 10)
	if ticks != 0 {
		text += "+" + strconv.Itoa(int(ticks)) + "/32768"
	}
	if authoritative {
		text += " (authoritative)"
	}
	return text
}
