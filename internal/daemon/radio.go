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

// device finds and recovers its dongle for as long as it runs.
type device interface {
	Run(context.Context)
	Status() mesh.RadioStatus
}

// driver is a device that leaves the protocol to the host.
type driver interface {
	mac.Radio
	device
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
	changed func(up bool)
}

func watchRadio(l *loop.Loop, radio mac.Radio, setReachable func(bool)) *watchedRadio {
	return &watchedRadio{Radio: radio, changed: followRadio(l, setReachable)}
}

// followRadio returns the function to call when a radio comes or goes.
func followRadio(l *loop.Loop, setReachable func(bool)) func(up bool) {
	giveUp := l.NewTimer(func() { setReachable(false) })
	return func(up bool) {
		if up {
			giveUp.Stop()
			setReachable(true)
		} else {
			giveUp.Within(radioGrace)
		}
	}
}

func (w *watchedRadio) SetHandler(handler mac.RadioHandler) {
	w.RadioHandler = handler
	w.Radio.SetHandler(w)
}

func (w *watchedRadio) RadioChanged(up bool) {
	w.changed(up)
	w.RadioHandler.RadioChanged(up)
}
