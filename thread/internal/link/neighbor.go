package link

import (
	"time"

	"github.com/brd-mesh/brd/mac"
)

// Neighbor is the link's state for a parent, child or router.
type Neighbor struct {
	// Owner is for the node above: its own record of this neighbour.
	Owner any

	link    *Link
	removed bool
	ext     mac.ExtAddr
	short   mac.ShortAddr

	trusted  bool // SetCounter was called
	sequence uint32
	// The least frame counters that are fresh. Acknowledgements may overtake frames, so they have their own.
	counter, ackCounter uint32

	lastHeard time.Duration
	signal    signal
	failures  int
	stats     NeighborStats
	lastSent  uint64 // the order of the last frame to it

	sleepy      bool
	supervision time.Duration
	csl         csl
	mailbox     *mailbox // from the first SetSleepy on
}

// NeighborStats is for display.
type NeighborStats struct {
	// Frames were acknowledged, and FailedFrames ran out of attempts.
	Frames, FailedFrames uint32
	// Queued packets wait for a sleepy child; Dropped ones were refused, grew too old or went unacknowledged.
	Queued  int
	Dropped uint32
	// CSLPeriod is 0 unless the child is synchronized.
	CSLPeriod time.Duration
}

// AddNeighbor returns the neighbour with that address, which is new if there was none, or nil if there are
// too many. A new one is awake and has no short address, and its secured frames are refused until SetCounter.
func (l *Link) AddNeighbor(ext mac.ExtAddr) *Neighbor {
	if n := l.neighbors[ext.Addr()]; n != nil {
		return n
	}
	if l.known == maxNeighbors {
		l.count.neighborsFull.Inc()
		return nil
	}
	n := &Neighbor{link: l, ext: ext, short: mac.NoShortAddr, lastHeard: l.loop.Now()}
	l.neighbors[ext.Addr()] = n
	l.known++
	return n
}

// Neighbor returns the neighbour with that short or extended address, or nil.
func (l *Link) Neighbor(addr mac.Addr) *Neighbor { return l.neighbors[addr] }

// Remove forgets the neighbour, and drops what waits for its poll. Its methods stay harmless.
func (n *Neighbor) Remove() {
	if n.removed {
		return
	}
	l := n.link
	n.removed = true
	n.unlistShort()
	delete(l.neighbors, n.ext.Addr())
	l.known--
	n.tend()
	if l.polling.parent == n {
		l.SetPolling(nil, 0)
	}
}

// Ext returns the extended address.
func (n *Neighbor) Ext() mac.ExtAddr { return n.ext }

// Addr returns the short address if there is one, or else the extended one.
func (n *Neighbor) Addr() mac.Addr {
	if n.short != mac.NoShortAddr {
		return n.short.Addr()
	}
	return n.ext.Addr()
}

// SetShort sets the short address. Another neighbour that had it loses it.
func (n *Neighbor) SetShort(short mac.ShortAddr) {
	if short = min(short, mac.NoShortAddr); n.removed || short == n.short {
		return
	}
	if other := n.link.neighbors[short.Addr()]; other != nil {
		other.SetShort(mac.NoShortAddr)
	}
	n.unlistShort()
	if n.short = short; short != mac.NoShortAddr {
		n.link.neighbors[short.Addr()] = n
	}
	n.expectEitherAddress()
}

func (n *Neighbor) unlistShort() { delete(n.link.neighbors, n.short.Addr()) }

// SetCounter accepts secured frames from this key sequence and frame counter on. Call it with the
// Link-layer Frame Counter TLV of a message that answers a challenge.
func (n *Neighbor) SetCounter(sequence, counter uint32) {
	n.trusted, n.sequence, n.counter, n.ackCounter = true, sequence, counter, counter
	n.lastSent = 0 // it may have restarted, and would take an old frame's counter for a replay
	n.expectEitherAddress()
}

// AdvanceSequence notes an authentic MLE message of a key sequence. If that is higher than the
// neighbour's, its frame counter begins anew.
func (n *Neighbor) AdvanceSequence(sequence uint32) {
	if sequence > n.sequence {
		n.sequence, n.counter, n.ackCounter = sequence, 0, 0
	}
}

// Sequence returns the highest key sequence that the neighbour has used, in a frame or as told above.
func (n *Neighbor) Sequence() uint32 { return n.sequence }

// Heard notes an authentic MLE message that came in an unsecured frame, for LastHeard and the link margin.
// The link itself notes secured frames and polls.
func (n *Neighbor) Heard(rssi int8) {
	n.lastHeard = n.link.loop.Now()
	n.signal.add(rssi, n.link.abilities.Sensitivity)
}

// LastHeard returns the loop's time of the last authentic frame, poll or Heard. An acknowledgement counts
// only if it is secured or answers a poll.
func (n *Neighbor) LastHeard() time.Duration { return n.lastHeard }

// RSSI returns the average signal strength in dBm.
func (n *Neighbor) RSSI() int8 { return n.signal.rssi() }

// Margin returns the average link margin in dB.
func (n *Neighbor) Margin() uint8 { return n.signal.margin }

// LinkQuality returns the incoming link quality, 0 to 3, with hysteresis.
func (n *Neighbor) LinkQuality() uint8 { return n.signal.quality }

// Failures returns how many frames in a row have run out of attempts.
func (n *Neighbor) Failures() int { return n.failures }

// Stats returns the neighbour's counts.
func (n *Neighbor) Stats() NeighborStats {
	s := n.stats
	if n.mailbox != nil {
		s.Queued = n.mailbox.queue.Packets()
	}
	if n.synchronized() {
		s.CSLPeriod = n.csl.period
	}
	return s
}

// transmitted ends a frame. It comes last in an event, because the handler may do anything.
func (n *Neighbor) transmitted(acked bool) {
	if n == nil || n.removed {
		return
	}
	if acked {
		n.failures = 0
		n.stats.Frames++
	} else {
		n.failures++
		n.stats.FailedFrames++
	}
	n.link.handler.Transmitted(n, acked)
}
