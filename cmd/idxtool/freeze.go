package main

import (
	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/index"
)

func newFreezeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "freeze FILE OUT",
		Short:   "Build a static index from a table",
		Long:    "Write a static index of the keys in a table to OUT. A writer may be at work.",
		Example: "  idxtool freeze stock.idx stock-static.idx",
	}
	opts := new(index.BuildOptions)
	addStaticFlags(cmd, opts)
	return copying(cmd, func(src, dst string) error {
		var deadlines int64
		err := rewrite(cmd, "freezing", src, &index.Options{ReadOnly: true}, dst, func(t *index.Table) (err error) {
			if deadlines, err = countDeadlines(t); err != nil {
				return err
			}
			return t.Freeze(cmd.Context(), dst, opts)
		})
		if err == nil {
			warnOfDeadlines(deadlines, "nothing in a static index expires, but 'idxtool backup' keeps deadlines")
		}
		return err
	})
}
