package mac

import (
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
)

// fromAlice returns a frame for the rig, at level 5 if there is a key.
func fromAlice(key *Key, seq uint8, counter uint32, payload string) Frame {
	f := Frame{
		Type: TypeData, Version: Version2006, PANCompression: true, Seq: seq,
		DstPAN: testPAN, Dst: ext(1).Addr(), Src: alice, Payload: []byte(payload),
	}
	if key != nil {
		f.Security = Security{Level: 5, Counter: counter}
	}
	return f
}

func sealed(f Frame, key Key) []byte {
	sender, _ := f.Src.Ext()
	return f.AppendSealed(nil, NewCCM(key), sender)
}

func (r *rig) hear(f Frame) { r.radio.handler.Received(sealed(f, annexKey), RxInfo{}) }

func (r *rig) wantReceived(want ...string) {
	r.t.Helper()
	if !slices.Equal(r.received, want) {
		r.t.Fatalf("received %q, want %q", r.received, want)
	}
}

func TestSecuredNetworkAdmits(t *testing.T) {
	for counter, changes := range map[string][]func(*Frame){
		"mac_rx_frames": {
			func(*Frame) {},
			func(f *Frame) { f.Security.Level = 7 },
			func(f *Frame) { f.Dst, f.DstPAN = broadcast, BroadcastPAN },
			func(f *Frame) { f.Version, f.PANCompression, f.payloadIEs = Version2015, false, unhex("0190aa") },
		},
		"mac_rx_ignored": {
			func(f *Frame) { f.Type = TypeCommand },
			func(f *Frame) { f.DstPAN++ },
			func(f *Frame) { f.Dst = bob },
			func(f *Frame) { f.Src = f.Dst },
			func(f *Frame) { f.Src = Addr{} },
		},
		"mac_rx_malformed": {
			func(f *Frame) { f.Version = version2003 },
			func(f *Frame) { f.Security.Counter = counterEnd },
			func(f *Frame) { f.Version, f.payloadIEs = Version2015, unhex("7f90") },
		},
		"mac_rx_unsecured":     {func(f *Frame) { f.Security = Security{} }},
		"mac_rx_weak_security": {func(f *Frame) { f.Security.Level = 4 }, func(f *Frame) { f.Security.Level = 3 }},
		"mac_rx_no_key": {
			func(f *Frame) { f.Security.KeyIDMode = 1 },
			func(f *Frame) { f.Src = ShortAddr(2).Addr() },
			func(f *Frame) { f.Version, f.Security.CounterSuppressed = Version2015, true },
		},
	} {
		for _, change := range changes {
			r, f := newRig(t, &annexKey), fromAlice(&annexKey, 0, 0, "hello")
			change(&f)
			r.hear(f)
			r.wantCount(counter, 1)
			if counter == "mac_rx_frames" {
				r.wantReceived("hello")
			} else if len(r.received)+len(r.neighbours.entries) > 0 {
				t.Errorf("%s: a refused frame had an effect", counter)
			}
		}
	}
}

func TestOpenNetworkRefusesSecuredFrames(t *testing.T) {
	r := newRig(t, nil)
	r.hear(fromAlice(&annexKey, 0, 0, "secret"))
	r.wantCount("mac_rx_no_key", 1)
	r.wantReceived()
}

func TestForgeryDoesNotShutOutTheSender(t *testing.T) {
	r := newRig(t, &annexKey)
	r.radio.handler.Received(sealed(fromAlice(&annexKey, 1, 1<<31, "a"), Key{1}), RxInfo{})
	r.hear(fromAlice(&annexKey, 1, 5, "a"))
	r.wantCount("mac_rx_bad_mic", 1)
	r.wantReceived("a")
}

func TestDuplicates(t *testing.T) {
	eachSecurity(t, func(t *testing.T, key *Key) {
		r := newRig(t, key)
		r.hear(fromAlice(key, 7, 1, "a"))
		r.hear(fromAlice(key, 7, 1, "a")) // repeated by the radio
		r.hear(fromAlice(key, 8, 2, "between"))
		r.hear(fromAlice(key, 7, 3, "a")) // repeated by the host
		r.wantCount("mac_rx_duplicate", 2)
		r.hear(fromAlice(key, 7, 4, "same number"))
		r.loop.Advance(duplicateWindow)
		r.hear(fromAlice(key, 7, 5, "a"))
		r.wantReceived("a", "between", "same number", "a")
	})
}

func TestReplays(t *testing.T) {
	r := newRig(t, &annexKey)
	first, retry := fromAlice(&annexKey, 1, firstCounter+1, "a"), fromAlice(&annexKey, 1, firstCounter+2, "a")
	r.hear(first)
	r.hear(retry)
	r.hear(fromAlice(&annexKey, 0, firstCounter, "older"))
	r.loop.Advance(24 * time.Hour)
	r.hear(first)
	r.hear(retry)
	r.wantCount("mac_rx_replayed", 3)
	r.wantReceived("a")
}

func TestStockNodeComesBackAfterAReboot(t *testing.T) {
	r := newRig(t, &annexKey)
	r.hear(fromAlice(&annexKey, 1, 5000, "before"))
	r.loop.Advance(restartSilence - time.Second)
	r.hear(fromAlice(&annexKey, 2, 1, "too soon"))
	r.loop.Advance(time.Second)
	r.hear(fromAlice(&annexKey, 3, restartCounters, "too high"))
	r.hear(fromAlice(&annexKey, 4, 2, "after"))
	r.hear(fromAlice(&annexKey, 2, 1, "too soon"))
	r.wantReceived("before", "after")
	r.wantCount("mac_neighbor_restarts", 1)
}

func TestNeighbourTableForgetsTheQuietest(t *testing.T) {
	r := newRig(t, nil)
	for i := range maxNeighbours + 99 {
		r.hear(fromAlice(nil, 0, 0, "again"))
		f := fromAlice(nil, 0, 0, "x")
		f.Src = ext(10 + i).Addr()
		r.hear(f)
		r.loop.Advance(time.Millisecond)
	}
	r.wantCount("mac_neighbors_evicted", 100)
	r.wantCount("mac_rx_duplicate", maxNeighbours+98)
	if len(r.neighbours.index) != maxNeighbours {
		t.Errorf("%d neighbours", len(r.neighbours.index))
	}
}

func FuzzReceive(f *testing.F) {
	f.Add(sealed(fromAlice(nil, 1, 1, "a"), annexKey))
	f.Add(sealed(fromAlice(&annexKey, 1, 1, "a"), annexKey))
	f.Fuzz(func(t *testing.T, psdu []byte) {
		for _, key := range []*Key{nil, &annexKey} {
			r, outcomes := newRig(t, key), uint64(0)
			r.radio.handler.Received(slices.Clone(psdu), RxInfo{})
			for _, n := range r.env.Stats.Values() {
				outcomes += n
			}
			if outcomes != 1 || key != nil && len(r.received) > 0 && r.received[0] != "a" {
				t.Fatalf("received %q, counted %v", r.received, r.env.Stats.Values())
			}
		}
	})
}

func TestSilentAddressesAreForgottenUnlessTheyGuardAgainstReplays(t *testing.T) {
	for lasting, want := range map[bool]int{false: 25, true: 100} {
		var evicted stats.Counter
		addresses := newTable[neighbour](&evicted)
		addresses.lasting = lasting
		for hour := range 100 {
			addresses.use(ShortAddr(hour).Addr(), time.Duration(hour)*time.Hour)
		}
		if len(addresses.entries) != want || len(addresses.index) != want || evicted.Value() > 0 {
			t.Errorf("lasting %v: %d entries, %d evicted", lasting, len(addresses.entries), evicted.Value())
		}
	}
}
