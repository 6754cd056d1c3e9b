package ncp

import (
	"errors"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/spinel"
)

var none dataset.Dataset

func TestFlashAndStateAgree(t *testing.T) {
	newer := home.WithChannel(20).WithActiveTimestamp(dataset.NewTimestamp(6, 0, false))
	older := home.WithChannel(20).WithActiveTimestamp(dataset.NewTimestamp(4, 0, false))
	for name, c := range map[string]struct {
		flash            []byte
		active, replaced dataset.Dataset
		erases           int
	}{
		"empty":           {nil, home, none, 0},
		"the same":        {home.Bytes(), home, none, 0},
		"newer":           {newer.Bytes(), newer, none, 0},
		"older":           {older.Bytes(), home, none, 1},
		"another network": {network(2).Bytes(), home, network(2), 1},
		"damaged":         {[]byte{0, 200, 1}, home, none, 1},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			b.dongle.values[propActiveDataset] = c.flash
			b.start(routerConfig()).wantNetwork(c.active, c.replaced)
			if b.dongle.erases != c.erases {
				t.Errorf("%d erasures, want %d", b.dongle.erases, c.erases)
			}
			b.wantCount("ncp_faults", 0)
		})
	}
}

func TestFormsOnceOnTheQuietestChannel(t *testing.T) {
	config := Config{BorderRouter: true, Prefix: ownPrefix, Seed: none.WithPANID(0x1234)}
	b := newBench(t).start(config)
	for _, channel := range b.dongle.values[spinel.PropScanMask] {
		level := int8(-60)
		if channel == 13 {
			level = -95
		}
		b.dongle.tell(spinel.PropEnergyScanResult, []byte{channel, byte(level)})
	}
	b.dongle.tell(spinel.PropScanState, []byte{0})
	b.loop.Advance(time.Second)
	formed := b.Datasets().Active
	if formed.CheckActive() != nil || formed.Channel() != 13 || formed.PANID() != 0x1234 {
		t.Fatalf("formed %v", formed)
	}
	b.wantNetwork(formed, none)

	b.dongle = newFake(b.dongle.notify)
	b.start(config).wantNetwork(formed, none)
}

func TestFormsWithoutAScan(t *testing.T) {
	b := newBench(t)
	b.dongle.refuses[spinel.PropScanState] = spinel.StatusUnimplemented
	b.start(Config{BorderRouter: true}).loop.Advance(scanTimeout)
	if b.wantNetwork(b.Datasets().Active, none); b.Datasets().Active.Channel() != 15 {
		t.Errorf("formed %v", b.Datasets().Active)
	}
}

func TestJoin(t *testing.T) {
	// An older dataset of the same network must not lose to the flash.
	for _, target := range []dataset.Dataset{network(2), home.WithActiveTimestamp(dataset.NewTimestamp(1, 0, false))} {
		b := leading(t)
		if b.Join(target.Without(dataset.NetworkKey)) == nil {
			t.Error("a partial dataset is taken")
		}
		if err := b.Join(target); err != nil || len(b.addressing.Prefixes) > 0 {
			t.Fatalf("%v, with the routes %v", err, b.addressing.Prefixes)
		}
		b.loop.Advance(time.Second)
		b.attach().wantNetwork(target, home)
		b.wantRegistered("fd00:1::/64 f1; fc00::/7 00")
		b.wantCount("ncp_faults", 0)
	}
}

func TestChange(t *testing.T) {
	b := leading(t)
	var verdicts []error
	change := func() error {
		return b.ChangeDataset(none.WithChannel(20), time.Minute, func(err error) { verdicts = append(verdicts, err) })
	}
	for i, c := range []struct {
		answer []byte
		want   error
	}{{nil, threadrule.ErrNoAnswer}, {[]byte{1, 0, 0, 0}, threadrule.ErrRejected}, {[]byte{0, 0, 0, 0}, nil}} {
		if err := change(); err != nil || !errors.Is(change(), threadrule.ErrPending) {
			t.Fatalf("a change gives %v, or a second one is taken beside it", err)
		}
		if c.answer != nil {
			b.dongle.tell(propAskLeader, c.answer)
		}
		if b.loop.Advance(time.Second); c.want == nil {
			b.dongle.values[propPendingDataset] = b.dongle.values[propAskLeader]
			b.loop.Advance(time.Second)
		} else {
			b.loop.Advance(threadrule.ChangeTimeout)
		}
		if len(verdicts) != i+1 || !errors.Is(verdicts[i], c.want) {
			t.Fatalf("the verdicts are %v, and the last should be %v", verdicts, c.want)
		}
	}
	pending := b.Datasets().Pending
	if pending.Channel() != 20 || pending.Delay() >= time.Minute || !pending.ActiveTimestamp().After(home.ActiveTimestamp()) {
		t.Fatalf("pending: %v", pending)
	}

	// The firmware announces neither this nor a pending dataset.
	moved := threadrule.AsActive(pending)
	b.dongle.values[propActiveDataset], b.dongle.values[propPendingDataset] = moved.Bytes(), nil
	b.loop.Advance(lookInterval + time.Second)
	b.wantNetwork(moved, none)
}
