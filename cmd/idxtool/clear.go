package main

import (
	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/index"
)

func newClearCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "clear FILE",
		Short: "Delete every key of a table",
		Long: `Delete every key of a table, all or none, and give its disk space back.

The table keeps its settings. One that grows goes back to a small capacity.`,
		Example: "  idxtool clear stock.idx",
		Args:    takes(1, 1),
		RunE: interruptible(func(cmd *cobra.Command, args []string) error {
			return rewrite(cmd, "clearing", args[0], nil, args[0], func(t *index.Table) error {
				return t.Clear(cmd.Context())
			})
		}),
	}
}
