package daemon

import (
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/stats"
)

func TestRepeatedLinesAreLimitedPerNetwork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		log, flush := newLogger(&out, config.Log{Level: "info", Format: "json"}, new(slog.LevelVar), new(stats.Set))
		for range logBurst + 5 {
			log.With("network", "a").Warn("again")
		}
		log.With("network", "b").Warn("again")
		log.Debug("hidden")
		time.Sleep(logWindow)
		log.With("network", "a").Warn("again")
		flush()
		if text := out.String(); strings.Count(text, "\n") != logBurst+2 || !strings.HasSuffix(text, `"network":"a","suppressed":5}`+"\n") {
			t.Error(text)
		}
	})
}

func TestStalledOutputBlocksNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		unread, out := io.Pipe()
		defer unread.Close()
		var counters stats.Set
		log, flush := newLogger(out, config.Log{Level: "debug"}, new(slog.LevelVar), &counters)
		log.Debug("stuck in the pipe")
		synctest.Wait()
		for range logQueueLength + 7 {
			log.Debug("line")
		}
		flush()
		if dropped := counters.Values()["log_dropped"]; dropped != 7 {
			t.Errorf("%d dropped", dropped)
		}
	})
}
