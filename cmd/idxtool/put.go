package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/index"
)

func newPutCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "put FILE KEY VALUE",
		Short: "Set the value of a key in a table",
		Example: `  idxtool put stock.idx apples 12
  idxtool put logins.idx 4f2a alice --ttl 12h
  idxtool put stock.idx -- balance -3
  idxtool put stock.idx --hex 00ff 0a`,
		Args: takes(3, 3),
	}
	ttl := addTTLFlag(cmd, "how long the key lives")
	var isHex bool
	addHexFlag(cmd, &isHex)

	cmd.RunE = interruptible(func(cmd *cobra.Command, args []string) error {
		key, keyErr := decodeHex([]byte(args[1]), isHex)
		value, valueErr := decodeHex([]byte(args[2]), isHex)
		if err := cmp.Or(keyErr, valueErr); err != nil {
			return err
		}
		return withTable(cmd.Context(), args[0], nil, func(t *index.Table) error { return t.PutUntil(key, value, ttl.deadline()) })
	})
	return cmd
}
