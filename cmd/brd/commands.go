package main

import "github.com/spf13/cobra"

func commands() []*cobra.Command {
	return []*cobra.Command{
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
		newManCommand(),
		newVersionCommand(),
	}
}
