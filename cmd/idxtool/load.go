package main

import (
	"errors"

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

INPUT is read as by build.`,
		Example: `  idxtool load stock.idx delivery.csv --key item --value count
  idxtool load stock.idx other.idx`,
		Args: takes(1, unlimited),
	}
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
			err := withInputProgress(cmd, r, func() error { return t.Load(cmd.Context(), r.Entries(cmd.Context())) })
			after = t.Len()
			return err
		})
		if err := errors.Join(err, r.Close()); err != nil {
			return err
		}
		noteInputs(cmd, r)
		notef(cmd, "%s: %s stored, %s of them new", path, output.Count(int64(after), "key"), output.Number(int64(after-before)))
		return nil
	})
	return cmd
}
