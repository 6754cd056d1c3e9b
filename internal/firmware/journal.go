package firmware

import (
	"log/slog"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/loop"
)

// A radio that fails over and over must not fill the disk with its log.
const (
	JournalLines  = 20
	JournalWindow = 10 * time.Minute
)

// Journal logs the changes of a radio's state.
type Journal struct {
	Loop *loop.Loop
	Log  *slog.Logger

	lastFault   string
	windowStart time.Duration
	lines       int
}

// Fault logs a cause, unless it is the last one again.
func (j *Journal) Fault(cause error) {
	if text := cause.Error(); text != j.lastFault {
		j.lastFault = text
		j.Warn("radio is not ready", "cause", text)
	}
}

// Ready logs the end of a fault.
func (j *Journal) Ready(s mesh.RadioStatus) {
	j.lastFault = ""
	args := []any{"device", s.Device, "line", s.Line, "firmware", s.Firmware, "eui64", s.EUI64}
	if s.APIVersion != 0 {
		args = append(args, "rcp_api", s.APIVersion)
	}
	if j.admit() {
		j.Log.Info("radio is ready", args...)
	}
}

// Warn logs anything else.
func (j *Journal) Warn(message string, args ...any) {
	if j.admit() {
		j.Log.Warn(message, args...)
	}
}

// Wish lets the radio run without a setting that its firmware does not have, with a warning.
func (j *Journal) Wish(s Step) Step {
	s.Lacking = func() { j.Warn("radio firmware does not support a setting", "setting", s.What) }
	return s
}

func (j *Journal) admit() bool {
	if now := j.Loop.Now(); now-j.windowStart >= JournalWindow {
		j.windowStart, j.lines = now, 0
	}
	if j.lines++; j.lines == JournalLines+1 {
		j.Log.Warn("radio keeps changing state; logging of it pauses, and brd status shows the present one")
	}
	return j.lines <= JournalLines
}
