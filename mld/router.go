package mld

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// Router learns which pairs its children want. It is always a querier, because a router with a lower
// address need not be in range of them.
type Router struct {
	config Config
	notify func(pair Pair, wanted bool)

	// groups holds the memberships, the oldest first. A pair without any is in the state No Listeners Present.
	groups      map[netip.Addr][]*membership
	pairs       map[Pair]int // counts memberships
	memberships int
	listeners   map[netip.Addr]*listener
	// everyone stands for all neighbours, where reports suppress each other.
	everyone *listener

	queries, full *stats.Counter
}

// listener is whom queries go to: one child, or ff02::1.
type listener struct {
	addr        netip.Addr
	memberships int
	query       *loop.Timer
	// startup counts the queries that follow each other quickly (RFC 2710, section 7.7).
	startup int
}

// membership is in the state Checking Listeners or else in Listeners Present.
type membership struct {
	Pair
	listener          *listener
	checking          bool
	expires           time.Duration
	timer, retransmit *loop.Timer
}

// NewRouter returns a router that calls notify when a pair gets its first listener, or loses its last.
func NewRouter(config Config, notify func(pair Pair, wanted bool)) *Router {
	config.timing = config.withDefaults()
	r := &Router{
		config: config, notify: notify,
		groups: map[netip.Addr][]*membership{}, pairs: map[Pair]int{}, listeners: map[netip.Addr]*listener{},
		queries: config.Stats.Counter("mld_tx_query"), full: config.Stats.Counter("mld_table_full"),
	}
	if config.Broadcast {
		r.everyone = r.addListener(ip6.AllNodes)
		r.everyone.startup = config.robustness
		r.everyone.query.Reset(config.Loop.Between(0, config.lastListenerQueryInterval))
	}
	return r
}

func (r *Router) addListener(addr netip.Addr) *listener {
	l := &listener{addr: addr}
	l.query = r.config.Loop.NewTimer(func() {
		r.sendQuery(l, Pair{}, r.config.queryResponseInterval)
		r.scheduleQuery(l)
	})
	r.listeners[addr] = l
	return l
}

func (r *Router) scheduleQuery(l *listener) {
	switch interval := r.config.queryInterval; {
	case l.startup > 1:
		l.startup--
		l.query.Reset(interval / 4)
	case l == r.everyone:
		l.query.Reset(interval)
	default: // children that joined together should not answer together
		l.query.Reset(r.config.Loop.Between(interval*3/4, interval))
	}
}

func (r *Router) sendQuery(l *listener, pair Pair, delay time.Duration) {
	r.queries.Inc()
	r.config.Send(buildQuery(r.config.Self, l.addr, pair, delay, r.config.timing))
}

// Receive takes a neighbour's message, and ignores queries and what is for another parent.
func (r *Router) Receive(m Message) {
	if m.kind == typeQuery || m.from.IsUnspecified() || m.parent.IsValid() && m.parent != r.config.Self {
		return
	}
	from := m.from
	if r.everyone != nil {
		from = r.everyone.addr
	}
	for _, record := range m.records {
		if !ip6.IsRoutedGroup(record.group) {
			continue
		}
		for _, source := range record.joins() {
			r.reported(Pair{Group: record.group, Source: source}, from)
		}
		for _, ms := range slices.Clone(r.groups[record.group]) {
			if ms.listener.addr == from && record.leaves(ms.Source) {
				r.done(ms)
			}
		}
	}
}

func (r *Router) reported(pair Pair, from netip.Addr) {
	var ms *membership
	for _, other := range r.groups[pair.Group] {
		if other.Pair == pair && other.listener.addr == from {
			ms = other
		}
	}
	if ms == nil {
		if r.memberships == maxMemberships || r.pairs[pair] == 0 && len(r.pairs) == maxPairs {
			r.full.Inc()
			return
		}
		ms = r.add(pair, from)
	}
	ms.checking = false
	ms.retransmit.Stop()
	r.startTimer(ms, r.config.listenerInterval())
}

func (r *Router) startTimer(ms *membership, d time.Duration) {
	ms.expires = r.config.Loop.Now() + d
	ms.timer.Reset(d)
}

func (r *Router) add(pair Pair, from netip.Addr) *membership {
	l := r.listeners[from]
	if l == nil {
		l = r.addListener(from)
		r.scheduleQuery(l)
	}
	ms := &membership{Pair: pair, listener: l}
	ms.timer = r.config.Loop.NewTimer(func() { r.remove(ms) })
	ms.retransmit = r.config.Loop.NewTimer(func() { r.ask(ms) })
	r.groups[pair.Group] = append(r.groups[pair.Group], ms)
	r.memberships++
	l.memberships++
	if r.pairs[pair]++; r.pairs[pair] == 1 {
		r.notify(pair, true)
	}
	return ms
}

// done needs to ask for other listeners only where the one that left may have spoken for them.
func (r *Router) done(ms *membership) {
	switch {
	case ms.listener != r.everyone:
		r.remove(ms)
	case !ms.checking:
		ms.checking = true
		wait := time.Duration(r.config.robustness) * r.config.lastListenerQueryInterval
		r.startTimer(ms, min(wait, ms.expires-r.config.Loop.Now()))
		r.ask(ms)
	}
}

func (r *Router) ask(ms *membership) {
	interval := r.config.lastListenerQueryInterval
	r.sendQuery(ms.listener, ms.Pair, interval)
	if r.config.Loop.Now()+interval < ms.expires {
		ms.retransmit.Reset(interval)
	}
}

func (r *Router) remove(ms *membership) {
	ms.timer.Stop()
	ms.retransmit.Stop()
	r.memberships--
	r.groups[ms.Group] = slices.DeleteFunc(r.groups[ms.Group], func(other *membership) bool { return other == ms })
	if len(r.groups[ms.Group]) == 0 {
		delete(r.groups, ms.Group)
	}
	l := ms.listener
	if l.memberships--; l.memberships == 0 && l != r.everyone {
		l.query.Stop()
		delete(r.listeners, l.addr)
	}
	if r.pairs[ms.Pair]--; r.pairs[ms.Pair] == 0 {
		delete(r.pairs, ms.Pair)
		r.notify(ms.Pair, false)
	}
}

// Forget drops the pairs of a neighbour that is no longer a child.
func (r *Router) Forget(child netip.Addr) {
	if r.listeners[child] == nil {
		return
	}
	for _, ms := range r.sorted() {
		if ms.listener.addr == child {
			r.remove(ms)
		}
	}
}

// Stop drops every pair, and ends the queries.
func (r *Router) Stop() {
	for _, ms := range r.sorted() {
		r.remove(ms)
	}
	if r.everyone != nil {
		r.everyone.query.Stop()
	}
}

func (r *Router) sorted() (all []*membership) {
	for _, group := range slices.SortedFunc(maps.Keys(r.groups), netip.Addr.Compare) {
		all = append(all, r.groups[group]...)
	}
	return all
}

// Has reports whether the pair has a listener.
func (r *Router) Has(pair Pair) bool { return r.pairs[pair] > 0 }

// Pairs returns the pairs that have listeners, sorted.
func (r *Router) Pairs() []Pair { return slices.SortedFunc(maps.Keys(r.pairs), Pair.Compare) }

// AppendListeners adds to list, once each, the link-local addresses of the children that want a packet
// from source to group. With Config.Broadcast, ff02::1 stands for them all.
func (r *Router) AppendListeners(list []netip.Addr, source, group netip.Addr) []netip.Addr {
	for _, ms := range r.groups[group] {
		if ms.Matches(source, group) && !slices.Contains(list, ms.listener.addr) {
			list = append(list, ms.listener.addr)
		}
	}
	return list
}

// Listeners is like AppendListeners, for those that have reported this very pair.
func (r *Router) Listeners(pair Pair) (list []netip.Addr) {
	for _, ms := range r.groups[pair.Group] {
		if ms.Pair == pair {
			list = append(list, ms.listener.addr)
		}
	}
	return list
}
