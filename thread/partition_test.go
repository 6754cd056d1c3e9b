package thread

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/mle"
)

func TestPartitionsMerge(t *testing.T) {
	for seed := range uint64(6) {
		w := newWorld(t, seed, air.Config{})
		line := w.line(2)
		other := w.add(RouterEligible).boot().becomes(roleLeader)
		beside := w.router(other)
		sleepers := []*device{w.child(SleepyEndDevice, line[0]), w.child(SleepyEndDevice, other), w.child(SleepyEndDevice, beside)}
		winner := max(line[0].n.leader.Partition, other.n.leader.Partition)
		beside.near(line[1])
		w.within(3*time.Minute, "one partition", w.united)
		if other.n.leader.Partition != winner {
			t.Errorf("seed %d: the partition with the lower ID has won", seed)
		}
		for _, d := range sleepers {
			line[0].reachesAgain(d, time.Minute)
		}
	}
}

func TestLoneLeaderJoinsALargerPartition(t *testing.T) {
	for seed := range uint64(6) {
		w := newWorld(t, seed, air.Config{})
		line := w.line(2)
		partition := line[0].n.leader
		w.add(RouterEligible).boot().becomes(roleLeader).near(line[1])
		if w.within(time.Minute, "one partition", w.united); line[0].n.leader != partition {
			t.Errorf("seed %d: two routers have followed one", seed)
		}
	}
}

// With enough routers, the node on the edge stays a child, and a child does not advertise.
func TestLoneLeaderWhoseOnlyNeighborIsAChildJoins(t *testing.T) {
	for name, limit := range map[string]time.Duration{"the child bridges": 100 * time.Second, "the leader asks": 2 * announcePeriod} {
		w := newWorld(t, 1, air.Config{})
		hub := w.leader()
		for range fewRouters - 1 {
			w.add(RouterEligible, hub).boot()
		}
		w.within(5*time.Minute, "enough routers", func() bool { return len(w.routers()) == fewRouters })
		edge, lone := w.child(RouterEligible, hub), w.add(RouterEligible).boot().becomes(roleLeader)
		w.run(30 * time.Second)
		if name == "the leader asks" {
			lone.n.adverts.trickle.Stop() // as if the child ignored them, like OpenThread's
		}
		lone.near(edge)
		w.within(limit, name, w.united)
	}
}

func TestStatusTellsWhyAPartitionIsRefused(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	br, other := w.leader(), w.add(RouterEligible).boot().becomes(roleLeader)
	br.near(other)
	w.Air.SetRSSI(br.Radio, other.Radio, -95)
	w.run(time.Minute)
	heard := br.n.Status().Thread.OtherPartitions
	if len(heard) != 1 || heard[0].Verdict != verdictWeak || heard[0].LinkMargin != 5 ||
		heard[0].PartitionID != other.n.Status().Thread.PartitionID {
		t.Fatalf("%+v", heard)
	}
	w.Air.SetRSSI(br.Radio, other.Radio, -60)
	w.within(time.Minute, "one partition", w.united)
	if w.run(partitionMemory); len(br.n.Status().Thread.OtherPartitions) != 0 {
		t.Error("a partition that is no more is still shown")
	}
}

func TestBorderRouterTakesOverFromADeadLeader(t *testing.T) {
	w := newWorld(t, 2, air.Config{})
	first := w.add(RouterEligible).boot().becomes(roleLeader)
	br := w.addBorderRouter(first).boot().becomes(roleRouter)
	other := w.router(first, br)
	own, orphan := w.child(SleepyEndDevice, br), w.child(SleepyEndDevice, first)
	orphan.near(other)
	first.Kill()
	took := w.within(140*time.Second, "it leads", func() bool { return br.n.role == roleLeader })
	if took < leaderTimeout-2*heartbeat-12*time.Second {
		t.Errorf("it took over after only %v", took)
	}
	for _, d := range []*device{own, other, orphan} {
		br.reachesAgain(d, time.Minute)
	}
	if own.counter("thread_role_changes") != 1 {
		t.Error("its own child had to attach anew")
	}
}

func TestTrafficGoesRoundADeadRouter(t *testing.T) {
	w := newWorld(t, 3, air.Config{})
	br := w.leader()
	left, right := w.router(br), w.router(br)
	far := w.router(left, right)
	w.run(time.Minute)
	br.reaches(far)
	dead := left
	if br.n.nextHop(far.n.rloc).Ext() == right.Ext {
		dead = right
	}
	id := routerID(dead.n.rloc)
	dead.Kill()
	br.reachesAgain(far, 30*time.Second)

	w.within(8*time.Minute, "the ID is released", func() bool { return !far.n.routes.IDs().Has(id) })
	if got, status := br.n.allocate(mac.ExtAddr{9}, reasonChildWaits, id); got == id || status != statusSuccess {
		t.Errorf("ID %d with status %d, just after %d was released", got, status, id)
	}
	w.run(idReuseDelay)
	if got, _ := br.n.allocate(mac.ExtAddr{9}, reasonChildWaits, id); got != id {
		t.Errorf("ID %d, although %d is free again", got, id)
	}
}

func TestGoodLinksAreChosenOverAWeakOne(t *testing.T) {
	w := newWorld(t, 4, air.Config{})
	line := w.line(3)
	line[0].near(line[2])
	w.run(time.Minute)
	if line[0].n.nextHop(line[2].n.rloc).Ext() != line[2].Ext {
		t.Error("a good direct link is not used")
	}
	w.Air.SetRSSI(line[0].Radio, line[2].Radio, -94)
	w.within(15*time.Minute, "the detour is used", func() bool { return line[0].n.nextHop(line[2].n.rloc).Ext() == line[1].Ext })
	line[0].reaches(line[2])
}

func (w *world) routers() []*device {
	return slices.DeleteFunc(w.living(), func(d *device) bool { return !d.n.routing() })
}

func TestNumberOfRoutersStaysBetweenTheThresholds(t *testing.T) {
	w := newWorld(t, 5, air.Config{})
	br := w.leader()
	for range 27 {
		w.add(RouterEligible, w.devices...).boot().becomes(roleChild)
	}
	if w.run(5 * time.Minute); len(w.routers()) != fewRouters {
		t.Fatalf("%d routers\n%s", len(w.routers()), w)
	}
	for _, d := range w.devices {
		if !d.n.routing() {
			d.n.solicitID(reasonChildWaits)
			d.becomes(roleRouter)
		}
	}
	w.run(10 * time.Minute)
	if count := br.n.routes.IDs().Len(); count > manyRouters || count < fewRouters || count != len(w.routers()) {
		t.Fatalf("%d router IDs for %d routers\n%s", count, len(w.routers()), w)
	}
	for _, d := range w.devices[1:] {
		br.reachesAgain(d, 10*time.Second)
	}
}

func (d *device) change(changes dataset.Dataset, delay time.Duration) {
	d.t.Helper()
	err := d.n.ChangeDataset(changes, delay, func(err error) {
		if err != nil {
			d.t.Error(err)
		}
	})
	if err != nil {
		d.t.Fatal(err)
	}
}

func TestDatasetChangeReachesEveryDevice(t *testing.T) {
	for name, changes := range map[string]dataset.Dataset{
		"channel":           dataset.Dataset{}.WithChannel(20),
		"PAN ID":            dataset.Dataset{}.WithPANID(0x4321),
		"network key":       dataset.Dataset{}.WithNetworkKey(mac.Key{7}),
		"mesh-local prefix": dataset.Dataset{}.WithMeshLocalPrefix(netip.MustParsePrefix("fd77::/64")),
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 6, air.Config{})
			line := w.line(3)
			ends := []*device{w.child(SleepyEndDevice, line[2]), w.child(fullEndDevice, line[1]), w.child(MinimalEndDevice, line[0])}
			before := w.roleChanges(nil)
			line[1].change(changes, 5*time.Minute)
			w.run(6 * time.Minute)
			for _, d := range w.devices {
				if active := d.n.datasets.Active(); len(active.Changes(changes)) > 0 {
					t.Fatalf("%04x has %v", d.n.rloc, active)
				}
			}
			if line[0].reaches(ends...); w.roleChanges(nil) != before {
				t.Errorf("somebody has had to attach anew\n%s", w)
			}
		})
	}
}

func TestDeviceThatMissedAChannelChangeFollowsAnAnnouncement(t *testing.T) {
	for _, mode := range []Mode{RouterEligible, fullEndDevice, SleepyEndDevice} {
		w := newWorld(t, 7, air.Config{})
		br := w.leader()
		d := w.child(mode, br)
		d.Kill()
		br.change(dataset.Dataset{}.WithChannel(22), time.Minute)
		w.run(5 * time.Minute)
		d.boot()
		br.reachesAgain(d, time.Minute)
		if d.n.datasets.Active().Channel() != 22 || br.counter("thread_role_changes") != 1 {
			t.Errorf("mode %d\n%s", mode, w)
		}
	}
}

func TestAnnouncementThatLeadsNowhereIsFollowedOnce(t *testing.T) {
	w := newWorld(t, 8, air.Config{})
	br := w.leader()
	bogus := &message{Message: mle.Message{Channel: 20, PAN: 1, ActiveTimestamp: dataset.NewTimestamp(1<<40, 0, false)}}
	br.n.receiveAnnounce(bogus)
	if channel, _ := br.n.tuning(); channel != 20 {
		t.Fatal("it has not followed")
	}
	br.becomes(roleLeader).n.receiveAnnounce(bogus)
	if channel, _ := br.n.tuning(); channel != testDataset.Channel() || br.n.role != roleLeader {
		t.Errorf("it is %v on channel %d", br.n.role, channel)
	}
}

func TestKeySequenceSpreads(t *testing.T) {
	for _, step := range []uint32{1, 5} {
		w := newWorld(t, 9, air.Config{})
		line := w.line(3)
		ends := []*device{w.child(SleepyEndDevice, line[2]), w.child(fullEndDevice, line[1]), w.child(MinimalEndDevice, line[0])}
		line[2].n.keys.Adopt(step)
		w.within(5*time.Minute, "all have the new keys", func() bool {
			return !slices.ContainsFunc(w.devices, func(d *device) bool { return d.n.keys.Sequence() != step })
		})
		for _, d := range ends {
			line[0].reachesAgain(d, time.Minute)
		}
	}
}

func TestTwoBorderRoutersRouteBeyondTheThreshold(t *testing.T) {
	w := newWorld(t, 10, air.Config{Ideal: true})
	hub := w.add(RouterEligible).boot().becomes(roleLeader)
	for range fewRouters - 1 {
		w.add(RouterEligible, hub).boot()
	}
	w.run(3 * time.Minute)
	for _, want := range []role{roleRouter, roleRouter, roleChild} {
		br := w.addBorderRouter(hub).boot()
		if w.run(10 * time.Second); br.n.role != want {
			t.Fatalf("a border router is a %v among %d routers", br.n.role, len(w.routers()))
		}
	}
}
