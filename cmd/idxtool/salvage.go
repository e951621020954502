package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

func newSalvageCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "salvage FILE OUT",
		Short: "Copy what can be trusted out of a damaged index",
		Long: `Copy every record that can still be trusted into a new index of the same kind,
and list the byte ranges that were lost. FILE is never changed.`,
		Example: "  idxtool salvage damaged.idx rescued.idx",
	}
	return copying(cmd, func(src, dst string) error {
		var report index.SalvageReport
		err := withProgress(cmd, "salvaging", nil, func() (err error) {
			report, err = index.Salvage(cmd.Context(), src, dst)
			return err
		})
		if err != nil {
			return err
		}
		for _, lost := range report.Lost {
			warn(fmt.Sprintf("%s: lost %s of %s at offset %d", src, output.Count(lost.Bytes, "byte"), lost.Name, lost.Offset))
		}
		if len(report.Lost) == 0 {
			notef(cmd, "%s: no record was lost", src)
		} else if report.Kind == index.KindTable {
			warn("where a lost record replaced or deleted a key, its older value or the deleted key may reappear")
		}
		return noteStored(cmd, dst)
	})
}
