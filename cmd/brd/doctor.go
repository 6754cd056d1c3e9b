package main

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/doctor"
	"github.com/brd-mesh/brd/spinel"
)

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Say what is wrong with this host and its dongle, and the cure",
		Long: "Check the configuration, the dongle and its firmware, TUN, forwarding, the firewall and the LAN's routers.\n" +
			"It changes nothing, works whether or not the daemon runs, and exits with 1 if it finds a fault.",
		Args: cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	addNetworkFlag(cmd)
	radio := cmd.Flags().String("radio", "", "examine this `DEVICE` or radio URL, in place of the configured ones")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		patient, err := admit(cmd, *radio)
		if err != nil {
			return err
		}
		if isTerminal(cmd.ErrOrStderr()) {
			fmt.Fprintln(cmd.ErrOrStderr(), "Checking; a silent dongle takes up to half a minute…")
		}
		report := doctor.Examine(cmd.Context(), patient)
		if err := cmd.Context().Err(); err != nil {
			return errors.New("interrupted")
		}
		if *asJSON {
			err = printJSON(cmd.OutOrStdout(), report)
		} else {
			var t table
			showReport(&t, report)
			err = t.print(cmd.OutOrStdout())
		}
		if err == nil && report.Faults > 0 {
			err = fmt.Errorf("faults found: %d", report.Faults)
		}
		return err
	}
	return cmd
}

// admit fails only for a wrong flag. What is wrong with the file or the daemon is a finding.
func admit(cmd *cobra.Command, radio string) (p doctor.Patient, err error) {
	if radio != "" {
		url, err := spinel.ParseURL(radio)
		if err != nil {
			return p, fmt.Errorf("--radio: %w", err)
		}
		p.Radio = &url
	}
	p.ConfigPath = configPath(cmd)
	if _, p.ConfigErr = config.Load(p.ConfigPath); p.ConfigErr == nil {
		if p.Settings, err = loadChosenNetworks(cmd); err != nil {
			return p, err
		}
	}
	// A file that names no socket leads to no daemon.
	if _, err := config.ControlSocket(p.ConfigPath); err == nil || errors.Is(err, fs.ErrPermission) || !cmd.Flag("config").Changed {
		var status api.Status
		if status, p.StatusErr = askDaemon(cmd, api.Client.Status); p.StatusErr == nil {
			p.Status = &status
		}
	}
	return p, nil
}

func showReport(t *table, r doctor.Report) {
	for _, f := range r.Findings {
		level := f.Level
		if level == doctor.LevelFault || level == doctor.LevelWarning {
			level = strings.ToUpper(level)
		}
		t.row(level, joinAll(": ", f.Network, f.Check), f.Text)
		if f.Cure != "" {
			t.row("", "", "Cure: "+f.Cure)
		}
	}
}
