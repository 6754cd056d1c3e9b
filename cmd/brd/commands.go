package main

import "github.com/spf13/cobra"

// buildCommands are added by build tags.
var buildCommands []func() *cobra.Command

func commands() []*cobra.Command {
	all := []*cobra.Command{
		newInitCommand(),
		newDoctorCommand(),
		newRunCommand(),
		newReloadCommand(),
		newDemoCommand(),
		newStatusCommand(),
		newNodesCommand(),
		newTopologyCommand(),
		newRepairCommand(),
		newScanCommand(),
		newCaptureCommand(),
		newConfigCommand(),
		newKeyCommand(),
		newTokenCommand(),
		newDatasetCommand(),
		newCommissionCommand(),
		newSendCommand(),
		newBackupCommand(),
		newRestoreCommand(),
		newSimCommand(),
		newVersionCommand(),
	}
	for _, command := range buildCommands {
		all = append(all, command())
	}
	return all
}
