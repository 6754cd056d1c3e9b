package rcp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

// patience only keeps a broken test from hanging.
const patience = 20 * time.Second

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func configOf(node byte) mac.RadioConfig {
	return mac.RadioConfig{Channel: 20, PAN: 0xabcd, Ext: mac.ExtAddr{2, 1, 2, 3, 4, 5, 6, node}, Short: 0x1200 + mac.ShortAddr(node)}
}

func dataFrame(to mac.Addr, payload []byte) []byte {
	f := mac.Frame{
		Type: mac.TypeData, Version: mac.Version2006, AckRequest: !to.IsBroadcast(), PANCompression: true,
		Seq: 7, DstPAN: 0xabcd, SrcPAN: 0xabcd, Dst: to, Src: mac.ShortAddr(1).Addr(), Payload: payload,
	}
	return f.Append(nil)
}

type reception struct {
	frame []byte
	info  mac.RxInfo
}

// host runs a Radio in real time, and is its handler.
type host struct {
	t        testing.TB
	loop     *loop.Loop
	radio    *Radio
	counters stats.Set
	results  chan mac.TxResult
	heard    chan reception
	stop     func()
}

func startHost(t testing.TB, url string, config mac.RadioConfig) *host {
	h := &host{t: t, loop: loop.New(), results: make(chan mac.TxResult, 1), heard: make(chan reception, 1000)}
	h.radio = New(h.loop, must(spinel.ParseURL(url)), &h.counters, slog.New(slog.DiscardHandler))
	h.loop.Do(func() {
		h.radio.SetHandler(h)
		h.radio.Configure(config)
	})
	h.stop = background(t, h.radio.Run)
	return h
}

// background runs task until the test ends, or stop is called.
func background(t testing.TB, task func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		task(ctx)
	}()
	stop = func() {
		cancel()
		<-done
	}
	t.Cleanup(stop)
	return stop
}

func (h *host) Received(frame []byte, info mac.RxInfo) {
	select {
	case h.heard <- reception{bytes.Clone(frame), info}:
	default:
	}
}

func (h *host) TransmitDone(result mac.TxResult) {
	if ack := result.Ack; ack != nil {
		result.Ack = &mac.EnhancedAck{Frame: bytes.Clone(ack.Frame), Info: ack.Info}
	}
	h.results <- result
}

func (h *host) RadioChanged(bool) {}

func (h *host) status() (status mesh.RadioStatus) {
	h.loop.Do(func() { status = h.radio.Status() })
	return status
}

func (h *host) awaitReady() mesh.RadioStatus {
	h.t.Helper()
	nstest.Eventually(h.t, patience, func() error {
		if status := h.status(); !status.Ready {
			return errors.New(status.Fault)
		}
		return nil
	})
	return h.status()
}

func (h *host) awaitFault(part string) {
	h.t.Helper()
	nstest.Eventually(h.t, patience, func() error {
		if status := h.status(); !strings.Contains(status.Fault, part) {
			return fmt.Errorf("status %+v lacks %q", status, part)
		}
		return nil
	})
}

func (h *host) transmit(tx mac.Transmission) mac.TxResult {
	h.loop.Lock()
	h.radio.Transmit(tx)
	h.loop.Unlock()
	return <-h.results
}

// deliver repeats a frame until it is acknowledged, and returns how long that took.
func (h *host) deliver(frame []byte) time.Duration {
	h.t.Helper()
	start := time.Now()
	for h.transmit(mac.Transmission{Frame: frame, Retries: 3}).Status != mac.TxOK {
		if time.Since(start) > patience {
			h.t.Fatalf("no frame gets out: %+v", h.status())
		}
		time.Sleep(2 * time.Millisecond)
	}
	return time.Since(start)
}

// expect passes over other frames until this one arrives.
func (h *host) expect(frame []byte) mac.RxInfo {
	h.t.Helper()
	var last reception
	for timeout := time.After(patience); !bytes.Equal(last.frame, frame); {
		select {
		case last = <-h.heard:
		case <-timeout:
			h.t.Fatalf("frame %x did not arrive; the last was %x", frame, last.frame)
		}
	}
	return last.info
}

// socket is a serial device that can come and go, as a link to a pseudo-terminal.
type socket struct {
	path          string
	master, slave *os.File
}

func newSocket(t testing.TB) *socket {
	s := &socket{path: filepath.Join(t.TempDir(), "radio")}
	t.Cleanup(s.unplug)
	return s
}

func (s *socket) plug() {
	var err error
	if s.master, s.slave, err = pty.Open(); err != nil {
		panic(err)
	}
	err = must(s.master.SyscallConn()).Control(func(fd uintptr) {
		raw := unix.Termios{Cflag: unix.CS8 | unix.CREAD}
		raw.Cc[unix.VMIN] = 1
		if err := errors.Join(unix.IoctlSetTermios(int(fd), unix.TCSETS, &raw), unix.SetNonblock(int(fd), true)); err != nil {
			panic(err)
		}
	})
	if err := errors.Join(err, os.Symlink(s.slave.Name(), s.path)); err != nil {
		panic(err)
	}
}

func (s *socket) unplug() {
	_, _, _ = os.Remove(s.path), s.master.Close(), s.slave.Close() // it may be unplugged already
}
