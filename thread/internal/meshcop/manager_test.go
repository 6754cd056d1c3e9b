package meshcop

import (
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/mac"
)

var (
	toChannel20 = dataset.Dataset{}.WithChannel(20)
	other       = dataset.Random(rand.New(rand.NewPCG(2, 2))).WithChannel(25)
)

func TestChangeFromEitherNode(t *testing.T) {
	for _, fromLeader := range []bool{true, false} {
		n := newNetwork(t, 1)
		on := map[bool]*device{true: n.leader, false: n.member}[fromLeader]
		if err := n.change(on, toChannel20, time.Minute); err != nil {
			t.Fatal(err)
		}
		for _, d := range []*device{n.leader, n.member} {
			if err := n.change(d, toChannel20.WithChannel(21), time.Minute); !errors.Is(err, threadrule.ErrPending) {
				t.Errorf("a second change: %v", err)
			}
		}
		n.Advance(49 * time.Second)
		n.expectChannel(15)
		n.Advance(2 * time.Second)
		n.expectChannel(20)
		if !n.leader.ActiveTimestamp().After(home.ActiveTimestamp()) || !n.member.Pending().IsZero() {
			t.Errorf("active %v, pending %v", n.leader.Active(), n.member.Pending())
		}
	}
}

func TestARefusedChangeLeavesTheNetworkAlone(t *testing.T) {
	n := newNetwork(t, 1)
	expect := func(changes dataset.Dataset, delay time.Duration, want string) {
		t.Helper()
		if err := n.change(n.member, changes, delay); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	expect(toChannel20.WithChannel(5), time.Minute, "channel: 5 is not")
	expect(toChannel20.WithChannel(15), time.Minute, "already")
	expect(toChannel20, time.Second, "delay timer: must be from 30s")
	expect(toChannel20.WithNetworkKey(mac.Key{1}), time.Minute, "needs at least 5m")
	n.leader.SetRole(Member)
	expect(toChannel20, time.Minute, "rejected")
	n.cut = true
	expect(toChannel20, time.Minute, "did not answer")
	n.member.SetRole(Detached)
	expect(toChannel20, time.Minute, "not attached")
	n.Advance(time.Hour)
	n.expectChannel(15)
}

func TestMovingIntoAnotherNetworkKeepsItsDatasetAsGiven(t *testing.T) {
	n := newNetwork(t, 1)
	if err := n.change(n.member, other, DefaultDelay); err != nil {
		t.Fatal(err)
	}
	if n.Advance(DefaultDelay); n.leader.applied.Hex() != other.Hex() {
		t.Errorf("got %v", n.leader.applied)
	}
	n.expectChannel(25)
}

func TestANewChannelEntersTheMask(t *testing.T) {
	n := newNetwork(t, 1)
	n.leader.disk = mesh.Disk{}
	n.boot(n.leader, home.WithChannelMask(1<<15), Leader)
	if err := n.change(n.leader, toChannel20, time.Minute); err != nil || n.leader.Pending().ChannelMask() != 1<<15|1<<20 {
		t.Errorf("%v, %v", n.leader.Pending(), err)
	}
}

func TestTheSeedCountsOnlyOnce(t *testing.T) {
	n := newNetwork(t, 1)
	n.boot(n.member, other, Detached)
	n.expectChannel(15)
	if err := n.member.Replace(other.Without(dataset.PSKc)); err == nil {
		t.Error("a partial dataset replaced a whole one")
	}
	if err := n.member.Replace(other); err != nil || !n.member.applied.Equal(other) {
		t.Fatal(err)
	}
	n.Advance(time.Second)
	if n.boot(n.member, home, Detached); !n.member.Active().Equal(other) || !n.member.Replaced().Equal(home) {
		t.Errorf("active %v, replaced %v", n.member.Active(), n.member.Replaced())
	}
}

func TestADamagedRecordIsNoReasonToFormANetwork(t *testing.T) {
	n := newNetwork(t, 1)
	n.leader.disk[recordName] = []byte(`{"active": "0003"}`)
	if _, err := New(n.leader.env, Config{Seed: other}); err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Errorf("got %v", err)
	}
}

func TestAPartialSeedSteersForming(t *testing.T) {
	for seed, want := range map[*dataset.Dataset]uint8{new(dataset.Dataset{}.WithPANID(0x12e3)): 13, new(toChannel20.WithPANID(0x12e3)): 20} {
		n := newNetwork(t, 1)
		n.leader.disk = mesh.Disk{}
		if n.boot(n.leader, *seed, Detached); !n.leader.Active().IsZero() {
			t.Fatal(n.leader.Active())
		}
		n.leader.Form(13)
		if d := n.leader.applied; d.CheckActive() != nil || d.Channel() != want || d.NetworkName() != "brd-12e3" {
			t.Errorf("formed %v", d)
		}
	}
}

func TestTheDelaySurvivesARestart(t *testing.T) {
	const delay = time.Hour
	date := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	rapid.Check(t, func(r *rapid.T) {
		n := newNetwork(t, rapid.Uint64().Draw(r, "seed"))
		up := time.Duration(rapid.IntRange(0, 3500).Draw(r, "up")) * time.Second
		down := time.Duration(rapid.IntRange(1, 4000).Draw(r, "down")) * time.Second
		clock := rapid.SampledFrom([]string{"right", "set after the start", "in the past", "none"}).Draw(r, "clock")
		clean := rapid.Bool().Draw(r, "clean")
		years := 0
		calendar := func() time.Time { return date.AddDate(years, 0, 0).Add(n.Now()) }
		if clock == "set after the start" {
			years = -60
		}
		if clock != "none" {
			n.leader.SetCalendar(calendar)
		}
		years = 0
		ends := n.Now() + delay
		if err := n.change(n.leader, toChannel20, delay); err != nil {
			r.Fatal(err)
		}
		n.Advance(up)
		least := ends - n.Now()
		most := least + max(least/(checkpoints-1), minCheckpoint) + time.Second
		if clean {
			most = least
			n.leader.Stop()
			n.Advance(time.Second)
		}
		n.leader.power.Close()
		n.Advance(down)

		n.boot(n.leader, home, Leader)
		switch clock {
		case "right", "set after the start":
			n.leader.SetCalendar(calendar)
			least, most = max(ends-n.Now(), 0), max(ends-n.Now(), 0)
		case "in the past":
			years = -60
			n.leader.SetCalendar(calendar)
		}
		if left := n.leader.Pending().Delay(); left < least-time.Millisecond || left > most {
			r.Fatalf("%v left; want %v to %v", left, least, most)
		}
		n.Advance(most + time.Second)
		n.expectChannel(20)
	})
}

func TestANewerDatasetIsOfferedToTheLeader(t *testing.T) {
	for name, c := range map[string]struct {
		own  dataset.Dataset
		wait time.Duration
	}{"at once": {home.WithNetworkName("new"), time.Second}, "after a delay": {home.WithChannel(20), DefaultDelay + time.Second}} {
		n, own := newNetwork(t, 1), c.own.WithActiveTimestamp(at(20))
		n.member.disk = mesh.Disk{}
		n.boot(n.member, own, Detached)
		n.propagate()
		n.member.SetRole(Member)
		n.expectChannel(15)
		if n.member.SetRole(Detached); !n.member.applied.Equal(own) {
			t.Errorf("%s: a detached node keeps %v", name, n.member.applied)
		}
		n.propagate()
		n.member.SetRole(Member)
		n.Advance(firstOfferPause + c.wait)
		n.expectChannel(own.Channel())
		n.Advance(time.Hour)
		if offers := n.member.count.offers.Value(); !n.leader.applied.Equal(own) || offers != 1 {
			t.Errorf("%s: after %d offers, the leader has %v", name, offers, n.leader.applied)
		}
	}
}

func TestOffersBackOff(t *testing.T) {
	n := newNetwork(t, 1)
	n.leader.SetRole(Member)
	if err := n.member.LearnActive(at(9), n.leader.ActiveTLVs()); err != nil {
		t.Fatal(err)
	}
	if n.Advance(time.Hour); n.member.count.offers.Value() != 16 { // 6 in the first 315 s, then one in 5 minutes
		t.Errorf("%d offers", n.member.count.offers.Value())
	}
}

func TestANewerPendingDatasetWinsAMerge(t *testing.T) {
	n := newNetwork(t, 1)
	newer := home.WithChannel(25).WithActiveTimestamp(at(30)).WithDelay(2 * time.Minute)
	if err := errors.Join(n.member.LearnPending(at(30), newer.Bytes()), n.change(n.leader, toChannel20, time.Minute)); err != nil {
		t.Fatal(err)
	}
	n.Advance(100 * time.Second)
	n.expectChannel(15)
	n.Advance(20 * time.Second)
	n.expectChannel(25)
}

func TestAStalePendingDatasetIsNotApplied(t *testing.T) {
	n := newNetwork(t, 1)
	if err := n.member.LearnPending(at(1), home.WithChannel(20).WithDelay(time.Second).Bytes()); err != nil {
		t.Fatal(err)
	}
	n.Advance(time.Minute)
	n.expectChannel(15)
	if n.member.count.stale.Value() != 1 || !n.member.Pending().IsZero() {
		t.Errorf("pending: %v", n.member.Pending())
	}
}

func TestBrokenDatasetsAreCounted(t *testing.T) {
	n := newNetwork(t, 1)
	for _, err := range []error{
		n.member.LearnActive(at(11), []byte{0, 3, 0}),
		n.member.LearnActive(dataset.Timestamp{}, toChannel20.Bytes()),
		n.member.LearnPending(at(11), toChannel20.Bytes()),
	} {
		if err == nil {
			t.Error("a broken dataset was taken")
		}
	}
	if n.expectChannel(15); n.member.count.malformed.Value() != 3 {
		t.Errorf("counted %d", n.member.count.malformed.Value())
	}
}
