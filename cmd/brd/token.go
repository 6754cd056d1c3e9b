package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/api"
)

func newTokenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "token",
		Short: "Print the token that the web page and the HTTP API need for changes",
		Args:  cobra.NoArgs,
	}
	fresh := cmd.Flags().Bool("new", false, "replace the token, so that the old one stops working")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		token, err := askDaemon(cmd, func(c api.Client, ctx context.Context, _ string) (api.Token, error) {
			return c.Token(ctx, *fresh)
		})
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), token)
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), token.Token)
		return err
	}
	return cmd
}
