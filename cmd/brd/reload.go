package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
)

func newReloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Have the daemon apply its changed configuration",
		Long: "Have the daemon read its configuration again. Only the networks that changed are restarted, " +
			"and a file with a mistake changes nothing.",
		Args: cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		outcome, err := askForReload(cmd)
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), outcome)
		}
		var t table
		t.row("The configuration is reloaded.")
		t.field("started", strings.Join(outcome.Started, ", "))
		t.field("restarted", strings.Join(outcome.Restarted, ", "))
		t.field("stopped", strings.Join(outcome.Stopped, ", "))
		showUnapplied(&t, &outcome)
		return t.print(cmd.OutOrStdout())
	}
	return cmd
}

// askForReload also tries the default socket, as the edit may have broken the file or named another.
func askForReload(cmd *cobra.Command) (outcome api.Reload, err error) {
	socket, err := config.ControlSocket(configPath(cmd))
	if err == nil {
		if outcome, err = (api.Client{Socket: socket}).Reload(cmd.Context()); !errors.Is(err, api.ErrNotRunning) {
			return outcome, err
		}
	}
	if cmd.Flag("config").Changed {
		return outcome, explainConfig(err)
	}
	outcome, fallbackErr := api.Client{Socket: config.DefaultControlSocket}.Reload(cmd.Context())
	if errors.Is(fallbackErr, api.ErrNotRunning) {
		return outcome, explainConfig(err)
	}
	return outcome, fallbackErr
}

// showUnapplied tells where the daemon differs from its file.
func showUnapplied(t *table, r *api.Reload) {
	if r == nil {
		return
	}
	if r.Error != "" {
		t.field("FAULT", "the latest reload was refused, so the old configuration is in force:")
		for line := range strings.SplitSeq(r.Error, "\n") {
			t.field("", line)
		}
	}
	t.field("needs a restart", strings.Join(r.NeedsRestart, ", "))
	for _, ignored := range r.Ignored {
		t.field("note", ignored)
	}
}
