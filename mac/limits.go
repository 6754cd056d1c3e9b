package mac

import (
	"time"

	"github.com/brd-mesh/brd/internal/stats"
)

// These are brd's choices; the standard fixes none of them.
const (
	// maxDataFrames holds a burst of ten packets of 1280 bytes at any security level.
	maxDataFrames = 256
	// maxControlFrames is room that data cannot take.
	maxControlFrames = 128
	// maxWait is how long a packet may wait for its turn, and then spend on each frame.
	maxWait = 5 * time.Second

	// maxAttempts is how often a frame goes unacknowledged before its packet is given up.
	maxAttempts = 8
	// maxDeferrals is the same for a busy channel or a fault of the radio.
	maxDeferrals = 8
	// The pause before a retry is drawn from the upper half of a growing window. The first pause outlasts
	// a full frame of a sender that this one cannot hear, and all together its burst of ten packets.
	firstRetryWindow  = 10 * time.Millisecond
	retryWindowGrowth = 3
	maxRetryWindow    = 500 * time.Millisecond

	// maxNeighbours bounds what is remembered of senders, and of next hops.
	maxNeighbours = 1024
	// duplicateWindow covers all the attempts at one frame.
	duplicateWindow = maxWait
)

// counters says what became of every frame and packet.
type counters struct {
	// Transmissions, by how they ended.
	txOK, txNoAck, txChannelBusy, txAborted *stats.Counter
	// Packets that were refused or given up.
	txInvalid, txRadioDown, txQueueFull, txStale, txUndelivered, txDeferredOut, txCounterExhausted *stats.Counter
	// Times that the queue had to wait for the store.
	txCounterWaits *stats.Counter

	rxOK, rxMalformed, rxIgnored, rxDuplicate                  *stats.Counter
	rxUnsecured, rxWeakSecurity, rxNoKey, rxBadMIC, rxReplayed *stats.Counter
	// Frames with the right key, from a node that disagrees with Config.RIOTMIC.
	rxOtherMIC *stats.Counter

	neighboursEvicted, nextHopsEvicted, neighbourRestarts *stats.Counter
}

func newCounters(set *stats.Set) counters {
	return counters{
		txOK:               set.Counter("mac_tx_frames"),
		txNoAck:            set.Counter("mac_tx_no_ack"),
		txChannelBusy:      set.Counter("mac_tx_channel_busy"),
		txAborted:          set.Counter("mac_tx_aborted"),
		txInvalid:          set.Counter("mac_tx_invalid"),
		txRadioDown:        set.Counter("mac_tx_radio_down"),
		txQueueFull:        set.Counter("mac_tx_queue_full"),
		txStale:            set.Counter("mac_tx_stale"),
		txUndelivered:      set.Counter("mac_tx_undelivered"),
		txDeferredOut:      set.Counter("mac_tx_access_failed"),
		txCounterExhausted: set.Counter("mac_tx_counter_exhausted"),
		txCounterWaits:     set.Counter("mac_tx_counter_waits"),
		rxOK:               set.Counter("mac_rx_frames"),
		rxMalformed:        set.Counter("mac_rx_malformed"),
		rxIgnored:          set.Counter("mac_rx_ignored"),
		rxDuplicate:        set.Counter("mac_rx_duplicate"),
		rxUnsecured:        set.Counter("mac_rx_unsecured"),
		rxWeakSecurity:     set.Counter("mac_rx_weak_security"),
		rxNoKey:            set.Counter("mac_rx_no_key"),
		rxBadMIC:           set.Counter("mac_rx_bad_mic"),
		rxOtherMIC:         set.Counter("mac_rx_other_mic_variant"),
		rxReplayed:         set.Counter("mac_rx_replayed"),
		neighboursEvicted:  set.Counter("mac_neighbors_evicted"),
		nextHopsEvicted:    set.Counter("mac_next_hops_evicted"),
		neighbourRestarts:  set.Counter("mac_neighbor_restarts"),
	}
}

func (c counters) dropped(_ *Packet, stale bool) {
	if stale {
		c.txStale.Inc()
	} else {
		c.txQueueFull.Inc()
	}
}
