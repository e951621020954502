package set

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/parallel"
	"github.com/hashidx/hashidx/index/internal/static"
	"github.com/hashidx/hashidx/index/internal/staticfile"
	"github.com/hashidx/hashidx/internal/intercept"
)

// WriteManifest checks the shards, and publishes their manifest at path, durably.
func WriteManifest(ctx context.Context, path string, shards []string) (err error) {
	if err := checkReplaceable(path, shards); err != nil {
		return err
	}
	f, err := intercept.With(file.At(path), intercept.FromContext(ctx)).CreateTemp()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()

	entries := make([]Entry, len(shards))
	for i, shard := range shards {
		if entries[i].Name, err = nameIn(f, shard); err != nil {
			return err
		}
	}
	if err := checkNames(entries); err != nil {
		return errs.Named(path, err)
	}
	if err := describe(ctx, shards, entries); err != nil {
		return err
	}
	data, err := encodeManifest(entries)
	if err == nil {
		err = CheckStart(path, data, int64(len(data)))
	}
	if err != nil {
		return err
	}
	return publish(ctx, f, data)
}

// checkReplaceable keeps a manifest from taking the place of one of its shards, or of a
// table, whose writer would go on writing to a file without a name.
func checkReplaceable(path string, shards []string) error {
	if slices.ContainsFunc(shards, func(shard string) bool { return sameFile(path, shard) }) {
		return fmt.Errorf("%s is both the manifest and a shard; give the manifest another name", path)
	}
	f, kind, err := format.Open(file.At(path).Open, path, format.AnyKind, staticfile.Size)
	if err != nil {
		return nil // it is no index
	}
	if kind == format.Table {
		err = fmt.Errorf("%s is a table, which a manifest does not replace; remove it first", path)
	}
	return errors.Join(err, f.Close())
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// nameIn returns the name by which a reader of the manifest will reach a shard. Either
// path may go through symlinks, so it tries them as given, and resolved.
func nameIn(manifest *file.File, shard string) (string, error) {
	if _, err := os.Stat(shard); err != nil {
		return "", err
	}
	folder := filepath.Dir(manifest.Path())
	for _, pair := range [...][2]string{{manifest.Name(), shard}, {manifest.Path(), shard}, {manifest.Path(), resolved(shard)}} {
		from, errFrom := filepath.Abs(filepath.Dir(pair[0]))
		to, errTo := filepath.Abs(pair[1])
		name, err := filepath.Rel(from, to)
		if errors.Join(errFrom, errTo, err) == nil && filepath.IsLocal(name) && sameFile(filepath.Join(folder, name), shard) {
			return filepath.ToSlash(name), nil
		}
	}
	return "", fmt.Errorf("%s is outside the folder of the manifest, %s; a shard must be in it or below it", shard, folder)
}

// resolved returns an absolute path without symlinks, as far as it can.
func resolved(path string) string {
	if abs, err := filepath.Abs(path); err == nil {
		if plain, err := filepath.EvalSymlinks(abs); err == nil {
			return plain
		}
	}
	return path
}

// describe reads each shard whole, checks that they make a set, and fills in their entries.
func describe(ctx context.Context, shards []string, entries []Entry) error {
	n := len(shards)
	strides := make([]stride, n)
	err := parallel.ForEach(n, runtime.GOMAXPROCS(0), func(_, i int) (err error) {
		var x static.Index
		if err := mapShard(shards[i], static.Options{Access: mapped.Normal}, &x); err != nil {
			return err
		}
		if entries[i].build, err = buildOf(&x); err == nil {
			strides[i], err = verifyShard(ctx, &x, i, n)
		}
		if _, ok := errors.AsType[*strayKey](err); ok {
			err = fmt.Errorf("%s: %w; the shards are out of order, some are missing, or they were split by another rule", shards[i], err)
		}
		return errors.Join(err, x.Close())
	})
	if err != nil {
		return err
	}
	var all stride
	for i, s := range strides {
		if s.exceeds(n) {
			return errMoreShards(shards[i], s, n)
		}
		all.merge(s)
	}
	if all.exceeds(n) {
		return errMoreShards(shards[0], all, n)
	}
	return nil
}

func errMoreShards(path string, s stride, n int) error {
	return fmt.Errorf("%s: its keys were split into %d shards, not %d; give all the shards of one build", path, s.divisor, n)
}

func publish(ctx context.Context, f *file.File, data []byte) error {
	if _, err := f.WriteAt(data, 0); err != nil {
		return err
	}
	for _, step := range [...]func() error{f.Sync, ctx.Err, f.Publish, f.SyncDir} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}
