package main

import (
	"errors"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"
)

func newConfigCommand() *cobra.Command {
	check := &cobra.Command{
		Use:   "check",
		Short: "Print the settings as understood, or what is wrong with them",
		Long:  "Print the settings as understood, or what is wrong with them. It opens no device and prints no key.",
		Args:  cobra.NoArgs,
	}
	asJSON := jsonFlag(check)
	addNetworkFlag(check)
	check.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := loadChosenNetworks(cmd)
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), settings.Show())
		}
		encoder := yaml.NewEncoder(cmd.OutOrStdout())
		encoder.SetIndent(2)
		return errors.Join(encoder.Encode(settings.Show()), encoder.Close())
	}
	group := &cobra.Command{
		Use:   "config",
		Short: "Work with the configuration file",
		// Without these, cobra answers a mistyped subcommand with help and success.
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	group.AddCommand(check)
	return group
}
