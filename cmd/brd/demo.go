package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/demo"
)

const demoHelp = `Start a border router, a mesh of three hops and a LAN host, with simulated radios, in private
network namespaces. Ping every node from the LAN host, and run a command on one over SSH;
with lwmesh and pikrit, exchange messages with it instead. Nothing is left behind.

With a COMMAND, run that on the LAN host instead, and exit with its code. There, brd is on the
PATH and asks the border router, and these variables are set:

  BRD_DEMO_NODES    the addresses of the nodes, the nearest first
  BRD_DEMO_NODE1    the first of them; likewise 2 and 3
  BRD_DEMO_SSH      a file for ssh -F, with the hosts node1 to node3
  BRD_DEMO_CONFIG   the border router's configuration
  BRD_DEMO_CAPTURE  a pcap file of the radio traffic
  BRD_DEMO_KEY      the network key`

func newDemoCommand() *cobra.Command {
	var protocol string
	cmd := &cobra.Command{
		Use:                   "demo [--protocol P] [-- COMMAND]",
		Short:                 "Try brd without hardware, in private network namespaces",
		Long:                  demoHelp,
		Example:               "  brd demo\n  brd demo -- bash\n  brd demo -- sh -c 'ping -c 3 $BRD_DEMO_NODE3 && brd topology'",
		DisableFlagsInUseLine: true,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 && cmd.ArgsLenAtDash() != 0 {
				return fmt.Errorf("unexpected %q; a command for the LAN host goes after --, and a protocol after --protocol", args[0])
			}
			return nil
		},
		Run: func(cmd *cobra.Command, command []string) {
			exitCode, err := demo.Run(cmd.Context(), protocol, command)
			if err != nil {
				cmd.PrintErrln("brd:", err)
			}
			os.Exit(exitCode)
		},
	}
	cmd.Flags().StringVar(&protocol, "protocol", "rpl", "the mesh protocol `P`: "+strings.Join(demo.Protocols(), ", "))
	complete := cobra.FixedCompletions(demo.Protocols(), cobra.ShellCompDirectiveNoFileComp)
	_ = cmd.RegisterFlagCompletionFunc("protocol", complete) // fails only for an unknown flag
	return cmd
}
