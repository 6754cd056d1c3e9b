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

// frameCounter hands out no value twice for one key, whenever the power fails.
type frameCounter struct {
	store       mesh.Store
	record      storedCounters
	fingerprint string
	ready       func() // called when more values have become usable

	next     uint32
	durable  uint32 // values below it may be sent
	reserved uint32 // what the store was last asked to hold
	block    uint32 // size of the latest reservation
	closed   bool
}

func newFrameCounter(store mesh.Store, key Key, ready func()) (*frameCounter, error) {
	digest := sha256.Sum256(append([]byte("brd frame counter "), key[:]...))
	c := &frameCounter{store: store, fingerprint: hex.EncodeToString(digest[:8]), ready: ready}
	if _, err := store.Load(counterRecord, &c.record); err != nil {
		return nil, fmt.Errorf("mac: loading the frame counter: %w", err)
	}
	if c.record.Unused == nil {
		c.record.Unused = map[string]uint32{}
	}
	c.next = max(c.record.Unused[c.fingerprint], firstCounter)
	c.durable, c.reserved = c.next, c.next
	c.reserve(firstCounterBlock)
	return c, nil
}

func (c *frameCounter) available() bool { return c.next < c.durable }

func (c *frameCounter) exhausted() bool { return c.next == counterEnd }

// take returns the next value, which must be available.
func (c *frameCounter) take() uint32 {
	value := c.next
	c.next++
	if c.reserved-c.next <= c.block/2 {
		c.reserve(min(2*c.block, maxCounterBlock))
	}
	return value
}

func (c *frameCounter) reserve(block uint32) {
	if c.closed || c.reserved == counterEnd {
		return
	}
	end := c.reserved + min(block, counterEnd-c.reserved)
	c.block, c.reserved = block, end
	c.save(func() {
		if !c.closed {
			c.durable = max(c.durable, end)
			c.ready()
		}
	})
}

// close hands back all that is reserved but for keep more values.
func (c *frameCounter) close(keep uint32) {
	c.closed = true
	c.durable = c.next + min(keep, c.durable-c.next)
	c.reserved = c.durable
	c.save(nil)
}

func (c *frameCounter) save(durable func()) {
	c.record.Unused[c.fingerprint] = c.reserved
	c.store.Save(counterRecord, c.record, durable)
}
