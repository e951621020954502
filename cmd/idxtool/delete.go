package main

import (
	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/index"
)

func newDeleteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "delete FILE KEY...",
		Short: "Delete keys from a table",
		Long: `Delete keys from a table.

The exit status is 1 if any key is absent. The others are deleted all the same.`,
		Example: "  idxtool delete stock.idx apples pears",
		Args:    takes(2, unlimited),
	}
	var isHex bool
	addHexFlag(cmd, &isHex)

	cmd.RunE = interruptible(func(cmd *cobra.Command, args []string) error {
		var keys [][]byte
		for _, arg := range args[1:] {
			key, err := decodeHex([]byte(arg), isHex)
			if err != nil {
				return err
			}
			keys = append(keys, key)
		}
		return withTable(cmd.Context(), args[0], nil, func(t *index.Table) (status error) {
			for _, key := range keys {
				found, err := t.Delete(key)
				if err != nil {
					return err
				}
				if !found {
					noteAbsent(cmd, key, isHex)
					status = exitNegative
				}
			}
			return status
		})
	})
	return cmd
}
