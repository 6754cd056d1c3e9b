package sim

import (
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"github.com/brd-mesh/brd/thread"
)

func TestLeavesHearTheirNodeAndEachOther(t *testing.T) {
	top := mustParse(t, "topology: line\nnodes: 2\nleaves: 3").cases[0].topology
	got := top.links(rand.New(rand.NewPCG(1, 1)))
	if want := []link{{0, 1}, {0, 2}, {1, 3}, {0, 4}, {2, 4}}; top.nodes != 5 || !slices.Equal(got, want) {
		t.Errorf("%d nodes with links %v", top.nodes, got)
	}
}

func TestSleepyDevicesAreSpreadOverTheEndDevices(t *testing.T) {
	const r, m, s = thread.RouterEligible, thread.MinimalEndDevice, thread.SleepyEndDevice
	for index, want := range []thread.Mode{r, r, m, s, m, s} {
		if got := (threadProtocol{routers: 2, sleepy: 0.5}).mode(index); got != want {
			t.Errorf("node %d has mode %d", index+1, got)
		}
	}
}

func TestThreadMeasurements(t *testing.T) {
	const line = "protocol: thread\nseeds: 2\ntopology: line\nnodes: 4\n"
	for text, want := range map[string]bounds{
		line + "leaves: 4\nthread: {routers: 4, sleepy: 50%}": {
			addressed: exactly(1), endToEndDelivery: exactly(1), partitionCount: exactly(1), activeRouters: exactly(4), finalLeaders: exactly(1),
		},
		line + "thread: {routers: 2}":                                   {disconnected: exactly(1), addressed: exactly(1), activeRouters: exactly(2), detachedNodes: exactly(0)},
		line + "setup: 2s\ntraffic: {kind: none}":                       {partitionCount: exactly(0), detachedNodes: exactly(4)},
		line + "failures: [{at: 300s, restart_leader: true, down: 5s}]": {failedNodes: exactly(1), recovered: exactly(1), finalPartitions: exactly(1)},
	} {
		t.Log(text)
		want.check(t, mustRun(t, mustParse(t, text), Options{}).results[0])
	}
}

func TestThreadAtItsLimitOfRouters(t *testing.T) {
	s, err := Load(filepath.Join(configs, "thread-250.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	// Two seeds, because one in which the root leads has no recovery to measure.
	s.cases, s.seeds = s.cases[:1], 2
	bounds{
		addressed: exactly(1), partitionCount: exactly(1), activeRouters: exactly(32), endToEndDelivery: {0.98, 1},
		failedNodes: exactly(1), recovered: exactly(1), finalPartitions: exactly(1), finalLeaders: exactly(1),
	}.check(t, mustRun(t, s, Options{}).results[0])
}
