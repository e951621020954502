package main

import (
	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/index"
)

func newCompactCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "compact FILE",
		Short:   "Rewrite a table without its dead records",
		Example: "  idxtool compact stock.idx",
		Args:    takes(1, 1),
		RunE: interruptible(func(cmd *cobra.Command, args []string) error {
			return rewrite(cmd, "compacting", args[0], nil, args[0], func(t *index.Table) error {
				return t.Compact(cmd.Context())
			})
		}),
	}
}
