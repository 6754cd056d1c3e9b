// Package resolve finds the routing locator behind an endpoint identifier: it is Thread's address
// cache, with the packets that wait for an answer. It sends nothing itself.
package resolve

import (
	"container/list"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const (
	// maxKnown bounds the addresses that have answered at some time, and maxUnknown the others. They
	// are kept apart so that a scan of the prefix cannot push a real node out.
	maxKnown   = 4096
	maxUnknown = 1024
	// forgetTime keeps the addresses that are out of use from piling up.
	forgetTime = 24 * time.Hour

	// A query floods the mesh, so few run at once. Known addresses have as many again.
	maxQueries = 4
	// maxWaiting bounds the packets held for unknown addresses, and again for known ones.
	maxWaiting        = 64
	maxWaitingPerNode = 8

	// queryTimeout is Thread's. It also bounds the wait for a turn to ask.
	queryTimeout = 3 * time.Second
	// Nobody acknowledges a flood, so a query is repeated once, unless so many are open that it may be a scan.
	repeatAfter = 1200 * time.Millisecond
	// Thread's first pause is 15 s. That is long for a device that was only just switched on.
	firstPause = 2 * time.Second
	maxPause   = 120 * time.Second
)

// Handler does what a cache needs done. It may call the cache.
type Handler interface {
	Query(target netip.Addr)
	// Resolved and Unresolved hand back a packet that was held.
	Resolved(packet []byte, rloc uint16)
	Unresolved(packet []byte)
}

type state uint8

const (
	idle state = iota
	inLine
	asking
	lastChance // asking, past the time for a repeat
	resolved
)

type entry struct {
	target netip.Addr
	state  state
	class  *class
	place  *list.Element
	rloc   uint16
	used   time.Duration

	// owner and age are those of the best notification so far, if notified.
	notified bool
	owner    [8]byte
	age      uint32

	// deadline ends the state, or the pause of an idle entry.
	deadline, pause time.Duration
	packets         [][]byte
}

// class is the known or the unknown addresses.
type class struct {
	limit int
	// entries has the one last used in front.
	entries list.List
	// open holds the entries that are neither idle nor resolved, the oldest first.
	open    []*entry
	waiting int
}

// Cache maps addresses to RLOC16s.
type Cache struct {
	loop           *loop.Loop
	handler        Handler
	entries        map[netip.Addr]*entry
	known, unknown class
	timer          *loop.Timer

	evicted, queueFull, unanswered *stats.Counter
}

// New returns an empty cache.
func New(l *loop.Loop, set *stats.Set, h Handler) *Cache {
	c := &Cache{
		loop: l, handler: h, entries: map[netip.Addr]*entry{},
		evicted:    set.Counter("thread_address_cache_evicted"),
		queueFull:  set.Counter("thread_address_queue_full"),
		unanswered: set.Counter("thread_address_unanswered"),
	}
	c.known.limit, c.unknown.limit = maxKnown, maxUnknown
	c.timer = l.NewTimer(c.advance)
	return c
}

// Lookup returns where an address is, if that is known.
func (c *Cache) Lookup(target netip.Addr) (rloc uint16, found bool) {
	e := c.entries[target]
	if e == nil || e.state != resolved {
		return 0, false
	}
	c.use(e)
	return e.rloc, true
}

// Hold keeps a copy of a packet for an address that Lookup did not find, and has it asked for.
func (c *Cache) Hold(target netip.Addr, packet []byte) {
	e, k, now := c.entries[target], &c.unknown, c.loop.Now()
	if e != nil {
		k = e.class
	}
	switch {
	case e != nil && e.state == idle && now < e.deadline:
		c.handler.Unresolved(packet)
		return
	case k.waiting >= maxWaiting || e != nil && len(e.packets) >= maxWaitingPerNode:
		c.queueFull.Inc()
		return
	case e == nil:
		e = c.add(target, k)
	}
	c.use(e)
	e.packets = append(e.packets, slices.Clone(packet))
	k.waiting++
	if e.state == idle {
		if now-e.deadline > maxPause {
			e.pause = 0 // nobody has wanted it for long
		}
		e.state, e.deadline = inLine, now+queryTimeout
		k.open = append(k.open, e)
		c.timer.Within(0)
	}
}

func (c *Cache) add(target netip.Addr, k *class) *entry {
	e := &entry{target: target}
	c.entries[target] = e
	c.place(e, k)
	return e
}

func (c *Cache) use(e *entry) {
	e.used = c.loop.Now()
	e.class.entries.MoveToFront(e.place)
}

func (c *Cache) place(e *entry, k *class) {
	e.class, e.place, e.used = k, k.entries.PushFront(e), c.loop.Now()
	oldest := k.entries.Back().Value.(*entry)
	if e.used-oldest.used <= forgetTime {
		if k.entries.Len() <= k.limit {
			return
		}
		c.evicted.Inc()
	}
	k.entries.Remove(oldest.place)
	c.queueFull.Add(len(c.close(oldest, idle)))
	delete(c.entries, oldest.target)
}

// close ends an entry's query, if it has one, and returns its packets.
func (c *Cache) close(e *entry, next state) [][]byte {
	packets, k := e.packets, e.class
	if i := slices.Index(k.open, e); i >= 0 {
		k.open = slices.Delete(k.open, i, i+1)
		c.timer.Within(0)
	}
	k.waiting -= len(packets)
	e.state, e.packets = next, nil
	return packets
}

// advance gives up what is overdue, and starts the queries whose turn it is.
func (c *Cache) advance() {
	now := c.loop.Now()
	for _, k := range [...]*class{&c.known, &c.unknown} {
		running := 0
		for _, e := range slices.Clone(k.open) {
			switch {
			case e.state == idle || e.state == resolved:
				continue // the handler has settled it meanwhile
			case e.state == inLine && running < maxQueries:
				e.state, e.deadline = asking, now+repeatAfter
				c.handler.Query(e.target)
			case e.state == asking && e.deadline <= now:
				e.state, e.deadline = lastChance, now+queryTimeout-repeatAfter
				if len(k.open) < maxQueries {
					c.handler.Query(e.target)
				}
			case e.deadline <= now:
				c.giveUp(e)
				continue
			}
			running++
			c.timer.Within(e.deadline - now)
		}
	}
}

func (c *Cache) giveUp(e *entry) {
	if e.state == inLine {
		c.queueFull.Add(len(c.close(e, idle)))
		return
	}
	c.unanswered.Inc()
	e.pause = min(max(2*e.pause, firstPause), maxPause)
	e.deadline = c.loop.Now() + e.pause
	for _, packet := range c.close(e, idle) {
		c.handler.Unresolved(packet)
	}
}

// Snoop notes where a packet from an address came from.
func (c *Cache) Snoop(target netip.Addr, rloc uint16) {
	e := c.entries[target]
	if e == nil {
		e = c.add(target, &c.known)
	}
	if c.use(e); e.state != resolved || e.rloc != rloc {
		e.notified = false
		c.settle(e, rloc)
	}
}

// Notify takes an Address Notification: the device whose mesh-local IID is owner has the address, and
// was heard at rloc age seconds ago. It reports a conflict if another device has claimed the same.
func (c *Cache) Notify(target netip.Addr, rloc uint16, owner [8]byte, age uint32) (conflict bool) {
	e := c.entries[target]
	if e == nil {
		return false
	}
	if e.state == resolved && e.notified && (owner != e.owner || age >= e.age) {
		return owner != e.owner
	}
	e.notified, e.owner, e.age = true, owner, age
	c.settle(e, rloc)
	return false
}

func (c *Cache) settle(e *entry, rloc uint16) {
	packets := c.close(e, resolved)
	e.rloc, e.pause, e.deadline = rloc, 0, 0
	if e.class != &c.known {
		e.class.entries.Remove(e.place)
		c.place(e, &c.known)
	}
	for _, packet := range packets {
		c.handler.Resolved(packet, rloc)
	}
}

// Forget makes the next packet for an address ask anew.
func (c *Cache) Forget(target netip.Addr) {
	if e := c.entries[target]; e != nil && e.state == resolved {
		e.state = idle
	}
}

// ForgetAt forgets each address whose RLOC16 is gone.
func (c *Cache) ForgetAt(gone func(rloc uint16) bool) {
	for place := c.known.entries.Front(); place != nil; place = place.Next() {
		if e := place.Value.(*entry); e.state == resolved && gone(e.rloc) {
			e.state = idle
		}
	}
}

// Retry ends every pause, as more of the mesh has come within reach.
func (c *Cache) Retry() {
	for _, e := range c.entries {
		if e.state == idle {
			e.pause, e.deadline = 0, 0
		}
	}
}

// Stop drops the packets that wait.
func (c *Cache) Stop() {
	for _, e := range slices.Concat(c.known.open, c.unknown.open) {
		c.close(e, idle)
	}
	c.timer.Stop()
}
