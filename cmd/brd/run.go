package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/daemon"
)

// exitWrongConfig is EX_CONFIG of sysexits.h. It tells systemd that starting again is of no use.
const exitWrongConfig = 78

type wrongConfig struct{ error }

func newRunCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "run",
		Short: "Run the daemon in the foreground",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			hangups := make(chan os.Signal, 1)
			signal.Notify(hangups, syscall.SIGHUP)
			defer signal.Stop(hangups)
			source := daemon.Source{Load: func() (*config.Config, error) { return loadDaemonConfig(cmd) }, Changed: hangups}
			settings, err := source.Load()
			if err != nil {
				return wrongConfig{err}
			}
			tuneRuntime()
			return daemon.Run(cmd.Context(), settings, source, version(), cmd.ErrOrStderr())
		},
	}
}

func tuneRuntime() {
	// With more, each event wakes a second thread. One core is ample for radios of 250 kb/s, and a system
	// call that blocks still gets a thread of its own.
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
	// Forwarding makes no garbage, so collecting early costs little.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(25)
	}
}

func loadDaemonConfig(cmd *cobra.Command) (*config.Config, error) {
	settings, err := config.Load(configPath(cmd))
	if errors.Is(err, fs.ErrPermission) && os.Getenv("NOTIFY_SOCKET") != "" {
		return nil, fmt.Errorf("the service cannot read the configuration: %w; run `sudo chown root:brd %s && sudo chmod 640 %[2]s`",
			err, configPath(cmd))
	}
	return settings, explainConfig(err)
}
