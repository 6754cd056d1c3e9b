package main

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/daemon"
	"github.com/brd-mesh/brd/internal/dataset"
)

func newDatasetCommand() *cobra.Command {
	group := newDatasetShowCommand("dataset", "Show or change a Thread network's credentials and channel")
	group.AddCommand(
		newDatasetShowCommand("show", "Show the active and the pending dataset"),
		newDatasetExportCommand(),
		newDatasetImportCommand(),
		newDatasetChannelCommand(),
		newDatasetPSKcCommand(),
	)
	return group
}

func newDatasetShowCommand(use, short string) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs}
	asJSON := jsonFlag(cmd)
	secrets := cmd.Flags().Bool("secrets", false, "show the network key and the PSKc too")
	addNetworkFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		datasets, err := readDatasets(cmd, *secrets)
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), datasets)
		}
		var t table
		showDatasets(&t, datasets)
		return t.print(cmd.OutOrStdout())
	}
	return cmd
}

func newDatasetExportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Print the dataset as hex TLVs, keys included",
		Long:  "Print the dataset as the hex TLVs that ot-ctl and Home Assistant take. They hold the network key.",
		Args:  cobra.NoArgs,
	}
	pending := cmd.Flags().Bool("pending", false, "the pending dataset")
	replaced := cmd.Flags().Bool("replaced", false, "the dataset from before the latest import with --join")
	cmd.MarkFlagsMutuallyExclusive("pending", "replaced")
	addNetworkFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		datasets, err := readDatasets(cmd, true)
		if err != nil {
			return err
		}
		which, d := "active", datasets.Active
		if *pending {
			which, d = "pending", datasets.Pending
		} else if *replaced {
			which, d = "replaced", datasets.Replaced
		}
		if d == nil {
			return fmt.Errorf("network %q has no %s dataset", datasets.Network, which)
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), d.TLVs)
		return err
	}
	return cmd
}

func newDatasetPSKcCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pskc [PASSPHRASE]",
		Short: "Derive a commissioner's key from a passphrase",
		Long: "Print the PSKc that a passphrase gives in this network, or with --set make it the network's.\n" +
			"Without an argument, the passphrase is the first line of standard input.",
		Args: cobra.MaximumNArgs(1),
	}
	set := cmd.Flags().Bool("set", false, "give the network this PSKc, and print no key")
	delay := delayFlag(cmd, 30*time.Second)
	addNetworkFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		datasets, err := readDatasets(cmd, false)
		if err != nil {
			return err
		}
		if datasets.Active == nil {
			return fmt.Errorf("network %q has no dataset yet", datasets.Network)
		}
		passphrase, err := readPassphrase(cmd, args)
		if err != nil {
			return err
		}
		var extPANID [8]byte
		decoded, _ := hex.DecodeString(datasets.Active.ExtPAN) // brd wrote it
		copy(extPANID[:], decoded)
		pskc, err := dataset.DerivePSKc(passphrase, datasets.Active.NetworkName, extPANID)
		if err != nil {
			return err
		}
		if *set {
			return changeDataset(cmd, dataset.Dataset{}.WithPSKc(pskc), *delay)
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), hex.EncodeToString(pskc[:]))
		return err
	}
	return cmd
}

// readDatasets asks the daemon, or the state folder if none runs: credentials are most needed when
// something is broken.
func readDatasets(cmd *cobra.Command, secrets bool) (api.Datasets, error) {
	ask := api.Client.Datasets
	if secrets {
		ask = api.Client.SecretDatasets
	}
	datasets, err := askDaemon(cmd, ask)
	if !errors.Is(err, api.ErrNotRunning) {
		return datasets, err
	}
	settings, err := loadConfig(cmd)
	if err != nil {
		return datasets, err
	}
	name, err := api.PickThread(settings.NetworkNames(), settings.ThreadNames(), cmd.Flag("network").Value.String())
	if err != nil {
		return datasets, err
	}
	set, err := daemon.StoredDatasets(settings.StateDir, settings.Networks[slices.Index(settings.NetworkNames(), name)])
	if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w; try again with sudo", err)
	}
	return api.ShowDatasets(name, set, secrets), err
}

func showDatasets(t *table, datasets api.Datasets) {
	if datasets.Active == nil {
		t.row(datasets.Network + ": no dataset yet")
		return
	}
	t.row(datasets.Network + ": active dataset")
	showDataset(t, datasets.Active)
	if datasets.Pending != nil {
		t.row()
		t.row(datasets.Network + ": pending dataset, " + pendingText(datasets.Pending))
		showDataset(t, datasets.Pending)
	}
}

func showDataset(t *table, d *api.Dataset) {
	secret := func(value string) string {
		if d.TLVs == "" {
			return "hidden; --secrets shows it"
		}
		return value
	}
	t.field("network name", d.NetworkName)
	t.field("channel", fmt.Sprint(d.Channel))
	t.field("PAN ID", d.PAN)
	t.field("extended PAN ID", d.ExtPAN)
	t.field("mesh-local prefix", d.MeshLocalPrefix)
	t.field("network key", secret(d.NetworkKey))
	t.field("PSKc", secret(d.PSKc))
	t.field("channel mask", dataset.DescribeChannels(d.ChannelMask))
	t.field("key rotation", fmt.Sprintf("every %d hours", d.SecurityPolicy.RotationHours))
	t.field("allowed", strings.Join(d.SecurityPolicy.Allowed, " "))
	t.field("active timestamp", d.ActiveTimestamp.String())
	if d.PendingTimestamp != nil {
		t.field("pending timestamp", d.PendingTimestamp.String())
	}
}

// pendingText says what changes when, such as "new channel (20) in 4m10s".
func pendingText(d *api.Dataset) string {
	if d == nil || d.DelayMilliseconds == nil {
		return ""
	}
	changes := slices.Clone(d.Changes)
	if i := slices.Index(changes, dataset.Channel.String()); i >= 0 {
		changes[i] += fmt.Sprintf(" (%d)", d.Channel)
	}
	if len(changes) == 0 {
		changes = []string{"timestamp"}
	}
	return fmt.Sprintf("new %s in %s", strings.Join(changes, ", "), formatSeconds((*d.DelayMilliseconds+500)/1000))
}
