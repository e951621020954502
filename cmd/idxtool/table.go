package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/index"
)

// withTable runs use on the table at path. Closing is what makes the writes
// durable, so its error outranks a mere exit status.
func withTable(ctx context.Context, path string, opts *index.Options, use func(*index.Table) error) error {
	t, err := index.OpenTable(path, opts)
	if errors.Is(err, fs.ErrNotExist) && opts == nil {
		return fmt.Errorf("%w; 'idxtool create' makes a table", err)
	} else if err != nil {
		return err
	}
	if err = ctx.Err(); err == nil { // a recovery may have taken long
		err = use(t)
	}
	closeErr := t.Close()
	if errors.Is(err, exitNegative) {
		return cmp.Or(closeErr, err)
	}
	return errors.Join(err, closeErr)
}

// rewrite runs long work that makes the file dst from the table src, and then
// says what dst holds.
func rewrite(cmd *cobra.Command, label, src string, opts *index.Options, dst string, work func(*index.Table) error) error {
	if err := withProgress(cmd, label, nil, func() error { return withTable(cmd.Context(), src, opts, work) }); err != nil {
		return err
	}
	return noteStored(cmd, dst, 0)
}
