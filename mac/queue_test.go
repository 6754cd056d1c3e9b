package mac

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestNextHopsTakeTurnsByFrame(t *testing.T) {
	r := newRig(t, nil)
	r.send(alice, Data, 0, "a1 a2 a3")
	r.send(bob, Data, 0, "b1 b2")
	r.send(broadcast, Data, 0, "c")
	r.loop.Advance(time.Second)
	r.wantOnAir("a1 b1 c a2 b2 a3")
}

func TestFlowsTakeTurnsByPacket(t *testing.T) {
	r := newRig(t, nil)
	r.send(alice, Data, 1, "a1 a2")
	r.send(alice, Data, 1, "b1 b2")
	r.send(alice, Data, 1, "c")
	r.send(alice, Data, 2, "x1 x2")
	r.send(alice, Data, 2, "y")
	r.loop.Advance(time.Second)
	r.wantOnAir("a1 a2 x1 x2 b1 b2 y c")
}

func TestControlGoesFirstButNotItsFragmentsBetweenOthers(t *testing.T) {
	r := newRig(t, nil)
	r.send(alice, Data, 0, "a1 a2 a3")
	r.send(alice, Data, 1, "later")
	r.send(bob, Data, 0, "b")
	r.send(alice, Control, 0, "ack")
	r.send(alice, Control, 0, "dao1 dao2")
	r.send(broadcast, Control, 0, "dio")
	r.loop.Advance(time.Second)
	r.wantOnAir("a1 dio ack a2 a3 dao1 dao2 b later")
}

func TestOthersAreServedDuringAPause(t *testing.T) {
	r := newRig(t, nil)
	r.radio.answer = func(f *Frame) TxStatus {
		if f.Dst == alice {
			return TxNoAck
		}
		return TxOK
	}
	for range 10 {
		r.send(alice, Control, 0, "dead")
		r.send(bob, Data, 0, "b1 b2 b3 b4 b5")
	}
	r.loop.Advance(100 * frameTime)
	r.wantCount("mac_tx_frames", 50)
}

var fullPacket = strings.Repeat("f ", 18) // 1280 bytes at security level 7

func TestBurstOfFullPacketsFits(t *testing.T) {
	r := newRig(t, nil)
	for range 10 {
		r.send(alice, Data, 0, fullPacket)
	}
	r.loop.Advance(2 * time.Second)
	r.wantCount("mac_tx_frames", 180)
}

func TestFloodCostsOthersNothing(t *testing.T) {
	for name, flood := range map[string]func(r *rig, i int){
		"one flow through the same next hop":  func(r *rig, _ int) { r.send(alice, Data, 1, fullPacket) },
		"many flows through another next hop": func(r *rig, i int) { r.send(bob, Data, uint32(i), "f") },
		"a scan of next hops":                 func(r *rig, i int) { r.send(ext(10+i%500).Addr(), Data, 0, fullPacket) },
	} {
		r := newRig(t, nil)
		for i := range 10000 {
			flood(r, i)
			if i%500 == 499 && (!r.send(alice, Data, 0, "good good good") || !r.send(broadcast, Control, 0, "good")) {
				t.Fatalf("%s: a good packet was refused", name)
			}
			r.loop.Advance(time.Millisecond)
		}
		r.loop.Advance(maxWait)
		good := 0
		for _, f := range r.radio.sent {
			good += strings.Count(string(f.Payload), "good")
		}
		if good != 20*4 || r.count.txQueueFull.Value() == 0 {
			t.Errorf("%s: %d good frames of 80; %v", name, good, r.env.Stats.Values())
		}
	}
}

func TestEachClassHasItsOwnRoom(t *testing.T) {
	r := newRig(t, nil)
	for class, limit := range frameLimits {
		for i := range limit + 1 {
			if r.send(alice, Class(class), 0, "x") != (i < limit) {
				t.Fatalf("class %d, frame %d of %d", class, i, limit)
			}
		}
	}
	r.wantCount("mac_tx_queue_full", 2)
}

func TestBacklogToADeadNeighbourAgesOut(t *testing.T) {
	r := newRig(t, nil)
	r.radio.answer = func(*Frame) TxStatus { return TxNoAck }
	for range 100 {
		r.send(alice, Data, 0, "x")
	}
	r.loop.Advance(2 * maxWait)
	r.wantCount("mac_tx_stale", 100-len(r.undelivered))
	if len(r.undelivered) == 100 || len(r.queue.hops) != 0 {
		t.Errorf("%d packets were tried, %d next hops are left", len(r.undelivered), len(r.queue.hops))
	}
}

// labelled describes a packet whose frames hold "packet:frame".
type labelled struct {
	dst     Addr
	class   Class
	flow    uint32
	frames  int
	arrived int
}

func TestQueueKeepsItsPromises(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(t, nil)
		statuses := []TxStatus{TxNoAck, TxNoAck, TxChannelBusy, TxAborted}
		failures := rapid.Float64Range(0, 1).Draw(t, "failures")
		r.radio.answer = func(*Frame) TxStatus {
			if r.loop.Rand().Float64() < failures {
				return statuses[r.loop.Rand().IntN(len(statuses))]
			}
			return TxOK
		}
		var packets []labelled
		for range rapid.IntRange(1, 200).Draw(t, "steps") {
			p := labelled{
				dst:   ext(rapid.IntRange(2, 5).Draw(t, "dst")).Addr(),
				class: Class(rapid.IntRange(0, 1).Draw(t, "class")), flow: rapid.Uint32Max(2).Draw(t, "flow"),
				frames: rapid.SampledFrom([]int{1, 2, 18, 60}).Draw(t, "frames"),
			}
			text := ""
			for frame := range p.frames {
				text += fmt.Sprintf("%d:%d ", len(packets), frame)
			}
			packets = append(packets, p)
			r.send(p.dst, p.class, p.flow, text)
			if r.queue.frames[Data] > maxDataFrames || r.queue.frames[Control] > maxControlFrames {
				t.Fatalf("%v frames are queued", r.queue.frames)
			}
			r.radio.handler.RadioChanged(rapid.IntRange(0, 9).Draw(t, "radio") < 9)
			r.loop.Advance(rapid.SampledFrom([]time.Duration{0, frameTime, 100 * time.Millisecond, time.Second}).Draw(t, "wait"))
		}
		r.radio.handler.RadioChanged(true)
		r.loop.Advance(time.Hour)
		if len(r.queue.hops) != 0 || r.queue.frames != [classCount]int{} {
			t.Fatalf("%v frames are stuck", r.queue.frames)
		}
		accounted := checkOrder(t, r.radio.sent, packets)
		for _, reason := range []string{"radio_down", "queue_full", "stale", "undelivered", "access_failed"} {
			accounted += int(r.env.Stats.Values()["mac_tx_"+reason])
		}
		if accounted != len(packets) {
			t.Fatalf("%d of %d packets are accounted for", accounted, len(packets))
		}
	})
}

// checkOrder returns how many packets arrived whole.
func checkOrder(t *rapid.T, sent []sentFrame, packets []labelled) (whole int) {
	fragmenting, latest := map[Addr]int{}, map[labelled]int{}
	for _, f := range sent {
		var id, frame int
		if _, err := fmt.Sscanf(string(f.Payload), "%d:%d", &id, &frame); err != nil {
			t.Fatal(err)
		}
		p := &packets[id]
		flow := labelled{dst: p.dst, class: p.class, flow: p.flow}
		if f.Dst != p.dst || frame != p.arrived || id < latest[flow] || frame > 0 && fragmenting[p.dst] != id {
			t.Fatalf("frame %s is out of order", f.Payload)
		}
		if latest[flow] = id; p.frames > 1 {
			fragmenting[p.dst] = id
		}
		if f.status == TxOK {
			if p.arrived++; p.arrived == p.frames {
				whole++
			}
		}
	}
	return whole
}
