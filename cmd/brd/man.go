//go:build man

package main

import (
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// manual opens brd(8). It is Markdown, which `brd --help` would show as it is.
const manual = `brd connects IEEE 802.15.4 meshes to the LAN, through a radio dongle. It runs as the service brd.service,
and each command has a page of its own, such as **brd-status**(8).

# FILES

**/etc/brd/brd.yaml**
: The configuration. After a change, run **systemctl reload brd**.

**/var/lib/brd**
: The networks' keys and state. Move them only with **brd backup** and **brd restore**.

**/run/brd/brd.sock**
: The daemon's control socket.

**/usr/share/doc/brd**
: The full manual, and example configurations.
`

// Only packaging needs the pages, and their renderer would take memory in every daemon.
func init() { buildCommands = append(buildCommands, newManCommand) }

func newManCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "man FOLDER",
		Short:  "Write the manual pages",
		Args:   cobra.ExactArgs(1),
		Hidden: true,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := os.MkdirAll(args[0], 0o755); err != nil {
				return err
			}
			root := cmd.Root()
			root.Long, root.DisableAutoGenTag = manual, true
			return doc.GenManTree(root, &doc.GenManHeader{Section: "8", Source: "brd", Manual: "brd manual"}, args[0])
		},
	}
}
