package link

import (
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/mac"
)

func TestMailWaitsForThePoll(t *testing.T) {
	onBothRadios(t, func(t *testing.T, w *world) {
		parent := w.add(0x0400)
		child, n := parent.adopt(1, time.Second)
		small, large := parent.send(child, 1, 60), parent.send(child, 2, 1280)
		parent.Send(datagram(parent.ip(), ip6.AllNodes, 3, 60), everyone, SendOptions{})
		w.loop.Advance(900 * time.Millisecond)
		child.expect()
		if n.Stats().Queued != 2 {
			t.Errorf("%+v", n.Stats())
		}
		w.loop.Advance(400 * time.Millisecond)
		child.expect(small, large)

		// With nothing pending, a poll costs the parent no frame.
		frames, heard := parent.count.tx[mac.TxOK].Value(), n.LastHeard()
		w.loop.Advance(10 * time.Second)
		parent.expectCount("mac_tx_frames", frames)
		if n.LastHeard() < heard+9*time.Second {
			t.Error("polls do not count as heard")
		}
	})
}

func TestAttachingChildPollsWithItsExtendedAddress(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	parent, child := w.add(0x0400), w.add(mac.NoShortAddr)
	n := parent.know(child)
	n.SetShort(0x0401)
	n.SetSleepy(true)
	child.SetPolling(child.know(parent), 100*time.Millisecond)
	packet := datagram(parent.ip(), child.ip(), 1, 200)
	parent.Send(packet, child.config.Ext.Addr(), SendOptions{})
	w.loop.Advance(settle)
	child.expect(packet)
}

func TestRestoredChildMayPollButNotSend(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	parent := w.add(0x0400)
	child, _ := parent.adopt(1, time.Second)
	parent.boot()
	n := parent.AddNeighbor(child.config.Ext)
	n.SetShort(child.config.Short)
	n.SetSleepy(true)
	challenge := parent.send(child, 1, 60)
	child.send(parent, 2, 60)
	w.loop.Advance(2 * time.Second)
	child.expect(challenge)
	parent.expect()
}

func TestPendingForAllIsAnsweredWithAnEmptyFrame(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	parent := w.add(0x0400)
	child, _ := parent.adopt(1, time.Second)
	parent.radio.PendingForAll(true)
	w.loop.Advance(1050 * time.Millisecond)
	child.expectCount("mac_rx_frames", 1)
	if !child.Link.config.Asleep {
		t.Error("the child is still awake")
	}
}

func TestStuckChildCostsTheOthersNothing(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	parent := w.add(0x0400)
	stuck, n := parent.adopt(1, time.Hour)
	lively, _ := parent.adopt(2, time.Second)
	for id := 1; id <= 100; id++ {
		parent.send(stuck, id, 1280)
	}
	control := datagram(parent.ip(), stuck.ip(), 200, 60)
	parent.Send(control, stuck.addr(), SendOptions{Class: mac.Control})
	packet := parent.send(lively, 201, 1280)
	w.loop.Advance(2 * time.Second)
	lively.expect(packet)
	parent.expectOutcome(1, mac.Dropped)
	if s := n.Stats(); s.Queued != 4 || s.Dropped != 97 {
		t.Errorf("%+v", s)
	}
	w.loop.Advance(5 * time.Minute)
	parent.expectCount("thread_sleepy_queue_full", 97)
	parent.expectCount("thread_sleepy_stale", 3)
	w.loop.Advance(time.Hour)
	stuck.expect(control)
}

func TestMulticastToEveryChild(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	parent := w.add(0x0400)
	var children []*device
	var records []*Neighbor
	for id := range mac.ShortAddr(511) {
		child, n := parent.adopt(id+1, 30*time.Second)
		children, records = append(children, child), append(records, n)
	}
	packet := datagram(parent.ip(), ip6.AllNodes, 1, 200)
	parent.SendToSleepy(packet, records, SendOptions{})
	w.loop.Advance(time.Minute)
	for _, child := range children {
		child.expect(packet)
	}
}

func TestSupervision(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	parent := w.add(0x0400)
	child, n := parent.adopt(1, time.Second)
	n.SetSupervision(10 * time.Second)
	w.loop.Advance(35 * time.Second)
	child.expectCount("mac_rx_frames", 3)
	child.expect()
	for id := 1; id < 10; id++ {
		parent.send(child, id, 60)
		w.loop.Advance(5 * time.Second)
	}
	parent.expectCount("thread_supervision_frames", 3)
}

func TestMailOfAChildThatWakesOrLeaves(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	parent := w.add(0x0400)
	waking, wakes := parent.adopt(1, time.Hour)
	leaving, leaves := parent.adopt(2, time.Hour)
	packet := parent.send(waking, 1, 300)
	parent.send(leaving, 2, 300)
	waking.SetPolling(nil, 0)
	wakes.SetSleepy(false)
	leaves.Remove()
	leaving.Poll()
	w.loop.Advance(settle)
	waking.expect(packet)
	parent.expectOutcome(1, mac.Delivered)
	parent.expectOutcome(2, mac.Dropped)
	leaving.expectCount("thread_polls_sent", 1)
}

func TestChildMayGoAtAnyMoment(t *testing.T) {
	for delay := time.Duration(0); delay < 30*time.Millisecond; delay += 500 * time.Microsecond {
		w := newWorld(t, 1, air.Config{})
		parent := w.add(0x0400)
		child, n := parent.adopt(1, time.Hour)
		parent.send(child, 1, 600)
		child.Poll()
		w.loop.Advance(delay)
		n.Remove()
		w.loop.Advance(time.Second)
		parent.expectOutcome(1, mac.Dropped)
	}
}

func TestMissedFrameGetsANewCounterIfTheChildOverheardABroadcast(t *testing.T) {
	onBothRadios(t, func(_ *testing.T, w *world) {
		parent := w.add(0x0400)
		child, _ := parent.adopt(1, time.Hour)
		packet := parent.send(child, 1, 60)
		child.Poll()
		for !child.polling.waiting {
			w.loop.Advance(50 * time.Microsecond)
		}
		w.air.Unlink(parent.radio, child.radio)
		w.loop.Advance(30 * time.Millisecond)
		w.air.Link(parent.radio, child.radio)
		group := datagram(parent.ip(), ip6.AllNodes, 2, 60)
		parent.Send(group, everyone, SendOptions{})
		w.loop.Advance(time.Second)
		child.expect(group, packet)
	})
}
