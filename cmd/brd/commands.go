package main

import "github.com/spf13/cobra"

func commands() []*cobra.Command {
	return []*cobra.Command{
		newRunCommand(),
		newReloadCommand(),
		newDemoCommand(),
		newStatusCommand(),
		newNodesCommand(),
		newTopologyCommand(),
		newRepairCommand(),
		newConfigCommand(),
		newKeyCommand(),
		newTokenCommand(),
		newDatasetCommand(),
		newCommissionCommand(),
		newSendCommand(),
		newBackupCommand(),
		newRestoreCommand(),
		newSimCommand(),
		newManCommand(),
		newVersionCommand(),
	}
}
