package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
)

func configPath(cmd *cobra.Command) string {
	return cmd.Flag("config").Value.String()
}

func loadConfig(cmd *cobra.Command) (*config.Config, error) {
	settings, err := config.Load(configPath(cmd))
	return settings, explainConfig(err)
}

func explainConfig(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("no configuration: %w; write that file, or name another with --config", err)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("cannot read the configuration: %w; try again with sudo", err)
	case err != nil && strings.Contains(err.Error(), "\n"):
		return fmt.Errorf("the configuration has mistakes:\n%w", err)
	default:
		return err
	}
}

// question is a method of the API's client.
type question[T any] func(c api.Client, ctx context.Context, network string) (T, error)

// askDaemon finds the control socket, and puts a question to it about the chosen network.
func askDaemon[T any](cmd *cobra.Command, question question[T]) (answer T, err error) {
	network, _ := cmd.Flags().GetString("network") // empty for a command without that flag
	socket, configErr := config.ControlSocket(configPath(cmd))
	if configErr == nil {
		return question(api.Client{Socket: socket}, cmd.Context(), network)
	}
	// The file holds keys, so most users cannot read it. But a mistyped --config must not lead to
	// some other daemon.
	if cmd.Flag("config").Changed && !errors.Is(configErr, fs.ErrPermission) {
		return answer, explainConfig(configErr)
	}
	answer, err = question(api.Client{Socket: config.DefaultControlSocket}, cmd.Context(), network)
	if errors.Is(err, api.ErrNotRunning) {
		err = fmt.Errorf("%w\nThat is the default socket, tried because: %w", err, explainConfig(configErr))
	}
	return answer, err
}

func addNetworkFlag(cmd *cobra.Command) {
	cmd.Flags().String("network", "", "only the network called `NAME`")
	complete := func(cmd *cobra.Command, _ []string, _ string) (names []string, _ cobra.ShellCompDirective) {
		if settings, err := loadConfig(cmd); err == nil {
			names = settings.NetworkNames()
		}
		return names, cobra.ShellCompDirectiveNoFileComp
	}
	_ = cmd.RegisterFlagCompletionFunc("network", complete) // fails only for an unknown flag
}

// loadChosenNetworks loads the configuration, less the networks that --network rules out.
func loadChosenNetworks(cmd *cobra.Command) (*config.Config, error) {
	settings, err := loadConfig(cmd)
	if err != nil {
		return nil, err
	}
	names, err := api.Pick(settings.NetworkNames(), cmd.Flag("network").Value.String())
	if err != nil {
		return nil, err
	}
	settings.Networks = slices.DeleteFunc(settings.Networks, func(n config.Network) bool {
		return !slices.Contains(names, n.Name)
	})
	return settings, nil
}
