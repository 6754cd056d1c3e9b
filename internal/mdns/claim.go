package mdns

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/loop"
)

// From RFC 6762, section 8.
const (
	probes        = 3
	probeGap      = 250 * time.Millisecond
	tieBreakPause = time.Second
	conflictPause = 5 * time.Second
	announcements = 2
	announceGap   = time.Second
)

const (
	maxClaims = 16384
	// A lost name is tried again at doubling intervals, as its holder may go without a word.
	firstRetry, lastRetry = 15 * time.Second, 16 * time.Minute
)

// The reasons for which a name cannot be claimed.
var (
	ErrTaken = errors.New("brd already uses the name")
	ErrFull  = errors.New("too many names")
)

// State is how far a claim has got.
type State uint8

// The states of a claim.
const (
	// Held names are answered for.
	Held State = iota
	Probing
	// Lost names belong to another host.
	Lost
)

// Claim is a name that is to be unique on the link, with its records.
type Claim struct {
	engine  *Engine
	name    string
	changed func()
	records []dns.RR
	// live are those records while the name is held.
	live   []*record
	denial *record
	timer  *loop.Timer
	retry  time.Duration
	state  State
	// steps counts the probes or announcements that were sent in this state.
	steps    uint8
	probeDue bool
	released bool
}

// Claim reserves a name, without records as yet. changed is called, as a later event, whenever the name
// has become held or lost.
func (e *Engine) Claim(name string, changed func()) (*Claim, error) {
	key := dnsmsg.Key(name)
	if e.claims[key] != nil {
		return nil, ErrTaken
	}
	if len(e.claims) == maxClaims {
		e.count.namesFull.Inc()
		return nil, ErrFull
	}
	c := &Claim{engine: e, name: name, changed: changed}
	c.timer = e.loop.NewTimer(c.advance)
	e.claims[key] = c
	return c, nil
}

func (e *Engine) sortedClaims() []*Claim {
	return slices.SortedFunc(maps.Values(e.claims), func(a, b *Claim) int { return strings.Compare(a.name, b.name) })
}

// State returns the claim's state.
func (c *Claim) State() State { return c.state }

// Set replaces the records, which the caller must not change afterwards. Those with another name than
// the claim's are shared with other hosts. Setting the same again sends nothing.
func (c *Claim) Set(records []dns.RR) {
	if slices.EqualFunc(c.records, records, func(a, b dns.RR) bool { return dnsmsg.Identify(a) == dnsmsg.Identify(b) }) {
		return
	}
	probed := len(c.records) > 0 && c.state == Held
	c.records = records
	if probed {
		c.hold()
	} else {
		c.Probe()
	}
}

// Probe makes sure, anew, that no other host has the name.
func (c *Claim) Probe() {
	e := c.engine
	if now := e.loop.Now(); e.probeStart <= now {
		e.probeStart = now + e.loop.Between(0, probeGap)
	}
	c.probeAfter(e.probeStart - e.loop.Now())
}

func (c *Claim) probeAfter(pause time.Duration) {
	c.setLive(nil, false)
	c.state, c.steps, c.probeDue = Probing, 0, false
	if c.engine.send == nil || len(c.records) == 0 {
		c.steps, pause = probes, 0
	}
	c.timer.Reset(pause)
}

// Release gives up the name, and says goodbye for its records.
func (c *Claim) Release() {
	if !c.released {
		c.released, c.probeDue = true, false
		c.timer.Stop()
		c.setLive(nil, true)
		delete(c.engine.claims, dnsmsg.Key(c.name))
	}
}

func (c *Claim) advance() {
	switch {
	case c.state == Held:
		c.announce()
	case c.state == Lost && c.steps == 0:
		c.steps++
		c.retry = min(max(2*c.retry, firstRetry), lastRetry)
		c.timer.Reset(c.retry)
		c.changed()
	case c.state == Lost:
		c.Probe()
	case c.steps < probes:
		c.probeDue = true
		c.engine.queueProbe(c)
	default:
		c.retry = 0
		c.hold()
		c.changed()
	}
}

// probeSent starts the wait only now, as the probe may have queued behind many others.
func (c *Claim) probeSent() {
	c.probeDue = false
	c.steps++
	c.timer.Reset(probeGap)
}

func (c *Claim) hold() {
	c.state, c.steps = Held, 0
	c.setLive(c.records, true)
	c.announce()
}

func (c *Claim) announce() {
	for _, r := range c.live {
		c.engine.announce(r)
	}
	if c.steps++; c.steps < announcements && c.engine.send != nil {
		c.timer.Reset(announceGap)
	}
}

func (c *Claim) setLive(records []dns.RR, sayGoodbye bool) {
	e, old := c.engine, c.live
	c.live = make([]*record, len(records))
	for i, rr := range records {
		c.live[i] = e.records.acquire(rr, c.owns(rr))
	}
	for _, r := range old {
		if e.records.release(r) && sayGoodbye {
			e.goodbye(r)
		}
	}
	if c.denial != nil {
		c.denial.users, c.denial = 0, nil
	}
}

func (c *Claim) owns(rr dns.RR) bool { return strings.EqualFold(rr.Header().Name, c.name) }

func (c *Claim) unique() []dns.RR {
	return slices.DeleteFunc(slices.Clone(c.records), func(rr dns.RR) bool { return !c.owns(rr) })
}

// contest judges a record of this name from another host (RFC 6762, sections 8.1 and 9).
func (c *Claim) contest(rr dns.RR, id dnsmsg.ID) {
	e, kind, own := c.engine, rr.Header().Rrtype, c.unique()
	switch {
	// Other border routers go on publishing the key of a device that has moved here.
	case kind == dns.TypeNSEC || kind == dns.TypeKEY:
	case slices.ContainsFunc(own, func(o dns.RR) bool { return dnsmsg.Identify(o) == id }):
	case c.state == Probing && c.steps > 0 && len(own) > 0:
		e.count.conflicts.Inc()
		c.state, c.steps, c.probeDue = Lost, 0, false
		if e.conflicts.Allow() {
			c.timer.Reset(0)
		} else {
			c.timer.Reset(conflictPause)
		}
	case c.state == Held && slices.ContainsFunc(own, func(o dns.RR) bool { return o.Header().Rrtype == kind }):
		if e.conflicts.Allow() {
			c.Probe()
		} else {
			c.probeAfter(conflictPause)
		}
	}
}

// breakTie yields to a host that probes for the same name with later data (RFC 6762, section 8.2).
func (c *Claim) breakTie(proposed []dns.RR) {
	theirs := slices.DeleteFunc(slices.Clone(proposed), func(rr dns.RR) bool { return !c.owns(rr) })
	if c.state == Probing && slices.CompareFunc(ranked(c.unique()), ranked(theirs), bytes.Compare) < 0 {
		c.probeAfter(tieBreakPause)
	}
}

func ranked(records []dns.RR) (sorted [][]byte) {
	for _, rr := range records {
		rank := binary.BigEndian.AppendUint16(nil, rr.Header().Class&^topBit)
		sorted = append(sorted, append(binary.BigEndian.AppendUint16(rank, rr.Header().Rrtype), dnsmsg.Data(rr)...))
	}
	slices.SortFunc(sorted, bytes.Compare)
	return sorted
}
