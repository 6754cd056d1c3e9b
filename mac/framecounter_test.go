package mac

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// annexKeyRecord is stored state, which every later release must understand.
func annexKeyRecord(unused string) mesh.Disk {
	return mesh.Disk{"mac": []byte(`{"unused_frame_counters":{"91a755b06844b2c1":` + unused + `}}`)}
}

func boot(t failer, disk mesh.Disk, key *Key) *rig {
	l := loop.NewVirtual(1)
	return startRig(t, l, disk.Open(l), testConfig(key))
}

func TestNoCounterRepeatsWheneverThePowerFails(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		disk, unused := mesh.Disk{}, uint32(0)
		for range rapid.IntRange(2, 6).Draw(t, "boots") {
			l := loop.NewVirtual(1)
			c, err := counterFor(disk.Open(l), annexKey, func() {})
			if err != nil {
				t.Fatal(err)
			}
			for range rapid.IntRange(0, 8).Draw(t, "steps") {
				l.Advance(time.Duration(rapid.IntRange(0, 30).Draw(t, "ms")) * time.Millisecond)
				if !c.closed && rapid.IntRange(0, 5).Draw(t, "stop") == 5 {
					c.close(rapid.Uint32Max(100).Draw(t, "kept"))
				}
				for n := rapid.SampledFrom([]int{1, 40000, 200000}).Draw(t, "frames"); n > 0 && c.Available(); n-- {
					value := c.Take()
					if value < unused {
						t.Fatalf("%d came after %d", value, unused-1)
					}
					unused = value + 1
				}
			}
		}
	})
}

type countingStore struct {
	mesh.Store
	saves int
}

func (s *countingStore) Save(record string, value any, durable func()) {
	s.saves++
	s.Store.Save(record, value, durable)
}

func TestReservationsKeepAheadAndGrow(t *testing.T) {
	l := loop.NewVirtual(1)
	store := &countingStore{Store: mesh.Disk{}.Open(l)}
	c, err := counterFor(store, annexKey, func() {})
	if err != nil {
		t.Fatal(err)
	}
	for i := range 1 << 20 {
		if i%200 == 0 {
			l.Advance(time.Second)
		}
		if !c.Available() {
			t.Fatalf("frame %d had to wait", i)
		}
		c.Take()
	}
	if store.saves != 5 {
		t.Errorf("%d writes for a million frames", store.saves)
	}
}

func TestNothingIsSentBeforeItsCounterIsDurable(t *testing.T) {
	r := boot(t, mesh.Disk{}, &annexKey)
	r.send(alice, Data, 0, "a")
	r.send(alice, Data, 0, "b")
	r.loop.Advance(10 * time.Millisecond)
	r.wantOnAir("")
	r.wantCount("mac_tx_counter_waits", 1)
	r.loop.Advance(time.Second)
	r.wantCount("mac_tx_frames", 2)
}

func TestCounterAfterARestart(t *testing.T) {
	for clean, want := range map[bool]uint32{true: 100001, false: 100000 + firstCounterBlock} {
		disk := annexKeyRecord("100000")
		for _, step := range []struct {
			key  *Key
			want uint32
		}{{&annexKey, 100000}, {&Key{1}, firstCounter}, {&annexKey, want}} {
			r := boot(t, disk, step.key)
			r.send(alice, Data, 0, "a")
			if r.loop.Advance(time.Second); clean {
				r.Stop()
				r.loop.Advance(time.Second)
			}
			if got := r.radio.sent[0].Security.Counter; got != step.want {
				t.Errorf("clean stop %v: counter %d, want %d", clean, got, step.want)
			}
		}
	}
}

func TestExhaustionIsAState(t *testing.T) {
	disk := annexKeyRecord("4294967293")
	for _, frames := range []int{2, 0} {
		r := boot(t, disk, &annexKey)
		for range 3 {
			r.send(alice, Data, 0, "a")
			r.loop.Advance(time.Second)
		}
		r.wantCount("mac_tx_frames", frames)
		r.wantCount("mac_tx_counter_exhausted", 3-frames)
		if n := strings.Count(r.logs.String(), "used up"); n != 1 {
			t.Errorf("logged %d times", n)
		}
	}
}

func TestDamagedCounterIsRefused(t *testing.T) {
	l := loop.NewVirtual(1)
	env := mesh.Env{Loop: l, Store: annexKeyRecord("-1").Open(l), Stats: new(stats.Set)}
	if _, err := New(env, &scriptedRadio{}, testConfig(&annexKey)); err == nil || !strings.Contains(err.Error(), "frame counter") {
		t.Errorf("got %v", err)
	}
}

func counterFor(store mesh.Store, key Key, ready func()) (*FrameCounter, error) {
	c, err := LoadFrameCounter(store, counterRecord, ready)
	if err == nil {
		c.Use(key)
	}
	return c, err
}
