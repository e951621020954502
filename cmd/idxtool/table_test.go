//go:build !wasm

package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index"
)

// onceOpen is a context that is cancelled as soon as a table has a writer.
type onceOpen struct {
	context.Context
	path   string
	cancel func()
}

func (c onceOpen) Err() error {
	if f, err := file.Open(c.path); err == nil {
		if open, _ := f.Announced(); open {
			c.cancel()
		}
		_ = f.Close() // it was only looked at
	}
	return c.Context.Err()
}

// The tool then says that nothing was changed, which must be true.
func TestInterruptWhileATableOpens(t *testing.T) {
	path := filepath.Join(t.TempDir(), "x.idx")
	run(t, 0, "old\t1\n", "build", "--mode", "table", path)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	err := withTable(onceOpen{ctx, path, interrupt}, path, nil, func(*index.Table) error { return errors.New("the table was used") })
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	for _, args := range [][]string{{"put", path, "new", "2"}, {"delete", path, "old"}} {
		root := newRootCommand()
		root.SetArgs(args)
		err := root.ExecuteContext(ctx)
		if got, _ := run(t, 0, "", "dump", "--format", "tsv", path); got != "old\t1\n" || !errors.Is(err, context.Canceled) {
			t.Errorf("%s gave %v and left %q", args[0], err, got)
		}
	}
}

func TestOutputPathWithDotDotAfterASymlink(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows resolves .. first")
	}
	dir := t.TempDir()
	check(t, errors.Join(os.MkdirAll(dir+"/real/sub", 0o755), os.Mkdir(dir+"/real/out", 0o755), os.Symlink("real/sub", dir+"/link")))
	run(t, 0, "k\tv\n", "build", dir+"/link/../out/x.idx")
	run(t, 0, "", "get", dir+"/real/out/x.idx", "k")
}
