package keys

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

const writeTime = 50 * time.Millisecond

var (
	networkKey = mac.Key(must(hex.DecodeString("00112233445566778899aabbccddeeff")))
	src, dst   = netip.MustParseAddr("fe80::3439:de85:32f7:fca4"), netip.MustParseAddr("ff02::2")
	// parentRequest was recorded from OpenThread v2026.08.0, from src to dst.
	parentRequest = must(hex.DecodeString("00150000000000000000018a31087a53c819187d3421f99bddfc38f89409321c166fc5e6"))
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type device struct {
	*Manager
	clock, power *loop.Loop
	disk         mesh.Disk
}

func newDevice() *device {
	d := &device{clock: loop.NewVirtual(1), disk: mesh.Disk{}}
	d.boot(networkKey)
	d.clock.Advance(writeTime)
	return d
}

func (d *device) boot(key mac.Key) {
	if d.power != nil {
		d.power.Close()
	}
	d.power = d.clock.Fork()
	d.Manager = must(New(mesh.Env{Loop: d.power, Store: d.disk.Open(d.power), Stats: new(stats.Set)}))
	d.SetNetworkKey(key)
}

func TestOpensOpenThreadsMessageAndNoChangedOne(t *testing.T) {
	d := newDevice()
	message, stamp, err := d.OpenMLE(bytes.Clone(parentRequest), src, dst)
	if err != nil || stamp != (Stamp{}) || message[0] != 9 {
		t.Fatalf("%x, %+v, %v", message, stamp, err)
	}
	for i := range parentRequest {
		changed := bytes.Clone(parentRequest)
		changed[i] ^= 1
		if _, _, err := d.OpenMLE(changed, src, dst); err == nil {
			t.Errorf("byte %d is not protected", i)
		}
	}
	if _, _, err := d.OpenMLE(bytes.Clone(parentRequest), src, dst.Next()); !errors.Is(err, ErrMIC) {
		t.Errorf("to another address: %v", err)
	}
}

func TestMessageOfAnySequenceOpensWithoutASwitch(t *testing.T) {
	ahead, behind := newDevice(), newDevice()
	ahead.Adopt(128) // has the key index of 0
	counter := ahead.MLECounter()
	sealed := must(ahead.SealMLE([]byte{1, 2}, []byte("message"), src, dst))
	message, stamp, err := behind.OpenMLE(sealed[2:], src, dst)
	if err != nil || string(message) != "message" || stamp != (Stamp{128, counter}) || behind.Sequence() != 0 {
		t.Errorf("%q, %+v, %v", message, stamp, err)
	}
}

func TestRotationAndGuard(t *testing.T) {
	d := newDevice()
	d.SetRotation(100 * time.Hour)
	for _, step := range []struct {
		wait         time.Duration
		follow, want uint32
	}{
		{0, 2, 0}, {0, 1, 1}, {92 * time.Hour, 2, 1}, {time.Hour, 2, 2}, {99 * time.Hour, 1, 2}, {time.Hour, 4, 3},
	} {
		d.clock.Advance(step.wait)
		if d.Follow(step.follow); d.Sequence() != step.want {
			t.Fatalf("%+v: at %d", step, d.Sequence())
		}
	}
	d.Adopt(9)
	d.Adopt(8)
	d.clock.Advance(writeTime)
	if d.boot(networkKey); d.Sequence() != 9 || d.ByIndex(Index(8)) == nil || d.ByIndex(Index(11)) != nil {
		t.Errorf("restarts at %d", d.Sequence())
	}
}

func TestWornCounterBringsANewKey(t *testing.T) {
	d := newDevice()
	d.SkipMACCounters(wornCounter)
	d.clock.Advance(writeTime)
	if !d.Ready() || d.Sequence() != 1 || d.MACCounter() >= restartCounter {
		t.Errorf("ready: %v, sequence %d, counter %#x", d.Ready(), d.Sequence(), d.MACCounter())
	}
}

// With one key, counters only ever go up, whatever happens in between.
func TestCountersAreNeverLowered(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d, key := newDevice(), networkKey
		d.SkipMACCounters(rapid.SampledFrom([]uint32{1 << 20, carefulCounter, restartCounter, wornCounter}).Draw(t, "start") - 50000)
		d.clock.Advance(writeTime)
		highest := map[mac.Key]uint32{}
		note := func(key mac.Key, counter uint32) {
			if counter <= highest[key] {
				t.Fatalf("counter %d after %d", counter, highest[key])
			}
			highest[key] = counter
		}
		t.Repeat(map[string]func(*rapid.T){
			"wait": func(t *rapid.T) {
				d.clock.Advance(time.Duration(rapid.IntRange(0, 50).Draw(t, "ms")) * time.Millisecond)
			},
			"cut":    func(*rapid.T) { d.boot(key) },
			"switch": func(t *rapid.T) { d.Adopt(d.Sequence() + rapid.Uint32Range(1, 2).Draw(t, "step")) },
			"rekey": func(t *rapid.T) {
				key[0] = rapid.ByteRange(0, 1).Draw(t, "key")
				d.SetNetworkKey(key)
			},
			"skip": func(t *rapid.T) {
				d.SkipMACCounters(d.MACCounter() + rapid.SampledFrom([]uint32{1, 40000, 1 << 20}).Draw(t, "by"))
			},
			"": func(*rapid.T) {
				counter := d.MLECounter()
				if _, err := d.SealMLE(nil, []byte{1}, src, dst); err == nil {
					note(d.Current().MLE, counter)
					note(d.Current().MAC, d.TakeMACCounter())
				}
			},
		})
	})
}

func FuzzOpenMLE(f *testing.F) {
	f.Add(parentRequest)
	d := newDevice()
	f.Fuzz(func(t *testing.T, payload []byte) {
		if _, _, err := d.OpenMLE(bytes.Clone(payload), src, dst); err == nil && !bytes.Equal(payload, parentRequest) {
			t.Errorf("accepted %x", payload)
		}
	})
}
