package main

import (
	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/index"
)

func newBackupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE OUT",
		Short: "Copy a table, even one that is in use",
		Long: `Write a consistent, compacted copy of a table to OUT. A writer may be at work.

A static index never changes, so any file copy is a backup of it.`,
		Example: "  idxtool backup stock.idx stock-monday.idx",
	}
	return copying(cmd, func(src, dst string) error {
		return rewrite(cmd, "copying", src, &index.Options{ReadOnly: true}, dst, func(t *index.Table) error {
			return t.Backup(cmd.Context(), dst)
		})
	})
}
