package main

import (
	"errors"
	"iter"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

func newLoadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "load FILE [INPUT...]",
		Short: "Put many keys into a table, all or none",
		Long: `Put every row of the inputs into an existing table. A later value replaces an
earlier one. After bad input, a full table or Ctrl-C, the table is as it was.

INPUT is read as by build. A row of a dump, or of another table, keeps its deadline.`,
		Example: `  idxtool load stock.idx delivery.csv --key item --value count
  idxtool load stock.idx other.idx`,
		Args: takes(1, unlimited),
	}
	ttl := addTTLFlag(cmd, "how long a row lives if it has no deadline of its own")
	in := addInputFlags(cmd)

	cmd.RunE = interruptible(func(cmd *cobra.Command, args []string) error {
		path, inputs := args[0], args[1:]
		r, err := in.open(cmd, inputs)
		if err != nil {
			return err
		}
		var before, after int
		err = withTable(cmd.Context(), path, nil, func(t *index.Table) error {
			before = t.Len()
			items := withLifetime(r.Items(cmd.Context()), ttl)
			err := withInputProgress(cmd, r, func() error { return t.LoadItems(cmd.Context(), items) })
			after = t.Len()
			return err
		})
		if err := errors.Join(err, r.Close()); err != nil {
			return err
		}
		noteInputs(cmd, r)
		notef(cmd, "%s: %s stored, %s of them new", path, output.Count(int64(after), "key"), output.Number(int64(max(after-before, 0))))
		return nil
	})
	return cmd
}

// withLifetime gives a deadline to each item that has none.
func withLifetime(items iter.Seq2[index.Item, error], ttl *lifetime) iter.Seq2[index.Item, error] {
	return func(yield func(index.Item, error) bool) {
		items(func(item index.Item, err error) bool {
			if item.Deadline.IsZero() {
				item.Deadline = ttl.deadline()
			}
			return yield(item, err)
		})
	}
}
