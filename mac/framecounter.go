package mac

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math"

	"github.com/brd-mesh/brd/internal/mesh"
)

const (
	counterRecord = "mac"

	// firstCounter keeps brd's frames apart from those of a node that counts from zero at each boot.
	firstCounter = 1 << 16
	// counterEnd is the first value that may not be sent (section 9.2.1).
	counterEnd = math.MaxUint32

	// A power cut wastes what was reserved, so blocks start small. They double so that a busy network
	// rarely writes, and outlasts a disk that fails for hours.
	firstCounterBlock = 1 << 16
	maxCounterBlock   = 1 << 22
)

// storedCounters is the stored record.
type storedCounters struct {
	// Unused holds, by the fingerprint of each key ever used, a counter from which on none was sent.
	Unused map[string]uint32 `json:"unused_frame_counters"`
}

// FrameCounter hands out no value twice for one key, whenever the power fails.
type FrameCounter struct {
	store       mesh.Store
	name        string
	record      storedCounters
	fingerprint string
	ready       func()

	next     uint32
	durable  uint32 // values below it may be sent
	reserved uint32 // what the store was last asked to hold
	block    uint32 // size of the latest reservation
	closed   bool
}

// LoadFrameCounter returns the counter that a record holds. It has no values until Use names a key, and
// calls ready whenever more have become available.
func LoadFrameCounter(store mesh.Store, record string, ready func()) (*FrameCounter, error) {
	c := &FrameCounter{store: store, name: record, ready: ready}
	if _, err := store.Load(record, &c.record); err != nil {
		return nil, fmt.Errorf("mac: loading the frame counter: %w", err)
	}
	if c.record.Unused == nil {
		c.record.Unused = map[string]uint32{}
	}
	return c, nil
}

// Use goes on with a key, above every value that was ever reserved for it.
func (c *FrameCounter) Use(key Key) {
	digest := sha256.Sum256(append([]byte("brd frame counter "), key[:]...))
	c.fingerprint = hex.EncodeToString(digest[:8])
	c.next = max(c.record.Unused[c.fingerprint], firstCounter)
	c.durable, c.reserved = c.next, c.next
	c.reserve(firstCounterBlock)
}

// Next returns the lowest value that is unused.
func (c *FrameCounter) Next() uint32 { return c.next }

// Available reports whether Take may be called.
func (c *FrameCounter) Available() bool { return c.next < c.durable }

// Spare returns how many values are available.
func (c *FrameCounter) Spare() uint32 { return c.durable - min(c.next, c.durable) }

func (c *FrameCounter) exhausted() bool { return c.next == counterEnd }

// Take returns the next value, which must be available.
func (c *FrameCounter) Take() uint32 {
	value := c.next
	c.SkipTo(value + 1)
	return value
}

// SkipTo counts the values below next as used.
func (c *FrameCounter) SkipTo(next uint32) {
	c.next = max(c.next, next)
	if c.next > c.reserved {
		c.reserved = c.next - 1
	}
	if c.next > c.reserved || c.reserved-c.next <= c.block/2 {
		c.reserve(min(2*c.block, maxCounterBlock))
	}
}

func (c *FrameCounter) reserve(block uint32) {
	if c.closed || c.reserved == counterEnd {
		return
	}
	fingerprint, end := c.fingerprint, c.reserved+min(block, counterEnd-c.reserved)
	c.block, c.reserved = block, end
	c.save(func() {
		if !c.closed && c.fingerprint == fingerprint {
			c.durable = max(c.durable, end)
			c.ready()
		}
	})
}

// close hands back all that is reserved but for keep more values.
func (c *FrameCounter) close(keep uint32) {
	c.closed = true
	c.durable = c.next + min(keep, c.Spare())
	c.reserved = c.durable
	c.save(nil)
}

func (c *FrameCounter) save(durable func()) {
	c.record.Unused[c.fingerprint] = c.reserved
	c.store.Save(c.name, c.record, durable)
}
