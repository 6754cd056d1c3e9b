package daemon

import (
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"
	"unicode"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/brd-mesh/brd/internal/api"
)

const (
	// The state changes most just after a start or a reload, so the pause doubles from there.
	firstReport, slowestReport = 500 * time.Millisecond, 20 * time.Second
	maxStatusLine              = 500
)

// supervisor tells systemd how the daemon is. Without systemd it does nothing, and has no timer.
type supervisor struct {
	log *slog.Logger
	// status takes the lock of every event loop, and so returns only while all of them turn.
	status   func() api.Status
	watchdog time.Duration
	pause    time.Duration
	line     string
	// due calls for a report.
	due <-chan time.Time
}

func newSupervisor(status func() api.Status, log *slog.Logger) *supervisor {
	watchdog, err := systemd.SdWatchdogEnabled(false)
	if err != nil {
		log.Warn("cannot feed systemd's watchdog", "cause", err)
	}
	return &supervisor{log: log, status: status, watchdog: watchdog}
}

func (s *supervisor) notify(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		s.log.Warn("cannot notify systemd", "cause", err)
	}
}

// reportAnew reports now, and again soon.
func (s *supervisor) reportAnew() {
	s.pause = 0
	s.report()
}

func (s *supervisor) report() {
	if os.Getenv("NOTIFY_SOCKET") == "" {
		return
	}
	if line := statusLine(s.status()); line != s.line {
		s.line = line
		s.notify("STATUS=" + line)
	}
	s.pause = min(max(2*s.pause, firstReport), slowestReport)
	if s.watchdog > 0 {
		s.notify(systemd.SdNotifyWatchdog)
		s.pause = min(s.pause, s.watchdog/3)
	}
	s.due = time.After(s.pause)
}

// statusLine is what `systemctl status` shows. A line break in it would begin another message.
func statusLine(s api.Status) string {
	var parts []string
	switch r := s.Reload; {
	case r == nil:
	case r.Error != "":
		parts = append(parts, "reload refused, see brd status")
	case len(r.NeedsRestart) > 0:
		parts = append(parts, "restart needed for "+strings.Join(r.NeedsRestart, ", "))
	}
	for _, n := range s.Networks {
		if len(n.Faults) > 0 {
			parts = append(parts, fmt.Sprintf("%s: %s (%s)", n.Name, n.State, n.Faults[0]))
		} else {
			parts = append(parts, fmt.Sprintf("%s: %s, nodes: %d", n.Name, n.State, n.Nodes))
		}
	}
	if lan := s.LAN; lan != nil && len(lan.Warnings) > 0 {
		parts = append(parts, fmt.Sprintf("LAN: %s, warnings: %d", lan.State, len(lan.Warnings)))
	} else if lan != nil {
		parts = append(parts, "LAN: "+lan.State)
	}
	for _, server := range s.Servers {
		if server.Fault != "" {
			parts = append(parts, server.Protocol+": "+server.Fault)
		}
	}
	return fmt.Sprintf("%.*s", maxStatusLine, strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, strings.Join(parts, "; ")))
}
