package gateway

import (
	"container/list"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const (
	maxFlows = 4096
	// flowTime is what RFC 4787 recommends for a UDP mapping.
	flowTime = 5 * time.Minute
	// everyNode keys the flow of a broadcast, to which any node may answer.
	everyNode = ^Address(0)
)

type flowKey struct {
	node Address
	port uint16
}

type flow struct {
	flowKey
	peer netip.AddrPort
	used time.Duration
}

// flowTable remembers who last sent to each port of each node, as a message has no room to say so.
type flowTable struct {
	loop    *loop.Loop
	byKey   map[flowKey]*list.Element
	byAge   *list.List
	evicted *stats.Counter
}

func newFlowTable(env mesh.Env) flowTable {
	return flowTable{
		loop: env.Loop, byKey: map[flowKey]*list.Element{}, byAge: list.New(),
		evicted: env.Stats.Counter("gateway_flows_evicted"),
	}
}

func (t *flowTable) note(key flowKey, peer netip.AddrPort) {
	if old := t.byKey[key]; old != nil {
		t.byAge.Remove(old)
	} else if len(t.byKey) == maxFlows {
		oldest := t.byAge.Remove(t.byAge.Front()).(flow)
		delete(t.byKey, oldest.flowKey)
		if t.loop.Now()-oldest.used < flowTime {
			t.evicted.Inc()
		}
	}
	t.byKey[key] = t.byAge.PushBack(flow{key, peer, t.loop.Now()})
}

// peer returns who last sent to the port, at that node or at all.
func (t *flowTable) peer(node Address, port uint16) (netip.AddrPort, bool) {
	latest := flow{used: t.loop.Now() - flowTime}
	for _, key := range [...]flowKey{{everyNode, port}, {node, port}} {
		if e := t.byKey[key]; e != nil && e.Value.(flow).used >= latest.used {
			latest = e.Value.(flow)
		}
	}
	return latest.peer, latest.peer.IsValid()
}
