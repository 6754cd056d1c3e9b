package capture

import (
	"bytes"
	"context"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/pcap"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

type counting struct{ frames int }

func (c *counting) Received([]byte, mac.RxInfo) { c.frames++ }
func (c *counting) TransmitDone(mac.TxResult)   { c.frames++ }
func (*counting) RadioChanged(bool)             {}

type rig struct {
	*Tap
	medium   *air.Medium
	handler  counting
	counters stats.Set
}

func newRig() *rig {
	l := loop.NewVirtual(1)
	r := &rig{medium: air.New(l, air.Config{})}
	r.Tap = NewTap(l, r.medium.NewRadio(), &r.counters)
	r.SetHandler(&r.handler)
	r.Configure(mac.RadioConfig{Channel: 15, Ext: mac.ExtAddr{2, 7: 9}})
	return r
}

func (r *rig) open(t *testing.T) *Reader {
	t.Helper()
	reader, err := r.Open("mesh")
	if err != nil {
		t.Fatal(err)
	}
	return reader
}

func TestFrameThatTheRadioSecuresIsCapturedAsOnTheAir(t *testing.T) {
	r := newRig()
	var onAir []byte
	r.medium.Tap(func(_ time.Duration, frame []byte) { onAir = bytes.Clone(frame[:len(frame)-2]) })
	reader := r.open(t)
	r.SetKeys(mac.RadioKeys{Index: 3, Current: mac.Key{1, 2, 3}, Counter: 77})
	plain := mac.Frame{
		Type: mac.TypeData, Version: mac.Version2006, Dst: mac.BroadcastAddr.Addr(), Src: mac.ShortAddr(1).Addr(),
		Security: mac.Security{Level: 5, KeyIDMode: 1}, Payload: []byte("a secret"), MIC: make([]byte, 4),
	}
	r.Transmit(mac.Transmission{Frame: plain.Append(nil), Seal: true})
	r.loop.Advance(time.Second)
	r.Close()
	var stream bytes.Buffer
	if err := reader.Stream(t.Context(), &stream); err != nil {
		t.Fatal(err)
	}
	if onAir == nil || !bytes.Contains(stream.Bytes(), onAir) || bytes.Contains(stream.Bytes(), plain.Payload) {
		t.Errorf("on the air: %x\ncaptured: %x", onAir, &stream)
	}
}

func TestStalledReaderLosesFramesAndIsToldHowMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const frames = 10_000
		r := newRig()
		stalled, quick := r.open(t), r.open(t)
		pipe, end := io.Pipe()
		go func() { _ = end.CloseWithError(stalled.Stream(t.Context(), end)) }()
		var quickStream, slowStream bytes.Buffer
		go func() { _ = quick.Stream(t.Context(), &quickStream) }()
		receive := func() {
			r.loop.Do(func() { events{r.Tap}.Received(make([]byte, 100), mac.RxInfo{}) })
			synctest.Wait()
		}
		for range frames - 1 {
			receive()
		}
		if len(stalled.backlog) > maxBacklog+200 {
			t.Errorf("%d bytes wait", len(stalled.backlog))
		}
		go func() { _, _ = io.Copy(&slowStream, pipe) }()
		synctest.Wait()
		receive()
		r.loop.Do(r.Close)
		synctest.Wait()

		_, rest, packets, dropped := pcap.CutBlocks(slowStream.Bytes())
		if len(rest) > 0 || dropped == 0 || packets+int(dropped) != frames || dropped != r.counters.Values()["capture_dropped"] {
			t.Errorf("the slow reader got %d frames and was told of %d; counters %v", packets, dropped, r.counters.Values())
		}
		if _, _, packets, _ := pcap.CutBlocks(quickStream.Bytes()); packets != frames || r.handler.frames != frames {
			t.Errorf("the quick reader got %d frames, and the network %d", packets, r.handler.frames)
		}
	})
}

func TestReadersAreLimitedAndLeaveNoCost(t *testing.T) {
	r := newRig()
	var readers []*Reader
	for range maxReaders {
		readers = append(readers, r.open(t))
	}
	if _, err := r.Open("mesh"); err == nil {
		t.Error("one reader too many was let in")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, reader := range readers {
		_ = reader.Stream(ctx, io.Discard)
	}
	frame := (&mac.Frame{Type: mac.TypeData, Dst: mac.BroadcastAddr.Addr()}).Append(nil)
	allocations := testing.AllocsPerRun(100, func() {
		events{r.Tap}.Received(frame, mac.RxInfo{})
		r.Transmit(mac.Transmission{Frame: frame})
		r.loop.Advance(time.Second)
	})
	if allocations > 0 || len(r.readers) > 0 || r.handler.frames != 202 {
		t.Errorf("%v allocations, %d readers, %d frames", allocations, len(r.readers), r.handler.frames)
	}
}
