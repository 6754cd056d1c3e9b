package daemon

import (
	"context"
	"log/slog"
	"time"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/zep"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/rcp"
)

// radioGrace is how long the LAN keeps its route after the radio is lost. It outlasts a reset or replug.
const radioGrace = 30 * time.Second

// driver is a radio that finds and recovers its device for as long as it runs.
type driver interface {
	mac.Radio
	Run(context.Context)
	Status() mesh.RadioStatus
}

func newDriver(l *loop.Loop, radio config.Radio, counters *stats.Set, log *slog.Logger) driver {
	if radio.ZEP != nil {
		return zep.New(l, *radio.ZEP, counters, log)
	}
	return rcp.New(l, *radio.Spinel, counters, log)
}

// watchedRadio listens in on a radio, to tell whether the mesh can be reached through it.
type watchedRadio struct {
	mac.Radio
	mac.RadioHandler
	setReachable func(bool)
	giveUp       *loop.Timer
}

func watchRadio(l *loop.Loop, radio mac.Radio, setReachable func(bool)) *watchedRadio {
	return &watchedRadio{Radio: radio, setReachable: setReachable, giveUp: l.NewTimer(func() { setReachable(false) })}
}

func (w *watchedRadio) SetHandler(handler mac.RadioHandler) {
	w.RadioHandler = handler
	w.Radio.SetHandler(w)
}

func (w *watchedRadio) RadioChanged(up bool) {
	if up {
		w.giveUp.Stop()
		w.setReachable(true)
	} else {
		w.giveUp.Within(radioGrace)
	}
	w.RadioHandler.RadioChanged(up)
}
