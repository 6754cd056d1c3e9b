package resolve

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

type rig struct {
	*Cache
	counters   stats.Set
	queries    []time.Duration
	sent       []byte
	unresolved int
}

func newRig() *rig {
	r := &rig{}
	r.Cache = New(loop.NewVirtual(1), &r.counters, r)
	return r
}

func (r *rig) Query(netip.Addr)                 { r.queries = append(r.queries, r.loop.Now()) }
func (r *rig) Resolved(packet []byte, _ uint16) { r.sent = append(r.sent, packet...) }
func (r *rig) Unresolved([]byte)                { r.unresolved++ }

func address(i int) netip.Addr {
	return netip.AddrFrom16([16]byte{0: 0xfd, 14: byte(i >> 8), 15: byte(i)})
}

func TestPacketsWaitInOrder(t *testing.T) {
	r := newRig()
	for i := range byte(maxWaitingPerNode + 2) {
		r.Hold(address(1), []byte{i})
	}
	r.loop.Advance(time.Second)
	r.Notify(address(1), 0x400, [8]byte{1}, 0)
	r.loop.Advance(time.Minute)
	if !slices.Equal(r.sent, []byte{0, 1, 2, 3, 4, 5, 6, 7}) || len(r.queries) != 1 || r.queueFull.Value() != 2 {
		t.Errorf("sent %v after queries at %v", r.sent, r.queries)
	}
}

func TestPauseDoublesUpToItsBound(t *testing.T) {
	r := newRig()
	const packets = 1000
	for range packets {
		r.Hold(address(1), nil)
		r.loop.Advance(time.Second)
	}
	r.loop.Advance(queryTimeout)
	var pauses []time.Duration
	for i := 2; i < 18; i += 2 {
		pauses = append(pauses, (r.queries[i]-r.queries[i-2]-queryTimeout)/time.Second)
	}
	if !slices.Equal(pauses, []time.Duration{2, 4, 8, 16, 32, 64, 120, 120}) || r.unresolved != packets {
		t.Errorf("pauses of %d s, and %d packets handed back", pauses, r.unresolved)
	}
	r.Retry()
	asked := len(r.queries)
	r.Hold(address(1), nil)
	if r.loop.Advance(time.Millisecond); len(r.queries) != asked+1 {
		t.Error("the pause outlasts Retry")
	}
}

func TestNotifications(t *testing.T) {
	r := newRig()
	r.Notify(address(1), 0x400, [8]byte{1}, 0)
	if _, found := r.Lookup(address(1)); found {
		t.Error("it has taken an answer to no question")
	}
	r.Hold(address(1), nil)
	for _, c := range []struct {
		rloc     uint16
		owner    byte
		age      uint32
		want     uint16
		conflict bool
	}{{0x400, 1, 50, 0x400, false}, {0x800, 1, 2, 0x800, false}, {0xc00, 1, 9, 0x800, false}, {0xc00, 2, 0, 0x800, true}} {
		conflict := r.Notify(address(1), c.rloc, [8]byte{c.owner}, c.age)
		if got, _ := r.Lookup(address(1)); got != c.want || conflict != c.conflict {
			t.Errorf("%+v: at %04x, conflict %v", c, got, conflict)
		}
	}
	r.ForgetAt(func(rloc uint16) bool { return rloc == 0x800 })
	if _, found := r.Lookup(address(1)); found {
		t.Error("the entry outlasts its router")
	}
}

func TestTablesAreBounded(t *testing.T) {
	r := newRig()
	for i := range maxKnown + 1 {
		r.Snoop(address(i), 0x400)
	}
	for i := range 20000 {
		r.Hold(address(maxKnown+1+i), nil)
		r.loop.Advance(10 * time.Millisecond)
		if len(r.entries) > maxKnown+maxUnknown || r.unknown.waiting > maxWaiting {
			t.Fatalf("%d entries, %d packets", len(r.entries), r.unknown.waiting)
		}
	}
	_, oldest := r.Lookup(address(0))
	if _, next := r.Lookup(address(1)); oldest || !next || len(r.queries) > maxQueries*(200/3+2) {
		t.Errorf("oldest kept: %v, next kept: %v, %d queries", oldest, next, len(r.queries))
	}
}
