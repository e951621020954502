package main

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/index"
)

func newResizeCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "resize FILE N",
		Short:   "Give a table a capacity of N keys",
		Long:    "Rewrite a table with a capacity of N keys. A table that grows keeps growing.",
		Example: "  idxtool resize stock.idx 2000000",
		Args:    takes(2, 2),
		RunE: interruptible(func(cmd *cobra.Command, args []string) error {
			capacity, err := strconv.Atoi(args[1])
			if err != nil || capacity < 1 {
				return fmt.Errorf("the capacity %q is not a whole number from 1 up; usage: idxtool %s", args[1], cmd.Use)
			}
			return rewrite(cmd, "resizing", args[0], nil, args[0], func(t *index.Table) error {
				return t.Resize(cmd.Context(), capacity)
			})
		}),
	}
}
