package loop

import (
	"runtime"
	"slices"
	"testing"
	"time"
	"weak"

	"pgregory.net/rapid"
)

func TestTimersFireWhenDue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := NewVirtual(1)
		due := map[int]time.Duration{}
		timers := make([]*Timer, 20)
		for i := range timers {
			timers[i] = l.NewTimer(func() {
				if want, ok := due[i]; !ok || want != l.Now() {
					t.Fatalf("timer %d fired at %v; set: %v, for %v", i, l.Now(), ok, want)
				}
				delete(due, i)
			})
		}
		for range 200 {
			i := rapid.IntRange(0, len(timers)-1).Draw(t, "timer")
			d := time.Duration(rapid.IntRange(0, 100).Draw(t, "delay"))
			switch rapid.IntRange(0, 3).Draw(t, "action") {
			case 0:
				timers[i].Reset(d)
				due[i] = l.Now() + d
			case 1:
				timers[i].Within(d)
				if old, ok := due[i]; !ok || old > l.Now()+d {
					due[i] = l.Now() + d
				}
			case 2:
				timers[i].Stop()
				delete(due, i)
			case 3:
				l.Advance(d / 4)
			}
		}
		l.Advance(100)
		if len(due) > 0 {
			t.Fatalf("never fired: %v", due)
		}
	})
}

func TestClosedForkIsSilentAndTiesKeepTheirOrder(t *testing.T) {
	l := NewVirtual(1)
	fork := l.Fork()
	var fired []int
	for i, owner := range []*Loop{l, fork, l, l} {
		owner.After(time.Second, func() { fired = append(fired, i) })
	}
	fork.Close()
	l.Advance(time.Second)
	if !slices.Equal(fired, []int{0, 2, 3}) {
		t.Fatalf("fired %v", fired)
	}
}

func TestRealClockWakesForAnEarlierTimer(t *testing.T) {
	l := New()
	fired := make(chan time.Duration)
	l.Do(func() { l.After(time.Hour, func() {}) })
	l.Do(func() { l.After(5*time.Millisecond, func() { fired <- l.Now() }) })
	if at := <-fired; at < 5*time.Millisecond {
		t.Fatalf("fired early, at %v", at)
	}
}

func TestTrickle(t *testing.T) {
	l := NewVirtual(1)
	var sent []time.Duration
	trickle := l.NewTrickle(func() { sent = append(sent, l.Now()) })
	trickle.Start(TrickleConfig{Min: time.Second, Max: 4 * time.Second, Redundancy: 2})
	for _, step := range []struct {
		name     string
		before   func()
		interval time.Duration
		want     int
	}{
		{"first", func() {}, time.Second, 1},
		{"doubled", trickle.Consistent, 2 * time.Second, 1},
		{"suppressed", func() { trickle.Consistent(); trickle.Consistent() }, 4 * time.Second, 0},
		{"capped", func() {}, 4 * time.Second, 1},
		{"reset", trickle.Reset, time.Second, 1},
		{"stopped", func() { trickle.Stop(); trickle.Reset() }, time.Minute, 0},
	} {
		sent = nil
		half := l.Now() + step.interval/2
		step.before()
		l.Advance(step.interval)
		if len(sent) != step.want || step.want == 1 && sent[0] < half {
			t.Fatalf("%s: sent at %v, want %d after %v", step.name, sent, step.want, half)
		}
	}
}

func TestLimiter(t *testing.T) {
	l := NewVirtual(1)
	limiter := l.NewLimiter(time.Second, 3)
	for _, step := range []struct {
		pause time.Duration
		want  int
	}{{0, 3}, {time.Second, 1}, {2 * time.Second, 2}, {time.Hour, 3}} {
		l.Advance(step.pause)
		got := 0
		for limiter.Allow() {
			got++
		}
		if got != step.want || limiter.Wait() != time.Second {
			t.Fatalf("after %v: allowed %d, then a wait of %v", step.pause, got, limiter.Wait())
		}
	}
}

func TestClosedLoopLetsGoOfWhatItsTimersReferTo(t *testing.T) {
	l := New()
	held := new([1024]byte)
	watched := weak.Make(held)
	arm := func(state *[1024]byte) { l.After(time.Hour, func() { state[0]++ }) }
	l.Do(func() { arm(held) })
	l.Do(l.Close)
	l.Do(func() { arm(held) })
	held = nil
	if runtime.GC(); watched.Value() != nil {
		t.Error("a timer still holds it")
	}
	runtime.KeepAlive(l)
}
