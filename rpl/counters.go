package rpl

import "github.com/brd-mesh/brd/internal/stats"

type counters struct {
	// sent counts control messages by their code.
	sent [codeDAOAck + 1]*stats.Counter

	forwarded, parentChanges, localRepairs, globalRepairs *stats.Counter

	malformed, unsupportedDODAG, neighborsEvicted, routesRefused, daosRefused, daoQueueFull *stats.Counter

	noRoute, hopLimit, tooBig, loops, badSourceRoute, filtered, multicast *stats.Counter

	multicastSent, duplicates, noListener, multicastHopLimit, multicastNoParent, malformedMLD *stats.Counter
}

func newCounters(s *stats.Set) counters {
	return counters{
		sent: [...]*stats.Counter{
			codeDIS: s.Counter("rpl_tx_dis"), codeDIO: s.Counter("rpl_tx_dio"),
			codeDAO: s.Counter("rpl_tx_dao"), codeDAOAck: s.Counter("rpl_tx_dao_ack"),
		},
		forwarded:     s.Counter("rpl_forwarded"),
		parentChanges: s.Counter("rpl_parent_changes"),
		localRepairs:  s.Counter("rpl_local_repairs"),
		globalRepairs: s.Counter("rpl_global_repairs"),

		malformed:        s.Counter("rpl_rx_malformed"),
		unsupportedDODAG: s.Counter("rpl_rx_unsupported_dodag"),
		neighborsEvicted: s.Counter("rpl_neighbors_evicted"),
		routesRefused:    s.Counter("rpl_routes_refused"),
		daosRefused:      s.Counter("rpl_daos_refused_above"),
		daoQueueFull:     s.Counter("rpl_dao_queue_full"),

		noRoute:        s.Counter("rpl_drop_no_route"),
		hopLimit:       s.Counter("rpl_drop_hop_limit"),
		tooBig:         s.Counter("rpl_drop_too_big"),
		loops:          s.Counter("rpl_drop_loop"),
		badSourceRoute: s.Counter("rpl_drop_bad_source_route"),
		filtered:       s.Counter("rpl_drop_filtered"),
		multicast:      s.Counter("rpl_multicast_ignored"),

		multicastSent:     s.Counter("multicast_tx_packets"),
		duplicates:        s.Counter("multicast_rx_duplicate"),
		noListener:        s.Counter("multicast_no_listener"),
		multicastHopLimit: s.Counter("multicast_drop_hop_limit"),
		multicastNoParent: s.Counter("multicast_drop_no_parent"),
		malformedMLD:      s.Counter("mld_rx_malformed"),
	}
}
