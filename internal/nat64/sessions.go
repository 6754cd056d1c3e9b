package nat64

import (
	"container/list"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/loop"
)

// brd's own limits.
const (
	// MaxSessions is far below the number of ports, so a free one is always found.
	MaxSessions     = 4096
	maxNodeSessions = 256
)

// lifetime is one of those in RFC 6146, section 4.
type lifetime uint8

const (
	udpLifetime lifetime = iota
	echoLifetime
	tcpTransitory
	tcpEstablished
)

var lifetimes = [...]time.Duration{
	udpLifetime: 5 * time.Minute, echoLifetime: time.Minute,
	tcpTransitory: 4 * time.Minute, tcpEstablished: 2*time.Hour + 4*time.Minute,
}

const tcpFIN, tcpSYN, tcpRST = 1, 2, 4

type nodePort struct {
	kind kind
	end  netip.AddrPort
}

type outerPort struct {
	kind kind
	port uint16
}

// binding gives a node's port one IPv4 port, whoever it talks to (RFC 4787, REQ-1).
type binding struct {
	node     nodePort
	outer    outerPort
	sessions int
}

type sessionKey struct {
	outer  outerPort
	remote netip.AddrPort
}

type session struct {
	binding *binding
	remote  netip.AddrPort

	lifetime lifetime
	ends     time.Duration
	place    *list.Element

	answered, nodeFinished, remoteFinished bool
}

// table ends sessions when it is next used, so it needs no timer.
type table struct {
	loop     *loop.Loop
	sessions map[sessionKey]*session
	byNode   map[nodePort]*binding
	byPort   map[outerPort]*binding
	perNode  map[netip.Addr]int
	// byAge has the sessions of each lifetime, the next to end first.
	byAge [len(lifetimes)]list.List
}

func newTable(l *loop.Loop) *table {
	return &table{
		loop: l, sessions: map[sessionKey]*session{}, perNode: map[netip.Addr]int{},
		byNode: map[nodePort]*binding{}, byPort: map[outerPort]*binding{},
	}
}

func (t *table) expire() {
	for i := range t.byAge {
		queue := &t.byAge[i]
		for e := queue.Front(); e != nil && e.Value.(*session).ends <= t.loop.Now(); e = queue.Front() {
			t.remove(queue.Remove(e).(*session))
		}
	}
}

func (t *table) remove(s *session) {
	b, node := s.binding, s.binding.node.end.Addr()
	delete(t.sessions, sessionKey{b.outer, s.remote})
	if b.sessions--; b.sessions == 0 {
		delete(t.byNode, b.node)
		delete(t.byPort, b.outer)
	}
	if t.perNode[node]--; t.perNode[node] == 0 {
		delete(t.perNode, node)
	}
}

// find returns the session of a flow in either IP version, or nil.
func (t *table) find(f flow) *session {
	t.expire()
	outer := outerPort{f.kind, f.node.Port()}
	if f.node.Addr().Is6() {
		b := t.byNode[nodePort{f.kind, f.node}]
		if b == nil {
			return nil
		}
		outer = b.outer
	}
	return t.sessions[sessionKey{outer, f.remote}]
}

func (t *table) isFull() bool { return len(t.sessions) >= MaxSessions }

func (t *table) isFullFor(node netip.Addr) bool { return t.perNode[node] >= maxNodeSessions }

// add begins a session, which the caller then renews.
func (t *table) add(f flow) *session {
	node := nodePort{f.kind, f.node}
	b := t.byNode[node]
	if b == nil {
		b = &binding{node: node, outer: t.freePort(outerPort{f.kind, f.node.Port()})}
		t.byNode[node], t.byPort[b.outer] = b, b
	}
	s := &session{binding: b, remote: f.remote}
	b.sessions++
	t.perNode[f.node.Addr()]++
	t.sessions[sessionKey{b.outer, f.remote}] = s
	return s
}

// freePort keeps the node's own port if it can, and else its parity (RFC 6146, section 3.5.1.1).
func (t *table) freePort(p outerPort) outerPort {
	const firstUnprivileged = 1024
	for t.byPort[p] != nil {
		p.port = uint16(firstUnprivileged+t.loop.Rand().IntN(1<<16-firstUnprivileged))&^1 | p.port&1
	}
	return p
}

// renew takes note of a whole message of the session.
func (t *table) renew(s *session, way direction, message []byte) {
	next := udpLifetime
	switch s.binding.outer.kind {
	case echo:
		next = echoLifetime
	case tcp:
		next = s.followTCP(way, message[tcpFlagsAt])
	}
	if s.place != nil && s.lifetime != next {
		t.byAge[s.lifetime].Remove(s.place)
		s.place = nil
	}
	if s.place == nil {
		s.place = t.byAge[next].PushBack(s)
	}
	t.byAge[next].MoveToBack(s.place)
	s.lifetime, s.ends = next, t.loop.Now()+lifetimes[next]
}

// followTCP departs from RFC 6146, section 3.5.2.2, in that any answer establishes a session, and not
// only a SYN. So a node's next segment takes up a connection from before a restart.
func (s *session) followTCP(way direction, flags uint8) lifetime {
	switch finished := flags&tcpFIN != 0; {
	case flags&tcpRST != 0:
		return tcpTransitory
	case way == toNode:
		s.answered, s.remoteFinished = true, s.remoteFinished || finished
	case flags&tcpSYN != 0:
		s.answered, s.nodeFinished, s.remoteFinished = false, false, false
	default:
		s.nodeFinished = s.nodeFinished || finished
	}
	if !s.answered || s.nodeFinished && s.remoteFinished {
		return tcpTransitory
	}
	return tcpEstablished
}
