package main

import (
	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/index"
)

func newCreateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create FILE",
		Short: "Create an empty table",
		Long:  "Create an empty table. FILE must not exist.",
		Example: `  idxtool create stock.idx
  idxtool create stock.idx --capacity 1000000`,
		Args: takes(1, 1),
	}
	var opts index.Options
	addCapacityFlags(cmd, &opts.Capacity, &opts.AutoGrow)
	addHashFlag(cmd, &opts.Hash)

	cmd.RunE = interruptible(func(_ *cobra.Command, args []string) error {
		if err := checkOutput(args[0], true); err != nil { // Create refuses to replace
			return err
		}
		t, err := index.Create(args[0], &opts)
		if err != nil {
			return err
		}
		return t.Close()
	})
	return cmd
}
