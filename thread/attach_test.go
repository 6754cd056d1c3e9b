package thread

import (
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/mac"
)

// The scenario of Zimmermann et al., "Development of Thread-compatible Open Source Stack", figure 4.
func TestFourNodesOfThePaper(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	aa := w.leader()
	b0 := w.add(RouterEligible, aa).boot().becomes(roleChild)
	c0 := w.add(RouterEligible, aa, b0).boot().becomes(roleChild)
	if b0.n.role != roleChild || b0.n.uplink.parent.Ext() != aa.Ext || c0.n.uplink.parent.Ext() != aa.Ext {
		t.Fatalf("both should be the first node's children\n%s", w)
	}
	if len(b0.n.offers) != 0 {
		t.Error("an end device has answered a request that was for routers")
	}
	b0.n.upgrade.timer.Stop()

	b1 := w.add(RouterEligible, b0).boot()
	took := w.within(5*time.Second, "the fourth node attaches", b1.n.attached)
	if took < 2*routerWait || b0.n.role != roleRouter || b1.n.role != roleChild || b1.n.uplink.parent.Ext() != b0.Ext {
		t.Fatalf("after %v, the second node should route for the fourth\n%s", took, w)
	}
	w.run(time.Second)
	aa.reaches(b0, c0, b1)
}

func TestEveryKindOfDeviceAnswers(t *testing.T) {
	for _, medium := range []air.Config{{}, {RxLoss: 0.1}} {
		w := newWorld(t, 2, medium)
		line := w.line(3)
		var all []*device
		for _, parent := range line {
			for _, mode := range []Mode{fullEndDevice, MinimalEndDevice, SleepyEndDevice} {
				all = append(all, w.child(mode, parent))
			}
		}
		w.run(time.Hour)
		for _, d := range append(all, line[1:]...) {
			line[0].reachesAgain(d, 10*time.Second)
			line[0].reaches(d)
			if changes := d.counter("thread_role_changes"); changes > 2 {
				t.Errorf("%04x has changed its role %d times", d.n.rloc, changes)
			}
		}
		far := all[len(all)-1]
		for _, d := range all[:len(all)-1] {
			w.within(20*time.Second, "one end device pings another", func() bool { return far.ping(far.address(), d.address(), 100, 4*time.Second) })
		}
	}
}

func TestColdStartAsTheOnlyRouter(t *testing.T) {
	w := newWorld(t, 3, air.Config{})
	br := w.addBorderRouter().boot()
	w.within(4500*time.Millisecond, "it leads, and has its prefix", func() bool { return br.n.role == roleLeader && len(br.Addresses) == 1 })
	if !slices.Contains(br.host.Prefixes, testPrefix) || len(br.host.Prefixes) != 1 || br.host.DefaultRoute {
		t.Errorf("the host has %+v", br.host)
	}
}

func TestColdStartJoinsTheNetworkThatIsThere(t *testing.T) {
	for seed := range uint64(20) {
		w := newWorld(t, seed, air.Config{RxLoss: 0.1})
		first := w.add(RouterEligible).boot().becomes(roleLeader)
		br := w.addBorderRouter(first).boot()
		w.within(30*time.Second, "the border router routes", br.n.routing)
		if br.n.role != roleRouter || first.counter("thread_partition_changes") != 1 {
			t.Fatalf("seed %d\n%s", seed, w)
		}
		br.reachesAgain(first, 30*time.Second)
		if !first.host.DefaultRoute || !testPrefix.Contains(first.address()) {
			t.Fatalf("a member's host has %+v", first.host)
		}
	}
}

func TestUpgradeWaitsForALullButNotForever(t *testing.T) {
	for _, traffic := range []time.Duration{5 * time.Second, 15 * time.Second} {
		w := newWorld(t, 1, air.Config{})
		leader := w.add(RouterEligible).boot().becomes(roleLeader)
		br := w.addBorderRouter(leader).boot().becomes(roleChild)
		w.within(time.Second, "an address", func() bool { return len(leader.Addresses) > 0 })
		for end := w.Loop.Now() + traffic; w.Loop.Now() < end; w.run(200 * time.Millisecond) {
			br.ping(lanHost, leader.address(), 16, 100*time.Millisecond)
		}
		if br.n.routing() != (traffic > 12*time.Second) {
			t.Errorf("after %v of traffic, it is a %v", traffic, br.n.role)
		}
		w.within(3*time.Second, "the upgrade", br.n.routing)
	}
}

func TestParentWithTheBetterLinkIsChosen(t *testing.T) {
	for seed := range uint64(4) {
		w := newWorld(t, seed, air.Config{})
		line := w.line(2)
		near, far := line[seed%2], line[1-seed%2]
		d := w.add(MinimalEndDevice, near, far)
		w.Air.SetRSSI(d.Radio, far.Radio, -92)
		if d.boot().becomes(roleChild); d.n.uplink.parent.Ext() != near.Ext {
			t.Errorf("seed %d: the parent is the one with the weak signal", seed)
		}
	}
}

func TestOrphanFindsAnotherParent(t *testing.T) {
	for _, mode := range []Mode{fullEndDevice, MinimalEndDevice, SleepyEndDevice} {
		w := newWorld(t, 4, air.Config{})
		br := w.leader()
		old, next := w.router(br), w.router(br)
		d := w.child(mode, old)
		br.reaches(d)
		d.apart(old)
		d.near(next)
		w.within(childTimeout, "it has a new parent", func() bool { return d.n.attached() && d.n.uplink.parent.Ext() == next.Ext })
		br.reachesAgain(d, childTimeout)
		w.within(childTimeout, "the old parent forgets it", func() bool { return old.n.children.count == 0 })
	}
}

func TestMinimalChildTellsItsFormerParent(t *testing.T) {
	w := newWorld(t, 4, air.Config{})
	line := w.line(2)
	d := w.child(SleepyEndDevice, line[0])
	d.apart(line[0])
	d.near(line[1])
	w.within(30*time.Second, "the old parent forgets it", func() bool { return line[0].n.children.count == 0 })
	line[0].reachesAgain(d, 10*time.Second)
}

func TestSilentChildIsDropped(t *testing.T) {
	w := newWorld(t, 5, air.Config{})
	br := w.leader()
	dead, alive := w.child(SleepyEndDevice, br), w.child(SleepyEndDevice, br)
	address := dead.address()
	dead.Kill()
	for range 100 {
		br.ping(lanHost, address, 1000, 10*time.Millisecond)
	}
	br.reaches(alive)
	if node := br.n.Nodes()[1]; node.Dropped == 0 || node.Queued == 0 {
		t.Errorf("the dead child is shown as %+v", node)
	}
	took := w.within(childTimeout, "the child is dropped", func() bool { return br.n.children.count == 1 })
	if took < childTimeout-20*time.Second || br.counter("thread_children_timed_out") != 1 {
		t.Errorf("dropped after %v, %v", took, br.troubles())
	}
}

func TestChildThatWasResetAttachesAtOnce(t *testing.T) {
	w := newWorld(t, 6, air.Config{})
	br := w.leader()
	d := w.child(SleepyEndDevice, br)
	br.reaches(d)
	clear(d.Disk)
	d.boot()
	br.reachesAgain(d, 8*time.Second)
}

func TestMailOutlastsAChildsNewAttachment(t *testing.T) {
	for _, size := range []int{16, 1232} {
		w := newWorld(t, 6, air.Config{})
		br := w.leader()
		d := w.child(SleepyEndDevice, br)
		br.reaches(d)
		address := d.address()
		d.apart(br)
		w.within(childTimeout/2, "the child gives its parent up", func() bool { return !d.n.attached() })
		d.near(br)
		if !br.ping(lanHost, address, size, time.Minute) {
			t.Errorf("one ping of %d bytes, sent while the child was away, has no answer: %v", size, br.troubles())
		}
	}
}

func TestWrongKeyGetsNoAnswer(t *testing.T) {
	w := newWorld(t, 7, air.Config{})
	br := w.leader()
	d := w.add(MinimalEndDevice, br)
	d.config.Seed = testDataset.WithNetworkKey(mac.Key{1})
	d.boot()
	w.run(time.Minute)
	if d.n.attached() || len(br.n.offers) > 0 || br.counter("mle_rx_bad_mic") == 0 {
		t.Errorf("%s", w)
	}
}

func TestFormsANetworkWithoutADataset(t *testing.T) {
	w := newWorld(t, 8, air.Config{})
	br, member := w.addBorderRouter(), w.add(MinimalEndDevice)
	br.config.Seed, member.config.Seed = dataset.Dataset{}, dataset.Dataset{}
	member.near(br)
	br.boot()
	member.boot()
	w.within(4*time.Second, "it leads", func() bool { return br.n.role == roleLeader })
	formed := br.n.datasets.Active()
	if err := formed.CheckComplete(); err != nil || member.n.Status().State != "unconfigured" {
		t.Fatalf("%v, and the member is %s", err, member.n.Status().State)
	}
	if err := member.n.Join(formed); err != nil {
		t.Fatal(err)
	}
	br.reachesAgain(member, 10*time.Second)
	if err := br.n.Join(formed); err != nil || br.n.role != roleLeader {
		t.Fatalf("after joining its own network: %v, %s", err, w)
	}
	w.run(time.Second)
	if br.boot(); !br.n.datasets.Active().Equal(formed) {
		t.Error("the network has other credentials after a restart")
	}
}

func TestQuietestChannel(t *testing.T) {
	channels := []uint8{11, 15, 20, 26}
	for _, c := range []struct {
		dBm  []int8
		want uint8
	}{
		{[]int8{-95, -60, -70, -80}, 11},
		{[]int8{-95, -60, -94, -95}, 20},
		{[]int8{mac.NoEnergy, mac.NoEnergy, mac.NoEnergy, -70}, 26},
		{[]int8{mac.NoEnergy, mac.NoEnergy, mac.NoEnergy, mac.NoEnergy}, 15},
	} {
		if got := threadrule.Quietest(channels, c.dBm); got != c.want {
			t.Errorf("%v: channel %d, want %d", c.dBm, got, c.want)
		}
	}
}

func TestPolicyWithoutRouters(t *testing.T) {
	w := newWorld(t, 9, air.Config{})
	policy := testDataset.Policy()
	policy.Routers, policy.RoutingVersionThreshold = false, 7
	d := w.add(RouterEligible)
	d.config.Seed = testDataset.WithPolicy(policy)
	d.boot()
	if w.run(time.Minute); d.n.attached() {
		t.Error("it leads against the security policy")
	}
}
