package netdata

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// A registration that does not show in the data is repeated, at doubling intervals. The longest is
// Thread's DATA_RESUBMIT_DELAY.
const (
	firstResubmitDelay = 5 * time.Second
	lastResubmitDelay  = 300 * time.Second
)

// registration is the state of this node's own entries.
type registration struct {
	published map[string]Entries
	// as is the RLOC16 under which the leader may hold them, or noRLOC16.
	as        uint16
	timer     *loop.Timer
	exchange  *coap.Exchange
	delay     time.Duration
	notBefore time.Duration
}

func (r *registration) entries() (all Entries) {
	for _, owner := range slices.Sorted(maps.Keys(r.published)) {
		all = all.with(r.published[owner])
	}
	return all
}

// Publish replaces what one part of this node, named by owner, offers to the network. The entries
// need no RLOC16 or ID. They are registered as a later event, and again whenever the data lacks them.
// A node may offer each prefix, route and service once.
func (m *Manager) Publish(owner string, entries Entries) {
	entries = entries.offeredBy(0)
	if entries.equal(m.local.published[owner]) {
		return
	}
	if m.local.published == nil {
		m.local.published = map[string]Entries{}
	}
	m.local.published[owner] = entries
	m.registerAnew()
}

// ChildLost makes a router ask the leader to remove the entries of children that it no longer has.
func (m *Manager) ChildLost() {
	m.local.notBefore = 0
	m.checkSoon()
}

func (m *Manager) registerAnew() {
	r := &m.local
	r.exchange.Cancel()
	r.exchange, r.delay, r.notBefore = nil, 0, 0
	m.checkSoon()
}

func (m *Manager) checkSoon() { m.local.timer.Reset(0) }

// stale returns an RLOC16 whose entries this node must have removed: its former one, or a lost child's.
func (m *Manager) stale() (rloc16 uint16, found bool) {
	if former := m.local.as; former != noRLOC16 && former != m.rloc16 {
		return former, true
	}
	if threadrule.IsRouter(m.rloc16) {
		for _, server := range m.data.servers() {
			if server != m.rloc16 && routerID(server) == routerID(m.rloc16) && !m.config.HasChild(server) {
				return server, true
			}
		}
	}
	return 0, false
}

func (m *Manager) synchronize() {
	r := &m.local
	if _, attached := m.Self(); !attached || r.exchange != nil {
		return
	}
	wanted := r.entries().offeredBy(m.rloc16)
	shown := m.data.without(func(server uint16) bool { return server != m.rloc16 }).offeredBy(m.rloc16)
	gone, hasGone := m.stale()
	if !hasGone && wanted.equal(shown) {
		r.delay, r.notBefore = 0, 0
		return
	}
	if wait := r.notBefore - m.config.Loop.Now(); wait > 0 {
		r.timer.Reset(wait)
		return
	}
	m.count.registrations.Inc()
	if r.as == noRLOC16 {
		r.as = m.rloc16
	}
	if m.role == leading {
		d := m.data.clone()
		d.Entries = d.without(func(server uint16) bool { return server == m.rloc16 || hasGone && server == gone })
		m.register(d, wanted)
		m.commit(d, m.data)
		m.registered(true)
		return
	}
	value := (&Data{Entries: wanted}).encode()
	if len(value) > MaxSize {
		m.count.full.Inc()
		m.registered(false)
		return
	}
	payload := tlv.List(nil).Append(tlvNetworkData, value)
	if hasGone {
		payload = payload.AppendU16(tlvRLOC16, gone)
	}
	r.exchange = m.config.TMF.Post(coap.Message{
		To:   netip.AddrPortFrom(m.config.Locator(leaderALOC), tmfPort),
		From: m.config.Locator(m.rloc16), Path: serverDataPath, Payload: payload,
	}, func(response coap.Response, err error) { m.registered(err == nil && response.Code == coap.Changed) })
}

// registered leaves the leader's new data some time to arrive, before the node looks again.
func (m *Manager) registered(accepted bool) {
	r := &m.local
	if accepted {
		r.as = m.rloc16
	}
	r.exchange, r.delay = nil, min(max(2*r.delay, firstResubmitDelay), lastResubmitDelay)
	r.notBefore = m.config.Loop.Now() + r.delay
	m.checkSoon()
}
