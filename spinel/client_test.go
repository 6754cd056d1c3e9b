package spinel

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestResetAtStartUnlessDeclined(t *testing.T) {
	for query, want := range map[string][]resetKind{"": {resetStack}, "?no-reset": nil} {
		dongle := &fakeDongle{muteResets: true}
		withRig(t, query, genericBridge, dongle, func(r *rig) { r.expectUp(resetWait, "") })
		if !slices.Equal(dongle.resets, want) {
			t.Errorf("%q: resets %v", query, dongle.resets)
		}
	}
}

func TestResetNoticeReconnectsAtOnceAndForgetsRequests(t *testing.T) {
	withRig(t, "", genericBridge, &fakeDongle{}, func(r *rig) {
		r.after(0, func() { r.dongle.hung = true })
		r.loop.Do(func() {
			r.client.Request(probe, time.Second, func(Frame, error) { t.Error("a forgotten request ended") })
		})
		r.after(0, func() { r.dongle.say(resetNotice) })
		r.expectCause(0, "watchdog")
		r.after(2*time.Second, func() {
			if r.dongle.hung = false; r.connects != 2 || len(r.dongle.resets) != 1 {
				t.Errorf("%d connects, resets %v", r.connects, r.dongle.resets)
			}
		})
	})
}

func TestOnlyTheMatchingReplyEndsARequest(t *testing.T) {
	withRig(t, "", genericBridge, &fakeDongle{}, func(r *rig) {
		var got []Frame
		r.after(0, func() { r.dongle.hung = true })
		r.loop.Do(func() {
			r.client.Request(Frame{Command: CmdGet, Property: PropChannel}, time.Second, func(f Frame, _ error) { got = append(got, f) })
		})
		right := Frame{TID: 1, Command: CmdIs, Property: PropChannel}
		r.after(0, func() {
			r.dongle.say(Frame{TID: 2, Command: CmdIs, Property: PropChannel})
			r.dongle.say(Frame{TID: 1, Command: CmdIs, Property: PropPANID})
			r.dongle.say(Frame{TID: 1, Command: CmdGet, Property: PropChannel}) // an echo
			r.dongle.say(Frame{TID: 1, Command: CmdIs, Property: PropChannel, Interface: 1})
			r.dongle.say(right)
			r.dongle.say(right)
		})
		r.after(2*time.Second, func() {
			if n := r.client.count.unexpected.Value(); len(got) != 1 || got[0].Property != PropChannel || n != 5 {
				t.Errorf("replies %v, %d unexpected", got, n)
			}
		})
	})
}

func TestOnlyAQuietLinkIsChecked(t *testing.T) {
	withRig(t, "", genericBridge, &fakeDongle{}, func(r *rig) {
		for range 30 {
			r.after(time.Second, func() { r.dongle.say(Frame{Command: CmdIs, Property: PropStreamRaw}) })
		}
		for range 30 {
			r.after(time.Second, func() { r.dongle.say(Frame{Command: CmdIs, Property: propStreamLog}) })
		}
		r.after(0, func() {
			if r.checks != 6 || r.notified != 30 {
				t.Errorf("%d checks, %d frames", r.checks, r.notified)
			}
		})
	})
}

func TestJunkCostsNoFrameAndBringsACheck(t *testing.T) {
	noise := make([]byte, 2000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	frame := AppendHDLC(nil, Frame{Command: CmdIs, Property: PropStreamRaw}.Append(nil))
	for name, test := range map[string]struct {
		pieces         [][]byte
		checks, frames int
	}{
		"noise":           {[][]byte{noise, frame}, 1, 1},
		"cut-off notice":  {[][]byte{{0x7e, 0x80, 0x06}}, 2, 0}, // once as it stalls, once as the reply ends it
		"frame in pieces": {[][]byte{frame[:3], frame[3:]}, 0, 1},
	} {
		withRig(t, "", genericBridge, &fakeDongle{}, func(r *rig) {
			for _, piece := range test.pieces {
				r.after(time.Millisecond, func() { r.dongle.port.toHost <- piece })
			}
			r.after(2*junkDelay, func() {
				if r.checks != test.checks || r.notified != test.frames || r.connects != 1 {
					t.Errorf("%s: %d checks, %d frames, %d connects", name, r.checks, r.notified, r.connects)
				}
			})
		})
	}
}

func TestStalledPortBlocksNobody(t *testing.T) {
	withRig(t, "", genericBridge, &fakeDongle{}, func(r *rig) {
		r.after(0, func() { r.dongle.stalled, r.dongle.requests = true, nil })
		r.loop.Do(func() {
			for i := range 10 {
				r.client.Request(Frame{Command: CmdSet, Property: Property(i + 1), Value: make([]byte, 1000)}, time.Minute, func(Frame, error) {})
			}
		})
		r.after(time.Second, func() { r.dongle.stalled = false })
		r.after(time.Second, func() {
			inOrder := slices.IsSortedFunc(r.dongle.requests, func(a, b Frame) int { return int(a.Property) - int(b.Property) })
			if n := len(r.dongle.requests); n != 8 || !inOrder || r.client.count.dropped.Value() != 2 {
				t.Errorf("%d requests arrived, in order: %v", n, inOrder)
			}
			r.dongle.stalled = true
		})
		r.expectCause(10*time.Second, "takes no more data")
		r.after(0, func() { r.dongle.stalled = false })
		r.expectUp(time.Second, "")
	})
}

func TestRepeatedFaultsAreSpacedOut(t *testing.T) {
	withRig(t, "", genericBridge, &fakeDongle{}, func(r *rig) {
		for range 6000 {
			time.Sleep(10 * time.Millisecond)
			r.loop.Do(func() { r.client.Reboot(errors.New("unfit")) })
		}
		r.after(0, func() {
			if r.connects < 25 || r.connects > 40 || r.dongle.resets[1] != resetPlatform {
				t.Errorf("%d connects in a minute, resets %v", r.connects, r.dongle.resets)
			}
		})
	})
}

func TestStopPutsTheFirmwareToRestOrGivesUp(t *testing.T) {
	for _, hung := range []bool{false, true} {
		withRig(t, "", genericBridge, &fakeDongle{}, func(r *rig) {
			r.after(0, func() { r.dongle.hung = hung })
			start := time.Now()
			r.stop()
			last := r.dongle.requests[len(r.dongle.requests)-1]
			if rested := last.Command == CmdSet; rested == hung || time.Since(start) > stopWait+resetWait {
				t.Errorf("last request %+v, after %v", last, time.Since(start))
			}
			select {
			case <-r.dongle.port.gone:
			default:
				t.Error("the port is still open")
			}
		})
	}
}
