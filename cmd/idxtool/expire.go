package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/index"
)

func newExpireCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "expire FILE KEY...",
		Short: "Set or remove the deadline of keys in a table",
		Long: `Set or remove the deadline of keys in a table. From its deadline on, a key is absent.

The exit status is 1 if any key is absent. The others are changed all the same.`,
		Example: `  idxtool expire logins.idx 4f2a --ttl 12h
  idxtool expire logins.idx 4f2a --ttl never`,
		Args: takes(2, unlimited),
	}
	ttl := addTTLFlag(cmd, "how long the keys live from now")
	var isHex bool
	addHexFlag(cmd, &isHex)

	cmd.RunE = interruptible(func(cmd *cobra.Command, args []string) error {
		if !cmd.Flags().Changed("ttl") {
			return errors.New("say how long the keys live, as in --ttl 12h or --ttl never")
		}
		keys, err := decodeKeys(args[1:], isHex)
		if err != nil {
			return err
		}
		return withTable(cmd.Context(), args[0], nil, func(t *index.Table) error {
			defer awaitCompaction(cmd, t)
			deadline := ttl.deadline()
			return changeEach(cmd, keys, isHex, func(key []byte) (bool, error) { return t.SetDeadline(key, deadline) })
		})
	})
	return cmd
}
