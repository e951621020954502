package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/index"
)

func newDeleteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "delete FILE KEY...",
		Short: "Delete keys from a table",
		Long: `Delete keys from a table.

The exit status is 1 if any key is absent. The others are deleted all the same.
If the deletes make a compaction due, the command waits for it.`,
		Example: "  idxtool delete stock.idx apples pears",
		Args:    takes(2, unlimited),
	}
	var isHex bool
	addHexFlag(cmd, &isHex)

	cmd.RunE = interruptible(func(cmd *cobra.Command, args []string) error {
		keys, err := decodeKeys(args[1:], isHex)
		if err != nil {
			return err
		}
		return withTable(cmd.Context(), args[0], nil, func(t *index.Table) error {
			remove := t.Delete
			if len(keys) >= manyKeys && len(keys) > t.Len()/2 {
				if wasPresent, err := deleteAtOnce(cmd.Context(), t, keys); err == nil {
					remove = wasPresent
				} else if err := cmd.Context().Err(); err != nil {
					return err
				} // otherwise single deletes may still work
			}
			defer awaitCompaction(cmd, t)
			return changeEach(cmd, keys, isHex, remove)
		})
	})
	return cmd
}

// manyKeys is the fewest that are worth a rewrite of the table.
const manyKeys = 1000

// deleteAtOnce is for most of a table's keys. It needs room only for those that stay, where
// a record for each delete might use up what a full disk has left. It returns a function
// that answers as Delete would have.
func deleteAtOnce(ctx context.Context, t *index.Table, keys [][]byte) (func(key []byte) (bool, error), error) {
	present := make(map[string]bool, len(keys))
	for _, key := range keys {
		present[string(key)] = false
	}
	_, err := t.DeleteFunc(ctx, func(key, _ []byte) bool {
		_, listed := present[string(key)]
		if listed {
			present[string(key)] = true
		}
		return listed
	})
	return func(key []byte) (bool, error) {
		defer delete(present, string(key))
		return present[string(key)], nil
	}, err
}
