package sixlowpan

import (
	"bytes"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

const (
	// maxReassemblies bounds the memory at about 400 kB, which is allocated as needed.
	maxReassemblies = 128
	// maxReassembliesPerSender counts by neighbour, whatever origins its mesh headers claim.
	maxReassembliesPerSender = 16
	// reassemblyTime is well below the 60 s that RFC 4944, section 5.3 allows, because a node that
	// restarts uses its tags again.
	reassemblyTime = 15 * time.Second
)

// fragment is a piece of a packet, with the headers of the first piece expanded.
type fragment struct {
	fragmentHeader
	expanded
	// src and dst are those of the mesh header if there is one, or else of the frame.
	src, dst mac.Addr
	// sender is the neighbour that it came from.
	sender mac.Addr
}

// datagramKey tells which fragments belong together (RFC 4944, section 5.3).
type datagramKey struct {
	tag      uint16
	size     int
	src, dst mac.Addr
}

// datagram is a packet under reassembly.
type datagram struct {
	key    datagramKey
	sender mac.Addr
	// held counts the datagrams of the same sender, this one included.
	held     int
	deadline time.Duration
	missing  int
	checksum elidedChecksum
	// ends holds, for each unit that has arrived, where its fragment ends.
	ends  [(maxDatagram + 1) / unit]uint16
	bytes [maxDatagram]byte
}

// reassembler puts fragments together. When it is full, whoever holds the most loses the oldest.
type reassembler struct {
	loop   *loop.Loop
	timer  *loop.Timer
	active []*datagram // oldest first
	spare  []*datagram

	duplicates, overlaps, timeouts, overShare, full *stats.Counter
}

func newReassembler(l *loop.Loop, counters *stats.Set) *reassembler {
	r := &reassembler{
		loop:       l,
		duplicates: counters.Counter("sixlowpan_rx_fragment_duplicate"),
		overlaps:   counters.Counter("sixlowpan_reassembly_overlap"),
		timeouts:   counters.Counter("sixlowpan_reassembly_timeout"),
		overShare:  counters.Counter("sixlowpan_reassembly_sender_limit"),
		full:       counters.Counter("sixlowpan_reassembly_full"),
	}
	r.timer = l.NewTimer(r.expire)
	return r
}

// add takes a fragment, and returns the packet if that is now whole. It is valid until the next call.
func (r *reassembler) add(f *fragment) ([]byte, error) {
	end := f.offset + len(f.bytes)
	if len(f.bytes) == 0 || end > f.size || end < f.size && end%unit != 0 {
		return nil, errFragment
	}
	key := datagramKey{tag: f.tag, size: f.size, src: f.src, dst: f.dst}
	d := r.find(key)
	switch {
	case d == nil:
		d = r.open(key, f.sender)
	case d.repeats(f):
		r.duplicates.Inc()
		return nil, nil
	case d.overlaps(f):
		// RFC 4944, section 5.3: drop what has arrived, and begin again with this fragment.
		r.overlaps.Inc()
		r.close(d)
		d = r.open(key, f.sender)
	}
	d.store(f)
	if d.missing > 0 {
		return nil, nil
	}
	r.close(d)
	packet := d.bytes[:f.size]
	d.checksum.restore(packet)
	return packet, nil
}

func (r *reassembler) find(key datagramKey) *datagram {
	for _, d := range slices.Backward(r.active) {
		if d.key == key {
			return d
		}
	}
	return nil
}

func (r *reassembler) open(key datagramKey, sender mac.Addr) *datagram {
	r.makeRoom(sender)
	var d *datagram
	if last := len(r.spare) - 1; last >= 0 {
		d, r.spare = r.spare[last], r.spare[:last]
		clear(d.ends[:])
	} else {
		d = new(datagram)
	}
	d.key, d.sender, d.missing = key, sender, key.size
	d.deadline = r.loop.Now() + reassemblyTime
	r.active = append(r.active, d)
	r.recount(sender)
	r.timer.Within(reassemblyTime)
	return d
}

// makeRoom gives up an old datagram rather than refuse a new one: senders finish a packet before
// they begin the next, so an old one has most likely lost a fragment.
func (r *reassembler) makeRoom(sender mac.Addr) {
	var victim *datagram
	for _, d := range r.active {
		if d.sender == sender && d.held == maxReassembliesPerSender {
			r.overShare.Inc()
			r.close(d)
			return
		}
		if victim == nil || d.held > victim.held {
			victim = d
		}
	}
	if len(r.active) == maxReassemblies {
		r.full.Inc()
		r.close(victim)
	}
}

func (r *reassembler) close(d *datagram) {
	i := slices.Index(r.active, d)
	r.active = slices.Delete(r.active, i, i+1)
	r.spare = append(r.spare, d)
	r.recount(d.sender)
	if len(r.active) == 0 {
		r.timer.Stop()
	}
}

func (r *reassembler) recount(sender mac.Addr) {
	held := 0
	for _, d := range r.active {
		if d.sender == sender {
			held++
		}
	}
	for _, d := range r.active {
		if d.sender == sender {
			d.held = held
		}
	}
}

func (r *reassembler) expire() {
	for len(r.active) > 0 {
		oldest := r.active[0]
		if left := oldest.deadline - r.loop.Now(); left > 0 {
			r.timer.Reset(left)
			return
		}
		r.timeouts.Inc()
		r.close(oldest)
	}
}

// units returns the part of d.ends that f lies in.
func (d *datagram) units(f *fragment) []uint16 {
	return d.ends[f.offset/unit : (f.offset+len(f.bytes)+unit-1)/unit]
}

// repeats reports whether this very fragment has arrived before. Other bytes in the same place are
// from another packet with the same tag, and so count as an overlap.
func (d *datagram) repeats(f *fragment) bool {
	first, end := f.offset/unit, f.offset+len(f.bytes)
	return int(d.ends[first]) == end && (first == 0 || int(d.ends[first-1]) != end) &&
		bytes.Equal(d.bytes[f.offset:end], f.bytes)
}

func (d *datagram) overlaps(f *fragment) bool { return slices.Max(d.units(f)) != 0 }

func (d *datagram) store(f *fragment) {
	units := d.units(f)
	for i := range units {
		units[i] = uint16(f.offset + len(f.bytes))
	}
	d.missing -= copy(d.bytes[f.offset:], f.bytes)
	if f.offset == 0 {
		d.checksum = f.checksum
	}
}
