package air

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

const (
	testPAN = 0xabcd
	µs      = time.Microsecond
	// fullPayload makes a frame of 127 bytes between two stations.
	fullPayload = 116
)

var everyone = mac.BroadcastAddr.Addr()

// station is a radio with a handler that counts, and repeats a frame as often as it is told.
type station struct {
	*Radio
	addr     mac.Addr
	up       bool
	received int
	results  [mac.TxAborted + 1]int
	doneAt   time.Duration
	tx       mac.Transmission
	left     int
	onFrame  func()
}

func (s *station) RadioChanged(up bool) { s.up = up }

func (s *station) Received(psdu []byte, _ mac.RxInfo) {
	if new(mac.Frame).Parse(psdu) == nil {
		s.received++
	}
	clear(psdu) // allowed, and must not harm other receivers
	psdu[0] = 0xff
	if s.onFrame != nil {
		s.onFrame()
	}
}

func (s *station) TransmitDone(result mac.TxResult) {
	s.results[result.Status]++
	s.doneAt = s.medium.timeline.now()
	if s.left--; s.left > 0 {
		s.Transmit(s.tx)
	}
}

func (s *station) frameTo(dst mac.Addr, size int) mac.Frame {
	return mac.Frame{
		Type: mac.TypeData, Version: mac.Version2006, AckRequest: dst != everyone, PANCompression: true,
		Seq: uint8(s.config.Short), DstPAN: testPAN, Dst: dst, Src: s.addr, Payload: make([]byte, size),
	}
}

func (s *station) sendFrame(f mac.Frame, times int) {
	s.tx.Frame, s.left = f.Append(nil), times
	s.Transmit(s.tx)
}

func (s *station) send(dst mac.Addr, times int) { s.sendFrame(s.frameTo(dst, fullPayload), times) }

func (s *station) powerOn(i int) {
	s.SetHandler(s)
	s.Configure(mac.RadioConfig{Channel: 26, PAN: testPAN, Short: mac.ShortAddr(i), Ext: mac.ExtAddr{0: 2, 7: byte(i)}})
}

// line returns stations that each hear the one before and the one after.
func line(l *loop.Loop, config Config, n int) (*Medium, []*station) {
	m, stations := New(l, config), make([]*station, n)
	for i := range stations {
		stations[i] = &station{Radio: m.NewRadio(), addr: mac.ShortAddr(i).Addr()}
		stations[i].powerOn(i)
		if i > 0 {
			m.Link(stations[i-1].Radio, stations[i].Radio)
		}
	}
	return m, stations
}

func eachMedium(t *testing.T, test func(*testing.T, Config)) {
	t.Run("timed", func(t *testing.T) { test(t, Config{}) })
	t.Run("ideal", func(t *testing.T) { test(t, Config{Ideal: true}) })
}

func wantNear(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if math.Abs(got-want) > tolerance {
		t.Errorf("%s: %v, want %v ± %v", what, got, want, tolerance)
	}
}

func TestTiming(t *testing.T) {
	l := loop.NewVirtual(1)
	m, s := line(l, Config{}, 2)
	var ends []time.Duration
	m.Tap(func(at time.Duration, frame []byte) {
		if ends = append(ends, at); mac.FCS(frame) != 0 {
			t.Errorf("wrong FCS in %x", frame)
		}
	})
	s[0].send(s[1].addr, 500)
	l.Advance(time.Minute)
	if m.Totals() != (Totals{Frames: 500, Acks: 500}) || s[0].results[mac.TxOK] != 500 || s[1].received != 500 {
		t.Fatalf("totals %+v, results %v", m.Totals(), s[0].results)
	}
	var backoffs []time.Duration
	for i := 2; i < len(ends); i += 2 {
		if gap := ends[i+1] - ends[i]; gap != (192+352)*µs {
			t.Fatalf("an acknowledgement ended %v after its frame", gap)
		}
		backoffs = append(backoffs, ends[i]-ends[i-1]-(640+128+192+4256)*µs)
	}
	slices.Sort(backoffs)
	want := []time.Duration{0, 320 * µs, 640 * µs, 960 * µs, 1280 * µs, 1600 * µs, 1920 * µs, 2240 * µs}
	if got := slices.Compact(backoffs); !slices.Equal(got, want) {
		t.Errorf("backoffs %v", got)
	}
}

func TestAckWaitAndRetries(t *testing.T) {
	for config, wait := range map[Config]time.Duration{{}: 864 * µs, {Ideal: true}: 0} {
		l := loop.NewVirtual(1)
		m, s := line(l, config, 2)
		m.Link(s[1].Radio, s[0].Radio)
		m.Unlink(s[0].Radio, s[1].Radio)
		var end time.Duration
		m.Tap(func(at time.Duration, _ []byte) { end = at })
		s[0].tx.Retries = 3
		s[0].send(s[1].addr, 1)
		l.Advance(time.Second)
		if m.Totals() != (Totals{Frames: 4}) || s[0].results[mac.TxNoAck] != 1 || s[0].doneAt-end != wait {
			t.Errorf("%+v: totals %+v, results %v, waited %v", config, m.Totals(), s[0].results, s[0].doneAt-end)
		}
	}
}

func TestFilter(t *testing.T) {
	eachMedium(t, func(t *testing.T, config Config) {
		for name, c := range map[string]struct {
			change         func(*mac.Frame, *mac.RadioConfig)
			received, acks int
		}{
			"short":         {func(*mac.Frame, *mac.RadioConfig) {}, 1, 1},
			"extended":      {func(f *mac.Frame, c *mac.RadioConfig) { f.Dst = c.Ext.Addr() }, 1, 1},
			"enhanced ACK":  {func(f *mac.Frame, c *mac.RadioConfig) { f.Version, f.Src = mac.Version2015, c.Ext.Addr() }, 1, 1},
			"broadcast PAN": {func(f *mac.Frame, _ *mac.RadioConfig) { f.DstPAN = mac.BroadcastPAN }, 1, 1},
			"broadcast":     {func(f *mac.Frame, _ *mac.RadioConfig) { f.Dst = everyone }, 1, 0},
			"no request":    {func(f *mac.Frame, _ *mac.RadioConfig) { f.AckRequest = false }, 1, 0},
			"other address": {func(_ *mac.Frame, c *mac.RadioConfig) { c.Short++ }, 0, 0},
			"other PAN":     {func(_ *mac.Frame, c *mac.RadioConfig) { c.PAN++ }, 0, 0},
			"other channel": {func(_ *mac.Frame, c *mac.RadioConfig) { c.Channel-- }, 0, 0},
			"beacon": {func(f *mac.Frame, _ *mac.RadioConfig) {
				*f = mac.Frame{Type: mac.TypeBeacon, SrcPAN: testPAN, Src: f.Src}
			}, 1, 0},
		} {
			l := loop.NewVirtual(1)
			m, s := line(l, config, 2)
			f, settings := s[0].frameTo(s[1].addr, 10), s[1].config
			c.change(&f, &settings)
			s[1].Configure(settings)
			s[0].sendFrame(f, 1)
			l.Advance(time.Second)
			if s[1].received != c.received || m.Totals().Acks != c.acks || s[0].results[mac.TxOK] != c.received {
				t.Errorf("%s: received %d, totals %+v, results %v", name, s[1].received, m.Totals(), s[0].results)
			}
		}
	})
}

func TestLoss(t *testing.T) {
	const n = 5000
	eachMedium(t, func(t *testing.T, config Config) {
		for _, loss := range [][2]float64{{0.2, 0}, {0, 0.2}} {
			config.TxLoss, config.RxLoss = loss[0], loss[1]
			l := loop.NewVirtual(1)
			_, s := line(l, config, 3)
			s[1].send(everyone, n)
			l.Advance(time.Minute)
			wantNear(t, "share received", float64(s[0].received)/n, 0.8, 0.02)
			if alike := s[0].received == s[2].received; alike != (config.TxLoss > 0) {
				t.Errorf("%+v: the receivers got %d and %d", config, s[0].received, s[2].received)
			}
			s[0].send(s[1].addr, n)
			l.Advance(time.Minute)
			wantNear(t, "share acknowledged", float64(s[0].results[mac.TxOK])/n, 0.8*0.8, 0.02)
		}
	})
}

// contend has both ends of a line of three send at once, many times, and returns the share that arrived.
func contend(l *loop.Loop, s []*station, dstOfFirst, dstOfLast *station) float64 {
	const rounds = 2000
	for range rounds {
		s[0].send(dstOfFirst.addr, 1)
		s[2].send(dstOfLast.addr, 1)
		l.Advance(time.Second)
	}
	return float64(s[0].received+s[1].received+s[2].received) / (2 * rounds)
}

func TestHiddenTerminalsCollide(t *testing.T) {
	l := loop.NewVirtual(1)
	m, s := line(l, Config{}, 3)
	// A full frame is longer than the longest first backoff.
	if share := contend(l, s, s[1], s[1]); share != 0 || m.Totals().Collisions != m.Totals().Frames {
		t.Errorf("%v arrived, totals %+v", share, m.Totals())
	}
	_, s = line(l, Config{Ideal: true}, 3)
	wantNear(t, "on an ideal medium", contend(l, s, s[1], s[1]), 1, 0)
}

func TestRadiosInRangeDefer(t *testing.T) {
	// They draw the same backoff one time in eight. Sent to each other, such frames find a deaf radio.
	for _, dst := range [][2]int{{1, 1}, {2, 0}} {
		l := loop.NewVirtual(1)
		m, s := line(l, Config{}, 3)
		m.Link(s[0].Radio, s[2].Radio)
		wantNear(t, fmt.Sprint("sent to ", dst), contend(l, s, s[dst[0]], s[dst[1]]), 0.83, 0.05)
	}
}

func TestAcknowledgementsCollide(t *testing.T) {
	l := loop.NewVirtual(1)
	_, s := line(l, Config{}, 3)
	// Station 2 does not hear the acknowledgements of station 0, and so may talk over them.
	s[1].send(s[0].addr, 300)
	s[2].send(everyone, 300)
	l.Advance(time.Minute)
	lost := s[1].results[mac.TxNoAck]
	if lost == 0 || s[0].received != s[1].results[mac.TxOK]+lost {
		t.Errorf("received %d, results %v", s[0].received, s[1].results)
	}
}

func TestJammedChannelIsBusy(t *testing.T) {
	l := loop.NewVirtual(1)
	m, s := line(l, Config{}, 2)
	s[1].beginSignal(&frame{channel: s[1].config.Channel})
	var total time.Duration
	for range 1000 {
		start := l.Now()
		s[0].send(everyone, 1)
		l.Advance(time.Second)
		total += s[0].doneAt - start
	}
	if s[0].results[mac.TxChannelBusy] != 1000 || m.Totals().Frames != 0 {
		t.Errorf("results %v", s[0].results)
	}
	wantNear(t, "µs to give up", float64(total/1000/µs), (3.5+7.5+3*15.5)*320+5*128, 500)
}

func TestPowerCutAtAnyMoment(t *testing.T) {
	for victim := range 2 {
		for cut := time.Duration(0); cut < 8*time.Millisecond; cut += 100 * µs {
			l := loop.NewVirtual(1)
			_, s := line(l, Config{}, 2)
			s[0].send(s[1].addr, 1)
			l.Advance(cut)
			s[victim].PowerOff()
			s[victim].up = false
			before := *s[victim]
			s[victim].Transmit(s[0].tx)
			l.Advance(time.Second)
			if after := s[victim]; after.results != before.results || after.received != before.received || after.up {
				t.Fatalf("station %d, cut at %v, still had events", victim, cut)
			}
			s[victim].powerOn(victim)
			s[0].results, s[1].results = [4]int{}, [4]int{}
			for i := range s {
				s[i].send(s[1-i].addr, 1)
				l.Advance(time.Second)
			}
			if !s[victim].up || s[0].results[mac.TxOK]+s[1].results[mac.TxOK] != 2 {
				t.Fatalf("station %d, cut at %v: then %v and %v", victim, cut, s[0].results, s[1].results)
			}
		}
	}
}

func TestHandlerMayCutOtherRadios(t *testing.T) {
	eachMedium(t, func(t *testing.T, config Config) {
		l := loop.NewVirtual(1)
		_, s := line(l, config, 3)
		s[0].onFrame = func() { s[1].PowerOff(); s[2].PowerOff() }
		s[1].send(everyone, 1)
		l.Advance(time.Second)
		if s[0].received != 1 || s[2].received != 0 || s[1].results != [4]int{} {
			t.Errorf("received %d and %d, results %v", s[0].received, s[2].received, s[1].results)
		}
	})
}

func TestLateTimersChangeNothing(t *testing.T) {
	// Both runs must agree, though in one the medium is woken only every 7 ms.
	run := func(late bool) (trace []string) {
		l := loop.NewVirtual(1)
		m, s := line(l, Config{RxLoss: 0.1}, 4)
		m.Tap(func(at time.Duration, frame []byte) { trace = append(trace, fmt.Sprintf("%v %x", at, frame)) })
		for i := range 3 {
			s[i].sendFrame(s[i].frameTo(s[i+1].addr, 30), 50)
		}
		for range 200 {
			if late {
				m.timeline.timer.Reset(7 * time.Millisecond)
			}
			l.Advance(7 * time.Millisecond)
		}
		return trace
	}
	if punctual, late := run(false), run(true); len(late) < 150 || !slices.Equal(punctual, late) {
		t.Errorf("%d frames on time, and %d others when late", len(punctual), len(late))
	}
}

func TestRealClock(t *testing.T) {
	l, done := loop.New(), make(chan Totals)
	defer l.Do(l.Close)
	l.Do(func() {
		m, s := line(l, Config{}, 2)
		s[0].send(s[1].addr, 30)
		s[1].onFrame = func() {
			if s[1].received == 30 {
				go func(totals Totals) { done <- totals }(m.Totals())
			}
		}
	})
	select {
	case totals := <-done:
		if totals != (Totals{Frames: 30, Acks: 29}) {
			t.Errorf("totals %+v", totals)
		}
	case <-time.After(time.Minute):
		t.Error("frames were lost")
	}
}

func BenchmarkFrameOnGrid(b *testing.B) {
	for _, side := range []int{10, 32} {
		b.Run(fmt.Sprint(side*side, " radios"), func(b *testing.B) {
			l := loop.NewVirtual(1)
			m, s := line(l, Config{RxLoss: 0.1}, side*side)
			for i := range len(s) - side {
				m.Link(s[i].Radio, s[i+side].Radio)
				if i%7 == 0 {
					s[i].send(s[i+1].addr, math.MaxInt)
				}
			}
			l.Advance(time.Second)
			b.ReportAllocs()
			b.ResetTimer()
			for end := m.totals.Frames + b.N; m.totals.Frames < end; {
				l.Advance(time.Millisecond)
			}
		})
	}
}
