package main

import (
	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/api"
)

func newRepairCommand() *cobra.Command {
	return newShowCommand("repair", "Have every node of an RPL mesh choose its parent afresh", api.Client.Repair,
		func(t *table, r api.Repaired) { t.row(r.Network + ": a global repair has begun") })
}
