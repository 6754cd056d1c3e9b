package main

import (
	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/daemon"
)

func newRunCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "run",
		Short: "Run the daemon in the foreground",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			settings, err := loadConfig(cmd)
			if err != nil {
				return err
			}
			return daemon.Run(cmd.Context(), settings, version(), cmd.ErrOrStderr())
		},
	}
}
