package mdns

import (
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/loop"
)

const (
	firstQueryGap = time.Second // RFC 6762, section 5.2
	// Nothing refreshes the cache, so it serves only the questions that follow from an answer.
	cacheTime = 10 * time.Second
	maxCached = 1024
	// maxCachedData is what can be passed on to a mesh.
	maxCachedData = 1100
)

type querier struct {
	open    []*Question
	cache   map[string][]cached
	cached  int
	sweeper *loop.Timer
}

type cached struct {
	rr             dns.RR
	id             dnsmsg.ID
	heard, expires time.Duration
}

// Question is asked again and again until it is closed.
type Question struct {
	engine   *Engine
	question dns.Question
	key      string
	heard    func()
	timer    *loop.Timer
	gap      time.Duration
	sent     time.Duration
}

// Ask puts a question to the link, and calls heard whenever Lookup may have more for that name.
func (e *Engine) Ask(name string, kind uint16, heard func()) *Question {
	q := &Question{
		engine: e, question: dns.Question{Name: name, Qtype: kind, Qclass: dns.ClassINET}, key: dnsmsg.Key(name),
		heard: heard, gap: firstQueryGap, sent: longAgo,
	}
	q.timer = e.loop.After(0, q.send)
	e.querier.open = append(e.querier.open, q)
	return q
}

func (q *Question) send() {
	e := q.engine
	q.timer.Reset(q.gap)
	q.gap = min(2*q.gap, time.Hour)
	if e.send == nil || slices.Contains(e.out.questions, q.question) || slices.ContainsFunc(e.querier.open, func(other *Question) bool {
		return other.key == q.key && other.question.Qtype == q.question.Qtype && e.loop.Now()-other.sent < firstQueryGap
	}) {
		return
	}
	q.sent, e.out.questions = e.loop.Now(), append(e.out.questions, q.question)
	e.out.timer.Within(0)
}

// Close ends the question.
func (q *Question) Close() {
	e := q.engine
	q.timer.Stop()
	e.querier.open = slices.DeleteFunc(e.querier.open, func(other *Question) bool { return other == q })
	if !slices.ContainsFunc(e.querier.open, func(other *Question) bool { return other.key == q.key }) {
		e.out.questions = slices.DeleteFunc(e.out.questions, func(waiting dns.Question) bool { return waiting == q.question })
	}
}

// Lookup returns the records that other hosts gave of late, and then the engine's own. They must not be
// changed. It is certain if asking would bring no more, because the name's holder has spoken.
func (e *Engine) Lookup(name string, kind uint16) (records []dns.RR, certain bool) {
	key := dnsmsg.Key(name)
	for _, c := range e.querier.cache[key] {
		switch nsec, isDenial := c.rr.(*dns.NSEC); {
		case c.expires <= e.loop.Now():
		case isDenial:
			certain = certain || kind != dns.TypeANY && !slices.Contains(nsec.TypeBitMap, kind)
		case dnsmsg.Matches(c.rr, kind):
			records = append(records, c.rr)
		}
	}
	for _, r := range e.records.find(key, kind) {
		records = append(records, r.rr)
	}
	return records, certain || e.denial(key) != nil
}

// learn keeps a response that bears on an open question. Of any other, it takes only corrections.
func (e *Engine) learn(records []dns.RR) {
	if len(e.querier.open) == 0 && e.querier.cached == 0 {
		return
	}
	names := map[string]bool{}
	for _, rr := range records {
		names[dnsmsg.Key(rr.Header().Name)] = true
	}
	answered := slices.DeleteFunc(slices.Clone(e.querier.open), func(q *Question) bool { return !names[q.key] })
	for _, rr := range records {
		if key := dnsmsg.Key(rr.Header().Name); len(answered) > 0 || e.querier.cache[key] != nil {
			e.remember(key, rr)
		}
	}
	for _, q := range answered {
		if q.timer.Running() {
			q.heard()
		}
	}
}

func (e *Engine) remember(key string, rr dns.RR) {
	c, now, header, id := &e.querier, e.loop.Now(), rr.Header(), dnsmsg.Identify(rr)
	flushes := header.Class&topBit != 0 && header.Ttl > 0
	header.Class &^= topBit
	e.forget(key, func(old cached) bool { // RFC 6762, section 10.2
		return old.id == id || flushes && old.rr.Header().Rrtype == header.Rrtype && now-old.heard > time.Second
	})
	switch {
	case header.Ttl == 0:
	case c.cached == maxCached || header.Rdlength > maxCachedData:
		e.count.cacheFull.Inc()
	default:
		if c.cache == nil {
			c.cache = map[string][]cached{}
		}
		expires := now + min(time.Duration(header.Ttl)*time.Second, cacheTime)
		c.cache[key] = append(c.cache[key], cached{rr: rr, id: id, heard: now, expires: expires})
		c.cached++
		c.sweeper.Within(cacheTime)
	}
}

func (e *Engine) forget(key string, match func(cached) bool) {
	c := &e.querier
	before := len(c.cache[key])
	kept := slices.DeleteFunc(c.cache[key], match)
	if c.cached -= before - len(kept); len(kept) == 0 {
		delete(c.cache, key)
	} else {
		c.cache[key] = kept
	}
}

func (e *Engine) sweep() {
	for key := range e.querier.cache {
		e.forget(key, func(c cached) bool { return c.expires <= e.loop.Now() })
	}
	if e.querier.cached > 0 {
		e.querier.sweeper.Reset(cacheTime)
	}
}
