package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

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
	return noteStored(cmd, dst)
}

// awaitCompaction lets a compaction end that the writes have made due, since Close might abandon it.
// The writes stand whatever becomes of it.
func awaitCompaction(cmd *cobra.Command, t *index.Table) {
	poll := time.NewTicker(5 * time.Millisecond)
	defer poll.Stop()
	err := withProgress(cmd, "compacting", nil, func() error {
		for {
			info, err := t.Info()
			switch {
			case err != nil || !info.Rewriting && info.LastError == "":
				return err
			case !info.Rewriting:
				return errors.New(info.LastError)
			}
			select {
			case <-poll.C:
			case <-cmd.Context().Done():
				return errors.New("interrupted")
			}
		}
	})
	if err != nil {
		warn("the table is not compacted: " + err.Error())
	}
}
