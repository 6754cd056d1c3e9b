package thread

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/thread/internal/netdata"
)

// staysOffTheAir fails unless the device keeps a state for some minutes, without a frame of its own.
func (d *device) staysOffTheAir(state string) {
	d.t.Helper()
	d.run(time.Second) // for what was queued
	sent := d.counter("mac_tx_frames")
	d.run(5 * time.Minute)
	if got, more := d.n.Status().State, d.counter("mac_tx_frames")-sent; got != state || more > 0 {
		d.t.Fatalf("it is %s and has sent %d frames; want %s and silence", got, more, state)
	}
}

func (d *device) does(action func() error) {
	d.t.Helper()
	if err := action(); err != nil {
		d.t.Fatal(err)
	}
}

func TestAManagedRouterWaitsForItsDatasetAndTheSwitch(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, air.Config{})
	other := w.add(RouterEligible).boot().becomes(roleLeader)
	br := w.addBorderRouter(other)
	br.config.Seed, br.config.AwaitDataset = dataset.Dataset{}, true
	br.boot().staysOffTheAir("unconfigured")
	if br.n.Enable() == nil {
		t.Error("it was enabled without a dataset")
	}
	br.does(func() error { return br.n.SetDataset(testDataset) })
	br.staysOffTheAir("disabled")
	br.does(br.n.Enable)
	br.becomes(roleRouter)
	w.run(10 * time.Second)
	br.reaches(other)

	next := dataset.Random(rand.New(rand.NewPCG(2, 2)))
	if br.n.SetDataset(next) == nil {
		t.Error("a running node took a dataset")
	}
	br.n.Disable()
	br.staysOffTheAir("disabled")
	if routed := br.host.Prefixes; slices.ContainsFunc(routed, func(p netip.Prefix) bool { return p != testPrefix }) {
		t.Errorf("it still routes %v", routed)
	}
	br.n.Erase()
	br.staysOffTheAir("unconfigured")
	br.does(func() error { return br.n.SetDataset(next) })
	br.does(br.n.Enable)
	br.becomes(roleLeader)
	if set := br.n.Datasets(); !set.Active.Equal(next) || !set.Replaced.Equal(testDataset) {
		t.Errorf("the datasets are %v, and before that %v", set.Active, set.Replaced)
	}
	br.config.Seed = next
	sleeper := w.add(SleepyEndDevice, br)
	sleeper.config.Seed = next
	sleeper.boot().becomes(roleChild)
	w.run(2 * time.Second)
	br.reaches(sleeper)
}

func TestOnlyTheFavouredNAT64PrefixStays(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, air.Config{})
	first := w.leader()
	second := w.addBorderRouter(first).boot().becomes(roleRouter)
	child := w.child(MinimalEndDevice, first)
	low, high := netip.MustParsePrefix("fd00:64:1::/96"), netip.MustParsePrefix("fd00:64:2::/96")
	await := func(want ...netip.Prefix) {
		t.Helper()
		w.within(time.Minute, "the child has the NAT64 prefixes", func() bool {
			var have []netip.Prefix
			for _, r := range child.n.netdata.Data().Routes {
				if r.Flags&netdata.NAT64 != 0 {
					have = append(have, r.Prefix)
				}
			}
			return slices.Equal(have, want)
		})
	}
	first.n.OfferNAT64(high)
	await(high)
	second.n.OfferNAT64(low)
	await(low)
	second.n.OfferNAT64(netip.Prefix{})
	await(high)
}

func TestJoiningALaterVersionKeepsTheChildren(t *testing.T) {
	for place := range 2 { // the leader, and another router
		w := newWorld(t, 3, air.Config{})
		line := w.line(2)
		host := line[place]
		w.child(SleepyEndDevice, host)
		changes := host.counter("thread_role_changes")
		later := host.n.datasets.Active().WithNetworkName("later").WithActiveTimestamp(dataset.ParseTimestamp([]byte{0, 1, 0, 0, 0, 0, 0, 0}))
		if err := host.n.Join(later); err != nil {
			t.Fatal(err)
		}
		w.within(20*time.Second, "every device has it", func() bool {
			return !slices.ContainsFunc(w.devices, func(d *device) bool { return !d.n.datasets.Active().Equal(later) })
		})
		if changes == 0 || host.counter("thread_role_changes") != changes {
			t.Errorf("the host has left its place: %s", w)
		}
	}
}
