package commissioner

import (
	"fmt"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/commission"
)

const (
	maxEntries = 256
	maxEvents  = 256
)

// entry is a permission to join.
type entry struct {
	selector joining.Selector
	code     joining.Code
	expires  time.Duration
	timer    *loop.Timer
	guard    commission.Guard
	joined   int
}

// Add lets the devices of a selector in for some time, in place of an earlier entry for it.
func (c *Commissioner) Add(selector joining.Selector, code joining.Code, lifetime time.Duration) error {
	if !c.node.Attached() {
		return errDetached
	}
	if earlier := c.find(selector); earlier != nil {
		c.drop(earlier, joining.EventRemoved, "it was added anew")
	}
	if len(c.entries) == maxEntries {
		c.count.entriesFull.Inc()
		return fmt.Errorf("%d joiners are allowed already, which is the limit", maxEntries)
	}
	e := &entry{selector: selector, code: code}
	e.timer = c.node.Loop.NewTimer(func() {
		c.drop(e, joining.EventExpired, "")
		c.Update()
	})
	c.expireIn(e, lifetime)
	c.entries, c.cause = append(c.entries, e), ""
	c.note(joining.EventAdded, e, "", "")
	c.Update()
	return nil
}

func (c *Commissioner) expireIn(e *entry, d time.Duration) {
	e.expires = c.node.Loop.Now() + d
	e.timer.Reset(d)
}

// Remove ends an entry, and the handshakes that it has begun. It reports whether there was one. The
// commissioner may be nil.
func (c *Commissioner) Remove(selector joining.Selector) bool {
	if c == nil || c.find(selector) == nil {
		return false
	}
	c.drop(c.find(selector), joining.EventRemoved, "")
	c.Update()
	return true
}

func (c *Commissioner) find(selector joining.Selector) *entry {
	if i := slices.IndexFunc(c.entries, func(e *entry) bool { return e.selector == selector }); i >= 0 {
		return c.entries[i]
	}
	return nil
}

// entryFor returns the narrowest entry that takes a joiner, or nil.
func (c *Commissioner) entryFor(id mac.ExtAddr) (best *entry) {
	bestFit := 0
	for _, e := range c.entries {
		if fit := e.selector.Fit(id); fit > bestFit {
			best, bestFit = e, fit
		}
	}
	return best
}

func (c *Commissioner) drop(e *entry, event, detail string) {
	e.timer.Stop()
	c.entries = slices.DeleteFunc(c.entries, func(other *entry) bool { return other == e })
	for _, v := range slices.Clone(c.visits) {
		if v.entry == e {
			v.close()
		}
	}
	c.note(event, e, "", detail)
}

func (c *Commissioner) wantedSteering() commission.Steering {
	selectors := make([]joining.Selector, len(c.entries))
	for i, e := range c.entries {
		selectors[i] = e.selector
	}
	return commission.NewSteering(selectors)
}

// journal keeps the latest events.
type journal struct {
	events []datedEvent
	last   uint64
}

type datedEvent struct {
	joining.Event
	at time.Duration
}

func (c *Commissioner) note(kind string, e *entry, id, detail string) {
	j := &c.journal
	if j.last++; len(j.events) == maxEvents {
		j.events = slices.Delete(j.events, 0, 1)
	}
	event := joining.Event{Number: j.last, Kind: kind, Joiner: e.selector.String(), ID: id, Detail: detail}
	j.events = append(j.events, datedEvent{event, c.node.Loop.Now()})

	switch log := c.node.Log.With("joiner", event.Joiner); kind {
	case joining.EventAdded:
		log.Info("a joiner is allowed in")
	case joining.EventExpired, joining.EventRemoved:
		log.Info("a joiner is no longer allowed in")
	case joining.EventJoined:
		log.Info("a device has joined", "joiner_id", id, "device", detail)
	case joining.EventWrongCode:
		log.Warn("refused a device with a wrong code", "joiner_id", id)
	default:
		log.Debug("a device is joining", "joiner_id", id, "event", kind, "cause", detail)
	}
}

func (j *journal) list(now time.Duration) []joining.Event {
	events := make([]joining.Event, len(j.events))
	for i, e := range j.events {
		events[i] = e.Event
		events[i].AgeSeconds = int64((now - e.at).Seconds())
	}
	return events
}
