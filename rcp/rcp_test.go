package rcp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/firmware"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

// frameMetadata is what follows a received frame: RSSI -20, channel 20, LQI 200, no error.
var frameMetadata = []byte{0xec, 0x80, 0, 0, 10, 0, 20, 200, 1, 2, 3, 4, 5, 6, 7, 8, 1, 0, 0, 5, 0, 0, 0, 0, 0, 0}

// script stands in for the Spinel client and the firmware, in virtual time. It is also the handler.
type script struct {
	loop   *loop.Loop
	radio  *Radio
	log    bytes.Buffer
	events []string

	requests loop.Loop // a fork that is closed with each connection
	values   map[spinel.Property][]byte
	// confirm answers a transmission; nil is silence.
	confirm func() []byte
	ignore  int // so many requests are lost
	sets    []spinel.Property
}

func newScript() *script {
	s := &script{loop: loop.NewVirtual(1), confirm: func() []byte { return []byte{0, 0, 1} }}
	s.values = map[spinel.Property][]byte{
		spinel.PropFirmwareVersion:   []byte("one\x1b[2J\x00"),
		spinel.PropEUI64:             make([]byte, 8),
		spinel.PropProtocolVersion:   {4, 3},
		spinel.PropCapabilities:      {0x22, 0x81, 0x04, 0x40},
		spinel.PropRCPAPIVersion:     {4},
		spinel.PropRadioCapabilities: {0x0d},
	}
	s.radio = New(s.loop, must(spinel.ParseURL("/dev/null")), new(stats.Set), slog.New(slog.NewTextHandler(&s.log, nil)))
	s.radio.client = s
	s.radio.SetHandler(s)
	s.radio.Configure(configOf(1))
	s.connect()
	s.loop.Advance(time.Second)
	return s
}

func (s *script) connect() {
	s.requests = *s.loop.Fork()
	events{s.radio}.Connected(spinel.Connection{})
}

func (s *script) Run(context.Context) {}

func (s *script) Request(f spinel.Frame, timeout time.Duration, done func(spinel.Frame, error)) {
	reply := spinel.Frame{Command: spinel.CmdIs, Property: f.Property}
	switch {
	case s.ignore > 0:
		s.ignore--
	case f.Property == spinel.PropStreamRaw:
		s.sets = append(s.sets, f.Property)
		reply.Property, reply.Value = spinel.PropLastStatus, s.confirm()
	case f.Command == spinel.CmdSet:
		s.sets = append(s.sets, f.Property)
		s.values[f.Property], reply.Value = f.Value, append([]byte{}, f.Value...)
	case s.values[f.Property] == nil:
		reply.Property, reply.Value = spinel.PropLastStatus, []byte{byte(spinel.StatusPropNotFound)}
	default:
		reply.Value = s.values[f.Property]
	}
	if reply.Value == nil {
		s.requests.After(timeout, func() { done(spinel.Frame{}, errors.New("no reply")) })
	} else {
		s.requests.After(time.Millisecond, func() { done(reply, nil) })
	}
}

func (s *script) restart(kind string, cause error) {
	s.events = append(s.events, kind)
	s.requests.Close()
	events{s.radio}.Disconnected(cause)
	s.loop.After(time.Millisecond, s.connect)
}

func (s *script) Reset(cause error)           { s.restart("reset", cause) }
func (s *script) Reboot(cause error)          { s.restart("reboot", cause) }
func (s *script) Received([]byte, mac.RxInfo) { s.events = append(s.events, "received") }

func (s *script) TransmitDone(result mac.TxResult) {
	s.events = append(s.events, []string{"ok", "no-ack", "busy", "aborted"}[result.Status])
}

func (s *script) RadioChanged(up bool) {
	s.events = append(s.events, map[bool]string{true: "up", false: "down"}[up])
}

func (s *script) send() { s.radio.Transmit(mac.Transmission{Frame: []byte{1, 0, 0}, Retries: 3}) }

// expect checks the events since the last call, up to d from now.
func (s *script) expect(t *testing.T, d time.Duration, want string) {
	t.Helper()
	s.loop.Advance(d)
	if got := strings.Join(s.events, " "); got != want {
		t.Fatalf("events %q, want %q", got, want)
	}
	s.events = nil
}

func readyScript(t *testing.T) *script {
	s := newScript()
	s.expect(t, 0, "up")
	s.sets = nil
	return s
}

func TestFrameRefusedAfterUnnoticedResetIsSentAgain(t *testing.T) {
	s := readyScript(t)
	status := spinel.StatusInvalidState
	s.confirm = func() []byte {
		defer func() { status = spinel.StatusOK }()
		return []byte{byte(status)}
	}
	s.send()
	s.expect(t, 30*time.Millisecond, "reset down up ok")
}

func TestFrameRefusedTwiceIsAborted(t *testing.T) {
	s := readyScript(t)
	s.confirm = func() []byte { return []byte{byte(spinel.StatusInvalidState)} }
	s.send()
	s.expect(t, time.Minute, "reset down up reset down aborted up")
}

func TestFrameLostInUnnoticedResetIsSentAgainEarly(t *testing.T) {
	s := readyScript(t)
	s.ignore, s.values[spinel.PropPHYEnabled] = 1, []byte{0}
	s.send()
	s.expect(t, 150*time.Millisecond, "reset down up ok")
}

func TestFrameInFlightIsAbortedIfTheRadioStaysAway(t *testing.T) {
	s := readyScript(t)
	s.send()
	s.requests.Close()
	events{s.radio}.Disconnected(errors.New("gone"))
	s.expect(t, holdTime, "down aborted")
}

func TestUnconfirmedFramesEscalate(t *testing.T) {
	s := readyScript(t)
	s.confirm = func() []byte { return nil }
	for _, want := range []string{"aborted", "reset down aborted up", "reset down aborted up", "reboot down aborted up", "aborted"} {
		s.send()
		s.expect(t, time.Second, want)
	}
}

func TestCheckSurvivesLostRequestsButNotSilence(t *testing.T) {
	s := readyScript(t)
	s.ignore = firmware.Attempts - 1
	s.radio.check()
	s.expect(t, time.Minute, "")
	s.ignore = firmware.Attempts
	s.radio.check()
	s.expect(t, 2*time.Second, "reset down up")
}

func TestSettingsWaitForTheFrameAndFramesForTheSettings(t *testing.T) {
	s := readyScript(t)
	config := configOf(1)
	config.Channel++
	s.send()
	s.radio.Configure(config)
	if len(s.sets) != 1 {
		t.Fatalf("retuned during a transmission: %v", s.sets)
	}
	s.expect(t, time.Millisecond, "ok")
	config.Short++
	s.radio.Configure(config)
	s.send()
	s.expect(t, time.Second, "ok")
	want := []spinel.Property{spinel.PropStreamRaw, spinel.PropChannel, spinel.PropShortAddr, spinel.PropStreamRaw}
	if !slices.Equal(s.sets, want) {
		t.Errorf("set %v, want %v", s.sets, want)
	}
}

func TestFramesThatCannotGoAreAbortedAsLaterEvents(t *testing.T) {
	s := readyScript(t)
	for _, size := range []int{0, mac.MaxFrame + 1} {
		s.radio.Transmit(mac.Transmission{Frame: make([]byte, size)})
		if len(s.events) > 0 {
			t.Fatal("an event within Transmit")
		}
		s.expect(t, 0, "aborted")
	}
	events{s.radio}.Disconnected(errors.New("gone"))
	s.send()
	s.expect(t, 0, "down aborted")
}

func TestLateHandlerIsToldThatTheRadioIsUp(t *testing.T) {
	s := readyScript(t)
	s.radio.SetHandler(s)
	s.expect(t, 0, "up")
}

func TestFirmwareVersionHoldsNoControlCharacters(t *testing.T) {
	if got := newScript().radio.Status().Firmware; got != "one\ufffd[2J" {
		t.Errorf("firmware %q", got)
	}
}

func TestFlappingRadioDoesNotFloodTheLog(t *testing.T) {
	s := newScript()
	for i := range 200 {
		s.Reset(fmt.Errorf("fault %d", i))
		s.loop.Advance(time.Second)
	}
	if lines := strings.Count(s.log.String(), "\n"); lines != firmware.JournalLines+1 {
		t.Errorf("%d lines", lines)
	}
	s.loop.Advance(firmware.JournalWindow)
	if s.Reset(errors.New("much later")); !strings.Contains(s.log.String(), "much later") {
		t.Error("logging did not resume")
	}
}

func TestDamagedReceptionsAreCounted(t *testing.T) {
	s := readyScript(t)
	good := slices.Concat([]byte{5, 0, 1, 0, 0, 0, 0}, frameMetadata)
	failed := bytes.Clone(good)
	failed[len(failed)-8] = 17
	for _, value := range [][]byte{good[:12], failed, slices.Concat([]byte{0, 0}, frameMetadata), good} {
		events{s.radio}.Notified(spinel.Frame{Command: spinel.CmdIs, Property: spinel.PropStreamRaw, Value: value})
	}
	s.expect(t, 0, "received")
	if count := s.radio.count; count.rxMalformed.Value() != 2 || count.rxFailed.Value() != 1 {
		t.Errorf("%d malformed, %d failed", count.rxMalformed.Value(), count.rxFailed.Value())
	}
}

func FuzzParseReceived(f *testing.F) {
	f.Add(slices.Concat([]byte{5, 0, 1, 0, 0, 0, 0}, frameMetadata))
	f.Fuzz(func(t *testing.T, value []byte) {
		r := wire.NewReader(value)
		frame, _, err := parseReceived(&r, 0)
		if err == nil && (len(frame) == 0 || len(frame) > mac.MaxFrame || !bytes.HasPrefix(value[2:], frame)) {
			t.Errorf("accepted %x", frame)
		}
	})
}

// FuzzReplies has the firmware give one arbitrary answer during set-up, and another to a frame.
func FuzzReplies(f *testing.F) {
	f.Add(uint16(spinel.PropCapabilities), []byte{0x80}, []byte{17})
	f.Add(uint16(spinel.PropSupportedChannels), []byte{20}, []byte{0})
	f.Fuzz(func(t *testing.T, property uint16, value, confirmation []byte) {
		s := newScript()
		s.values[spinel.Property(property)] = value
		s.confirm = func() []byte { return confirmation }
		s.Reset(firmware.ErrHung)
		s.loop.Advance(100 * time.Millisecond)
		s.send()
		s.loop.Advance(3 * time.Second)
		ends := slices.DeleteFunc(s.events, func(e string) bool { return e == "up" || e == "down" || strings.HasPrefix(e, "re") })
		if len(ends) != 1 {
			t.Errorf("the frame ended as %v", ends)
		}
	})
}
