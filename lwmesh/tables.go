package lwmesh

import (
	"time"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const (
	maxSources = 1024
	maxRoutes  = 1024
	// duplicateTime is longer than Atmel's default of a second, as brd's own queue may take that long.
	duplicateTime = 2 * time.Second
	// routeScore is how many failures in a row end a route.
	routeScore = 3
)

// source is a node whose frames have come by.
type source struct {
	// Bit k of seen stands for the sequence number newest - k, until duplicateTime after renewed.
	newest, seen uint8
	renewed      time.Duration
	// The last hop's MAC source and sequence tell a repetition from a loop.
	macSrc      uint16
	macSequence uint8

	// understood says that a frame of its has passed this node's checks; the rest describes the last.
	understood, direct bool
	heard              time.Duration
	rssi               int8
}

type sourceTable struct {
	loop      *loop.Loop
	byAddress map[uint16]*source
	full      *stats.Counter
}

// get returns nil if the table is full of sources that were just heard: to forget one could start a storm.
func (t *sourceTable) get(address uint16) *source {
	if s := t.byAddress[address]; s != nil {
		return s
	}
	if len(t.byAddress) == maxSources {
		stalest := oldest(t.byAddress, func(a uint16, s *source) (time.Duration, uint32) { return s.renewed, uint32(a) })
		if t.loop.Now()-t.byAddress[stalest].renewed < duplicateTime {
			t.full.Inc()
			return nil
		}
		delete(t.byAddress, stalest)
	}
	t.byAddress[address] = new(source)
	return t.byAddress[address]
}

// isNew notes a sequence number. One that is 8 or more behind cannot be told from a newer one.
func (s *source) isNew(sequence uint8, now time.Duration) bool {
	if now-s.renewed >= duplicateTime {
		s.seen = 0
	}
	if behind := s.newest - sequence; s.seen != 0 && behind < 8 {
		isNew := s.seen&(1<<behind) == 0
		s.seen |= 1 << behind
		return isNew
	}
	s.newest, s.seen, s.renewed = sequence, s.seen<<(sequence-s.newest)|1, now
	return true
}

// oldest returns the key with the earliest time. The number breaks a tie, so that a simulation repeats.
func oldest[K comparable, V any](m map[K]V, age func(K, V) (time.Duration, uint32)) (found K) {
	var earliest time.Duration
	var lowest uint32
	first := true
	for key, value := range m {
		if at, number := age(key, value); first || at < earliest || at == earliest && number < lowest {
			found, earliest, lowest, first = key, at, number, false
		}
	}
	return found
}

type route struct {
	nextHop        uint16
	score, quality uint8
	used           time.Duration
}

type routeTable struct {
	loop     *loop.Loop
	byTarget map[destination]*route
	evicted  *stats.Counter
}

func (t *routeTable) set(to destination, nextHop uint16, quality uint8) {
	if t.byTarget[to] == nil && len(t.byTarget) == maxRoutes {
		delete(t.byTarget, oldest(t.byTarget, func(d destination, r *route) (time.Duration, uint32) {
			return r.used, uint32(d.gatewayAddress())
		}))
		t.evicted.Inc()
	}
	t.byTarget[to] = &route{nextHop: nextHop, score: routeScore, quality: quality, used: t.loop.Now()}
}

// learn is native routing: the way back to a frame's source is the way that it came (section 4.3.2).
func (t *routeTable) learn(f *frame, quality uint8, self uint16) {
	if f.macSrc >= firstNonRouting && f.macSrc != f.src {
		return
	}
	to := destination{address: f.src}
	r := t.byTarget[to]
	// A flood for this node says that its source has lost the route, which may be broken both ways.
	if r == nil || r.nextHop != f.macSrc && quality > r.quality || f.macDst == broadcast && f.dst == self {
		t.set(to, f.macSrc, quality)
	} else {
		r.quality = quality
	}
}

func (t *routeTable) judge(to destination, worked bool) {
	r := t.byTarget[to]
	switch {
	case r == nil:
	case worked:
		r.score, r.used = routeScore, t.loop.Now()
	case r.score > 1:
		r.score--
	default:
		delete(t.byTarget, to)
	}
}
