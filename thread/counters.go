package thread

import "github.com/brd-mesh/brd/internal/stats"

type counters struct {
	mleSent, forwarded, roleChanges, partitionChanges, queries, multicast *stats.Counter

	mleMalformed, mleReplayed, mleUnexpected, repliesLimited, tmfMalformed *stats.Counter

	childrenFull, childAddressesFull, childrenLost, offersFull, linksLost *stats.Counter

	routerIDsRefused, partitionsEvicted, addressConflicts, prefixesIgnored *stats.Counter

	answersBusy, answersCut, surveyFull, loopbackFull *stats.Counter

	malformed, unsecured, filtered, noRoute, hopLimit, tooBig, loops *stats.Counter
}

func newCounters(s *stats.Set) counters {
	return counters{
		mleSent:          s.Counter("mle_tx_messages"),
		forwarded:        s.Counter("thread_forwarded"),
		roleChanges:      s.Counter("thread_role_changes"),
		partitionChanges: s.Counter("thread_partition_changes"),
		queries:          s.Counter("thread_address_queries"),
		multicast:        s.Counter("thread_multicast_ignored"),

		mleMalformed:   s.Counter("mle_rx_malformed"),
		mleReplayed:    s.Counter("mle_rx_replayed"),
		mleUnexpected:  s.Counter("mle_rx_wrong_response"),
		repliesLimited: s.Counter("mle_replies_limited"),
		tmfMalformed:   s.Counter("thread_management_malformed"),

		childrenFull:       s.Counter("thread_children_full"),
		childAddressesFull: s.Counter("thread_child_addresses_refused"),
		childrenLost:       s.Counter("thread_children_timed_out"),
		offersFull:         s.Counter("thread_attaching_full"),
		linksLost:          s.Counter("thread_links_lost"),

		routerIDsRefused:  s.Counter("thread_router_ids_refused"),
		partitionsEvicted: s.Counter("thread_partitions_evicted"),
		addressConflicts:  s.Counter("thread_address_conflicts"),
		prefixesIgnored:   s.Counter("thread_host_prefixes_ignored"),

		answersBusy:  s.Counter("thread_diagnostics_busy"),
		answersCut:   s.Counter("thread_diagnostics_cut"),
		surveyFull:   s.Counter("thread_survey_full"),
		loopbackFull: s.Counter("thread_loopback_full"),

		malformed: s.Counter("thread_rx_malformed"),
		unsecured: s.Counter("thread_drop_unsecured"),
		filtered:  s.Counter("thread_drop_filtered"),
		noRoute:   s.Counter("thread_drop_no_route"),
		hopLimit:  s.Counter("thread_drop_hop_limit"),
		tooBig:    s.Counter("thread_drop_too_big"),
		loops:     s.Counter("thread_drop_loop"),
	}
}
