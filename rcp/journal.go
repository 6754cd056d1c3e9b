package rcp

import (
	"log/slog"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/loop"
)

// A radio that fails over and over must not fill the disk with its log.
const (
	journalLines  = 20
	journalWindow = 10 * time.Minute
)

// journal logs the changes of a radio's state.
type journal struct {
	loop *loop.Loop
	log  *slog.Logger

	lastFault   string
	windowStart time.Duration
	lines       int
}

func (j *journal) fault(cause error) {
	if text := cause.Error(); text != j.lastFault {
		j.lastFault = text
		j.warn("radio is not ready", "cause", text)
	}
}

func (j *journal) ready(s mesh.RadioStatus) {
	j.lastFault = ""
	if j.admit() {
		j.log.Info("radio is ready", "device", s.Device, "line", s.Line, "firmware", s.Firmware, "rcp_api", s.APIVersion, "eui64", s.EUI64)
	}
}

func (j *journal) warn(message string, args ...any) {
	if j.admit() {
		j.log.Warn(message, args...)
	}
}

func (j *journal) admit() bool {
	if now := j.loop.Now(); now-j.windowStart >= journalWindow {
		j.windowStart, j.lines = now, 0
	}
	if j.lines++; j.lines == journalLines+1 {
		j.log.Warn("radio keeps changing state; logging of it pauses, and brd status shows the present one")
	}
	return j.lines <= journalLines
}
