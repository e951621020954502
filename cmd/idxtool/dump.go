package main

import (
	"os"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/input"
	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

func newDumpCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dump FILE",
		Short: "Print every key and value",
		Long: `Print every key and value, in no particular order.

JSON Lines and cdb text hold any bytes, and build reads them back. TSV refuses a
tab or a line break. CSV guards cells that a spreadsheet would run as formulas.
Only JSON Lines holds deadlines, which load reads back.
A dump that fails ends with a line that build refuses.`,
		Example: `  idxtool dump elements.idx > elements.jsonl
  idxtool dump elements.idx --format cdb | cdb -c elements.cdb`,
		Args: takes(1, 1),
	}
	opts := output.Options{Format: output.JSONL}
	addChoice(cmd, &opts.Format, "format", "output format", output.Formats...)
	cmd.Flags().BoolVar(&opts.Raw, "raw", false, "print the exact bytes: no escapes or formula guard")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withIndex(args[0], func(r index.Reader) error {
			return withOutput(opts, func(w *output.Writer) error { return dump(cmd, r, w) })
		})
	}
	return cmd
}

func dump(cmd *cobra.Command, r index.Reader, w *output.Writer) error {
	var written atomic.Int64
	work := func() error {
		var rows int64
		return input.EachItem(r, func(key, value []byte, deadline time.Time) error {
			if rows++; rows%1024 == 0 { // an atomic store for each would show in the time
				written.Store(rows)
			}
			if deadline.IsZero() {
				return w.Write(key, value)
			}
			return w.WriteUntil(key, value, deadline)
		})
	}
	// A bar would garble the data on a terminal, or a pager at the end of a pipe.
	if info, err := os.Stdout.Stat(); err != nil || !info.Mode().IsRegular() {
		return work()
	}
	total := int64(r.Len())
	return withProgress(cmd, "dumping", func() (int64, int64) { return written.Load(), total }, work)
}
