package mld

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const (
	// reportGap spreads the messages about many pairs, so that they do not fill the transmit queue.
	reportGap = 20 * time.Millisecond
	// handover lets the new parent's branch grow before the old one is cut.
	handover = 5 * time.Second
)

// Host tells the preferred parent which pairs this node wants, for itself or for its branch.
type Host struct {
	config Config
	parent netip.Addr
	// listening is sorted. A pair that is not in it is in the state Non-Listener.
	listening []*listening
	// unasked runs out when the parent has stopped querying, which it does once it knows of no pair.
	unasked *loop.Timer
	stopped bool

	reports, dones, full *stats.Counter
}

// listening is a pair in the state Delaying Listener while its timer runs, and else in Idle Listener.
type listening struct {
	Pair
	timer *loop.Timer
	due   time.Duration
	// repeats counts the unsolicited reports that are to follow the next one.
	repeats int
	// last is the flag which says that this host was the last to report the pair.
	last bool
}

// NewHost returns a host without a parent.
func NewHost(config Config) *Host {
	config.timing = config.withDefaults()
	h := &Host{
		config: config, reports: config.Stats.Counter("mld_tx_report"), dones: config.Stats.Counter("mld_tx_done"),
		full: config.Stats.Counter("mld_table_full"),
	}
	h.unasked = config.Loop.NewTimer(h.Refresh)
	return h
}

func (h *Host) find(pair Pair) (int, bool) {
	return slices.BinarySearchFunc(h.listening, pair, func(l *listening, p Pair) int { return l.Compare(p) })
}

// Join starts listening, unless the host does so already.
func (h *Host) Join(pair Pair) {
	i, found := h.find(pair)
	if found {
		return
	}
	if len(h.listening) == maxPairs {
		h.full.Inc()
		return
	}
	l := &listening{Pair: pair, repeats: h.config.robustness - 1}
	l.timer = h.config.Loop.NewTimer(func() { h.report(l) })
	h.listening = slices.Insert(h.listening, i, l)
	h.report(l)
}

// Leave stops listening, if the host does.
func (h *Host) Leave(pair Pair) {
	i, found := h.find(pair)
	if !found {
		return
	}
	l := h.listening[i]
	l.timer.Stop()
	if h.listening = slices.Delete(h.listening, i, i+1); len(h.listening) == 0 {
		h.unasked.Stop()
	}
	if l.last {
		h.send(typeDone, pair, h.parent)
	}
}

// SetParent moves the pairs to the router with that link-local address, or to none.
func (h *Host) SetParent(parent netip.Addr) {
	old := h.parent
	if parent == old {
		return
	}
	h.parent = parent
	for i, l := range h.listening {
		if l.last {
			h.config.Loop.After(handover+time.Duration(i)*reportGap, func() {
				if _, wanted := h.find(l.Pair); !h.stopped && (h.parent != old || !wanted) {
					h.send(typeDone, l.Pair, old)
				}
			})
		}
		l.last = false
	}
	h.Refresh()
}

// Refresh reports every pair as if it were new, to a parent that may have lost them.
func (h *Host) Refresh() {
	for i, l := range h.listening {
		l.repeats = h.config.robustness - 1
		h.startTimer(l, time.Duration(i)*reportGap)
	}
}

// Stop leaves every pair.
func (h *Host) Stop() {
	for len(h.listening) > 0 {
		h.Leave(h.listening[0].Pair)
	}
	h.stopped = true
}

// Receive takes a neighbour's message, and ignores what is not for a host.
func (h *Host) Receive(m Message) {
	switch {
	case m.kind == typeQuery && (h.config.Broadcast || m.from == h.parent):
		h.receiveQuery(m)
	case m.kind == typeReport && h.config.Broadcast && m.parent == h.parent:
		// A report to another parent does nothing for this host.
		if i, found := h.find(Pair{Group: m.records[0].group, Source: m.records[0].sources[0]}); found && h.listening[i].timer.Running() {
			l := h.listening[i]
			l.timer.Stop()
			l.last, l.repeats = false, 0
		}
	}
}

func (h *Host) receiveQuery(m Message) {
	if len(m.records) == 0 {
		h.unasked.Stop() // the first answer starts it anew
	}
	now := h.config.Loop.Now()
	for _, l := range h.listening {
		if m.asksFor(l.Pair) && (!l.timer.Running() || l.due-now > m.delay) {
			h.startTimer(l, h.config.Loop.Between(0, m.delay))
		}
	}
}

func (m Message) asksFor(pair Pair) bool {
	if len(m.records) == 0 {
		return true
	}
	r := m.records[0]
	return r.group == pair.Group && (len(r.sources) == 0 || slices.Contains(r.sources, pair.Source))
}

func (h *Host) startTimer(l *listening, delay time.Duration) {
	l.due = h.config.Loop.Now() + delay
	l.timer.Reset(delay)
}

func (h *Host) report(l *listening) {
	if !h.parent.IsValid() {
		return
	}
	h.send(typeReport, l.Pair, h.parent)
	l.last = true
	if l.repeats > 0 {
		l.repeats--
		h.startTimer(l, h.config.Loop.Between(0, h.config.unsolicitedReportInterval))
	}
	if !h.config.Broadcast {
		h.unasked.Within(h.config.queryInterval + 2*h.config.queryResponseInterval)
	}
}

func (h *Host) send(kind uint8, pair Pair, parent netip.Addr) {
	if !parent.IsValid() {
		return
	}
	dst, count := ip6.AllNodes, h.reports
	if kind == typeDone {
		dst, count = allRouters, h.dones
	}
	if !h.config.Broadcast {
		dst = parent
	}
	count.Inc()
	h.config.Send(buildPair(h.config.Self, dst, kind, pair, parent))
}
