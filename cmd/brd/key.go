package main

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/daemon"
)

func newKeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "key",
		Short: "Print the network key, for setting up nodes",
		Long:  "Print the network key as 32 hex digits, or none for an open network. The daemon need not be running.",
		Args:  cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	addNetworkFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := loadChosenNetworks(cmd)
		if err != nil {
			return err
		}
		if len(settings.Networks) > 1 {
			return fmt.Errorf("choose a network with --network: %s", strings.Join(settings.NetworkNames(), ", "))
		}
		network := settings.Networks[0]
		key, err := daemon.NetworkKey(settings.StateDir, network)
		if errors.Is(err, fs.ErrPermission) {
			return fmt.Errorf("%w; try again with sudo", err)
		} else if err != nil {
			return err
		}
		text := "none"
		if key != nil {
			text = hex.EncodeToString(key[:])
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), map[string]string{"network": network.Name, "key": text})
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), text)
		return err
	}
	return cmd
}
