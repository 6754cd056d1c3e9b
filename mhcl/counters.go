package mhcl

import (
	"net/netip"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/mac"
)

type counters struct {
	malformed, grants, askedUpward, exhausted, tableFull, revoked, reclaimed, registryFull *stats.Counter
}

func newCounters(s *stats.Set) counters {
	return counters{
		malformed:    s.Counter("mhcl_rx_malformed"),
		grants:       s.Counter("mhcl_grants"),
		askedUpward:  s.Counter("mhcl_asked_upward"),
		exhausted:    s.Counter("mhcl_addresses_exhausted"),
		tableFull:    s.Counter("mhcl_table_full"),
		revoked:      s.Counter("mhcl_ranges_revoked"),
		reclaimed:    s.Counter("mhcl_ranges_reclaimed"),
		registryFull: s.Counter("mhcl_registry_full"),
	}
}

// countingRouter counts the messages that a node sends, by their code.
type countingRouter struct {
	Router
	sent [codeConfirm + 1]*stats.Counter
}

func newCountingRouter(router Router, s *stats.Set) *countingRouter {
	r := &countingRouter{Router: router}
	for i, name := range []string{"request", "request_ack", "grant", "grant_ack", "report", "confirm"} {
		r.sent[codeRequest+i] = s.Counter("mhcl_tx_" + name)
	}
	return r
}

func (r *countingRouter) SendToNeighbor(to mac.ExtAddr, m Message) {
	r.sent[m.Code].Inc()
	r.Router.SendToNeighbor(to, m)
}

func (r *countingRouter) SendToRoot(m Message) bool {
	sent := r.Router.SendToRoot(m)
	if sent {
		r.sent[m.Code].Inc()
	}
	return sent
}

func (r *countingRouter) SendFromRoot(to netip.Addr, m Message) {
	r.sent[m.Code].Inc()
	r.Router.SendFromRoot(to, m)
}
