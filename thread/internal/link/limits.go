package link

import (
	"time"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/mac"
)

// These are brd's choices, except where they name OpenThread.
const (
	// maxNeighbors holds 511 children, the routers, and devices that are attaching.
	maxNeighbors = 1024

	// The radio repeats a frame at once; the link repeats that after a pause in which others get their
	// turn. Together they make OpenThread's 16 attempts.
	directRetries = 3
	directRounds  = 4
	maxDeferrals  = 8

	// pollWindow is how long OpenThread's children stay awake for an announced frame.
	pollWindow = 100 * time.Millisecond
	// A frame for a sleepy child gets polledRounds polls, and after cslRounds windows it waits for those.
	polledRetries = 2
	polledRounds  = 4
	cslRounds     = 4

	// counterGuard is skipped when a radio may have used frame counters without saying so.
	counterGuard = 4096
	// maxBroken is how many forwarded datagrams are remembered to have lost a fragment.
	maxBroken = 16
)

// The limits are for mac.Data and mac.Control.
var (
	directLimits = mac.QueueLimits{
		Frames: [...]int{256, 128},
		Wait:   [...]time.Duration{5 * time.Second, 5 * time.Second},
	}
	// Each sleepy child has a queue of its own, for three packets of 1280 bytes. Data outlasts the default
	// timeout of 240 s. MLE, such as new network data, waits for a child that polls far more rarely.
	sleepyLimits = mac.QueueLimits{
		Frames:     [...]int{48, 32},
		Wait:       [...]time.Duration{5 * time.Minute, 24 * time.Hour},
		DropOldest: true,
	}
)

// counters share their names with those of package mac where they mean the same.
type counters struct {
	// Transmissions, by how they ended.
	tx [mac.TxAborted + 1]*stats.Counter
	// Packets that were refused or given up.
	txInvalid, txNoKey, txQueueFull, txStale, txUndelivered, txDeferredOut *stats.Counter
	sleepyFull, sleepyStale, sleepyRemoved                                 *stats.Counter

	rxOK, rxMalformed, rxIgnored, rxDuplicate, rxWeakSecurity *stats.Counter
	rxNoKey, rxBadMIC, rxReplayed, rxStranger, rxBadAck       *stats.Counter

	forwarded, noRoute, hopsExceeded, forwardTooBig, forwardBroken *stats.Counter
	polls, pollsLate, pollsSent, supervisions                      *stats.Counter
	cslFrames, cslLost, neighborsFull                              *stats.Counter
}

func newCounters(set *stats.Set) counters {
	return counters{
		tx: [...]*stats.Counter{
			mac.TxOK:          set.Counter("mac_tx_frames"),
			mac.TxNoAck:       set.Counter("mac_tx_no_ack"),
			mac.TxChannelBusy: set.Counter("mac_tx_channel_busy"),
			mac.TxAborted:     set.Counter("mac_tx_aborted"),
		},
		txInvalid:      set.Counter("mac_tx_invalid"),
		txNoKey:        set.Counter("mac_tx_no_key"),
		txQueueFull:    set.Counter("mac_tx_queue_full"),
		txStale:        set.Counter("mac_tx_stale"),
		txUndelivered:  set.Counter("mac_tx_undelivered"),
		txDeferredOut:  set.Counter("mac_tx_access_failed"),
		sleepyFull:     set.Counter("thread_sleepy_queue_full"),
		sleepyStale:    set.Counter("thread_sleepy_stale"),
		sleepyRemoved:  set.Counter("thread_sleepy_removed"),
		rxOK:           set.Counter("mac_rx_frames"),
		rxMalformed:    set.Counter("mac_rx_malformed"),
		rxIgnored:      set.Counter("mac_rx_ignored"),
		rxDuplicate:    set.Counter("mac_rx_duplicate"),
		rxWeakSecurity: set.Counter("mac_rx_weak_security"),
		rxNoKey:        set.Counter("mac_rx_no_key"),
		rxBadMIC:       set.Counter("mac_rx_bad_mic"),
		rxReplayed:     set.Counter("mac_rx_replayed"),
		rxStranger:     set.Counter("mac_rx_unknown_neighbor"),
		rxBadAck:       set.Counter("mac_rx_bad_enhanced_ack"),
		forwarded:      set.Counter("thread_mesh_forwarded"),
		noRoute:        set.Counter("thread_mesh_no_route"),
		hopsExceeded:   set.Counter("thread_mesh_hops_exceeded"),
		forwardTooBig:  set.Counter("thread_mesh_too_big"),
		forwardBroken:  set.Counter("thread_mesh_fragment_useless"),
		polls:          set.Counter("thread_polls_received"),
		pollsLate:      set.Counter("thread_polls_unanswered"),
		pollsSent:      set.Counter("thread_polls_sent"),
		supervisions:   set.Counter("thread_supervision_frames"),
		cslFrames:      set.Counter("thread_csl_frames"),
		cslLost:        set.Counter("thread_csl_sync_lost"),
		neighborsFull:  set.Counter("thread_neighbors_full"),
	}
}
