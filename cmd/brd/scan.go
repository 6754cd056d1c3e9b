package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/scan"
	"github.com/brd-mesh/brd/spinel"
)

func newScanCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "scan",
		Short: "Chart the energy on each channel, and list the networks nearby",
		Long: "Chart the energy on each channel, and list the Thread and Zigbee networks that answer.\n" +
			"A running daemon lends its radio, and its network is slow meanwhile. Otherwise this opens the dongle.",
		Args: cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	addNetworkFlag(cmd)
	channels := cmd.Flags().IntSlice("channels", nil, "only these channels, such as 15,20,25")
	radio := cmd.Flags().String("radio", "", "use this `DEVICE` or radio URL, and no configuration")
	cmd.MarkFlagsMutuallyExclusive("radio", "network")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		result, err := runScan(cmd, *radio, *channels)
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), result)
		}
		var t table
		showScan(&t, result)
		return t.print(cmd.OutOrStdout())
	}
	return cmd
}

func runScan(cmd *cobra.Command, radio string, numbers []int) (scan.Result, error) {
	channels, err := scan.Channels(numbers)
	if err != nil {
		return scan.Result{}, err
	}
	if isTerminal(cmd.ErrOrStderr()) {
		fmt.Fprintln(cmd.ErrOrStderr(), "Scanning, for about a second per channel…")
	}
	if radio == "" {
		result, err := askDaemon(cmd, func(c api.Client, ctx context.Context, network string) (scan.Result, error) {
			return c.Scan(ctx, network, numbers)
		})
		if !errors.Is(err, api.ErrNotRunning) {
			return result, err
		}
		if radio, err = configuredDongle(cmd); err != nil {
			return scan.Result{}, err
		}
	}
	url, err := spinel.ParseURL(radio)
	if err != nil {
		return scan.Result{}, fmt.Errorf("--radio: %w", err)
	}
	return scan.Dongle(cmd.Context(), url, channels)
}

func configuredDongle(cmd *cobra.Command) (string, error) {
	settings, err := loadChosenNetworks(cmd)
	switch {
	case err != nil:
		return "", fmt.Errorf("%w\nTo scan without a configuration, give --radio DEVICE", err)
	case len(settings.Networks) > 1:
		return "", fmt.Errorf("choose a network with --network: %s", strings.Join(settings.NetworkNames(), ", "))
	case settings.Networks[0].Radio.Spinel == nil:
		return "", errors.New("a simulated medium can be scanned only while the daemon runs")
	}
	return settings.Networks[0].Radio.Text, nil
}

// The chart's scale.
const weakestDBm, strongestDBm, dBPerMark = -100, -20, 2

func showScan(t *table, result scan.Result) {
	t.row("CHANNEL", " dBm", "ENERGY", "")
	for _, c := range result.Channels {
		level, bar, note := "   ?", "", ""
		if c.Energy != nil {
			level = fmt.Sprintf("%4d", *c.Energy)
			bar = strings.Repeat("#", (min(max(int(*c.Energy), weakestDBm), strongestDBm)-weakestDBm)/dBPerMark)
		}
		if c.Channel == result.OwnChannel {
			note = "this network's channel"
		}
		t.row(fmt.Sprint(c.Channel), level, bar, note)
	}
	if quiet := quietChannels(result); len(quiet) > 0 {
		t.row()
		t.row("Quietest: " + joinAll(", ", quiet...))
	}
	t.row()
	showNetworksFound(t, result)
}

// quietChannels returns up to three. A network counts as noise, since it may have been idle when measured.
func quietChannels(result scan.Result) (quiet []uint8) {
	const shown, dBPerNetwork = 3, 10
	measured := slices.DeleteFunc(slices.Clone(result.Channels), func(c scan.Channel) bool { return c.Energy == nil })
	if len(measured) <= shown {
		return nil
	}
	noise := func(c scan.Channel) int { return int(*c.Energy) + dBPerNetwork*len(c.Networks) }
	slices.SortStableFunc(measured, func(a, b scan.Channel) int { return noise(a) - noise(b) })
	for _, c := range measured[:shown] {
		quiet = append(quiet, c.Channel)
	}
	return quiet
}

func showNetworksFound(t *table, result scan.Result) {
	if !slices.ContainsFunc(result.Channels, func(c scan.Channel) bool { return len(c.Networks) > 0 }) {
		t.row("No network has answered. Thread and Zigbee routers do; RPL nodes show only as energy.")
		return
	}
	t.row("CHANNEL", "KIND", "PAN", "EXTENDED PAN", "NAME", "dBm", "DEVICES", "JOINABLE")
	for _, c := range result.Channels {
		for _, n := range c.Networks {
			t.row(fmt.Sprint(c.Channel), n.Kind, n.PAN, cmp.Or(n.ExtPAN, "-"), cmp.Or(n.Name, "-"), fmt.Sprint(n.RSSI),
				fmt.Sprint(len(n.Devices)), map[bool]string{true: "yes", false: "no"}[n.Joinable])
		}
		if c.Truncated {
			t.row(fmt.Sprint(c.Channel), "and more")
		}
	}
}
