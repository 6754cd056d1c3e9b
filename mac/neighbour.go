package mac

import (
	"hash/crc32"
	"time"
)

const (
	// recentFrames lets a few broadcasts come between a frame and its repetition.
	recentFrames = 4

	// RIOT and Contiki-NG count frames from zero at each boot, and by the standard would be shut out for
	// good. So a counter below restartCounters is believed after restartSilence without a fresh frame.
	// The price is that such a node's frames can be replayed while it is silent, by someone who recorded
	// its first ones. brd's own cannot: they begin at firstCounter.
	restartCounters = 1024
	restartSilence  = time.Minute
)

// neighbour is what tells a sender's new frames from old ones.
type neighbour struct {
	nextCounter uint32 // the least that is fresh
	lastFresh   time.Duration
	recent      [recentFrames]arrival // newest first
}

// arrival identifies a frame. The sequence number alone comes round within two seconds.
type arrival struct {
	seq      uint8
	checksum uint32
	until    time.Duration
}

func arrivalOf(f *Frame, now time.Duration) arrival {
	return arrival{seq: f.Seq, checksum: crc32.ChecksumIEEE(f.Payload), until: now + duplicateWindow}
}

func (n *neighbour) repeats(a arrival) bool {
	for _, earlier := range n.recent {
		if earlier.seq == a.seq && earlier.checksum == a.checksum && a.until-earlier.until < duplicateWindow {
			return true
		}
	}
	return false
}

func (n *neighbour) remember(a arrival) {
	copy(n.recent[1:], n.recent[:])
	n.recent[0] = a
}

func (n *neighbour) restarted(counter uint32, now time.Duration) bool {
	return counter < restartCounters && now-n.lastFresh >= restartSilence
}
