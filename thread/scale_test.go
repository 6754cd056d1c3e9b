package thread

import (
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/thread/internal/mle"
)

func TestParentOf511Children(t *testing.T) {
	w := newWorld(t, 1, air.Config{Ideal: true})
	br := w.leader()
	for i := range maxChildren {
		w.add([]Mode{SleepyEndDevice, MinimalEndDevice, MinimalEndDevice, fullEndDevice}[i%4], br).boot()
		w.run(20 * time.Millisecond)
	}
	w.within(time.Minute, "all attach", w.united)
	children := w.devices[1:]
	oneMore := w.add(MinimalEndDevice, br).boot()
	if w.run(10 * time.Second); oneMore.n.attached() || br.counter("thread_children_full") == 0 {
		t.Fatalf("the table holds %d", br.n.children.count)
	}
	oneMore.Kill()

	br.boot()
	w.run(20 * time.Second)
	for _, d := range children {
		if !br.ping(lanHost, d.address(), 16, 2*time.Second) || d.counter("thread_role_changes") != 1 {
			t.Fatalf("after the parent's restart, %04x has %v\n%v", d.n.rloc, d.troubles(), br.troubles())
		}
	}
}

// The routers stand in a grid of 8 by 4, and each hears the eight around it. Each end device hears one
// router, so all of those are needed.
func TestFullPartitionSurvivesItsLeader(t *testing.T) {
	const columns, endDevices = 8, 250
	w := newWorld(t, 1, air.Config{RxLoss: 0.02})
	var grid []*device
	for i := range mle.MaxRouters {
		d := w.add(RouterEligible)
		for j, other := range grid {
			if dx, dy := i%columns-j%columns, i/columns-j/columns; dx*dx <= 1 && dy*dy <= 1 {
				d.near(other)
			}
		}
		grid = append(grid, d)
	}
	br, first := grid[0], grid[columns+3]
	br.config.BorderRouter, br.config.Prefix = true, testPrefix
	for i := range endDevices {
		d := w.add([]Mode{SleepyEndDevice, MinimalEndDevice, fullEndDevice}[i%3], grid[i%len(grid)])
		if grid[i%len(grid)] == first {
			d.near(grid[columns+4])
		}
	}
	first.boot().becomes(roleLeader)
	for _, d := range w.devices {
		if d != first {
			d.boot()
			w.run(100 * time.Millisecond)
		}
	}
	allAnswer := func() {
		t.Helper()
		t.Logf("one partition after %v", w.within(15*time.Minute, "one partition", w.united))
		w.run(time.Minute)
		start := w.Loop.Now()
		for _, d := range w.living()[1:] {
			br.reachesAgain(d, 30*time.Second)
		}
		t.Logf("all have answered after %v more", w.Loop.Now()-start)
		if routers := len(w.routers()); !w.united() || routers != len(w.living())-endDevices {
			t.Fatalf("%d routers\n%s", routers, w)
		}
	}
	allAnswer()
	br.n.Nodes()
	w.within(5*time.Minute, "the border router lists them all", func() bool { return br.n.Status().Nodes == len(w.devices)-1 })

	leader := grid[slices.IndexFunc(grid, func(d *device) bool { return d.n.role == roleLeader })]
	if leader == br {
		t.Fatal("the test needs the border router to survive")
	}
	for _, p := range leader.n.children.all() {
		orphan := w.devices[slices.IndexFunc(w.devices, func(d *device) bool { return d.Ext == p.Ext() })]
		orphan.near(br)
	}
	leader.Kill()
	allAnswer()
}
