package main

import (
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/input"
	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

func newBuildCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "build FILE [INPUT...]",
		Short: "Build an index from text, from cdb or from other indexes",
		Long: `Build an index. FILE is replaced whole, or not at all.

INPUT is standard input when absent or "-". It may be an index, even FILE itself.

` + input.Help(),
		Example: `  idxtool build elements.idx elements.tsv
  idxtool build oui.idx oui.csv --key Assignment --value "Organization Name" --on-duplicate first
  idxtool build prices.idx prices.csv.zst --min-keys 90%
  idxtool build prices.idx prices.idx changes.tsv --on-duplicate last
  idxtool build new.idx old.idx --mode table`,
		Args: takes(1, unlimited),
	}
	opts := &index.BuildOptions{Kind: index.KindStatic, OnDuplicate: index.DuplicateFail}
	addChoice(cmd, &opts.Kind, "mode", "kind of index", index.KindStatic, index.KindTable)
	addChoice(cmd, &opts.OnDuplicate, "on-duplicate", "for a repeated key, fail or keep a value",
		index.DuplicateFail, index.DuplicateFirst, index.DuplicateLast)
	addStaticFlags(cmd, opts)
	addCapacityFlags(cmd, &opts.Capacity, &opts.AutoGrow)
	least := new(minKeys)
	cmd.Flags().Var(least, "min-keys", "refuse a build of fewer keys than N, or than P% of those in FILE")
	force := addForceFlag(cmd)
	in := addInputFlags(cmd)

	cmd.RunE = interruptible(func(cmd *cobra.Command, args []string) error {
		path, inputs := args[0], args[1:]
		updates, err := checkBuild(cmd, path, *force, inputs)
		if err == nil && updates && !cmd.Flags().Changed("mode") {
			opts.Kind, err = kindOf(path)
		}
		if err != nil {
			return err
		}
		if opts.Kind != index.KindTable && (opts.Capacity != 0 || opts.AutoGrow) {
			return errors.New("--capacity and --grow need --mode table")
		}
		if err := least.measure(path); err != nil {
			return err
		}
		r, err := in.open(cmd, inputs)
		if err != nil {
			return err
		}
		b := &build{cmd: cmd, path: path, opts: opts, least: least, in: r}
		return errors.Join(b.run(), r.Close())
	})
	return cmd
}

func kindOf(path string) (kind index.Kind, err error) {
	err = withIndex(path, func(r index.Reader) error {
		kind = index.KindStatic
		if _, ok := r.(*index.Table); ok {
			kind = index.KindTable
		}
		return nil
	})
	return kind, err
}

// A build makes the index at path from the inputs.
type build struct {
	cmd   *cobra.Command
	path  string
	opts  *index.BuildOptions
	least *minKeys
	in    *input.Reader
	rows  int64
}

func (b *build) run() error {
	fill := b.addInputs
	if b.least.binds() && b.opts.OnDuplicate != index.DuplicateFail {
		fill = b.addDistinct
	}
	err := b.write(b.path, b.opts, fill)
	if dup, ok := errors.AsType[*index.DuplicateKeyError](err); ok {
		return explainDuplicate(dup, b.in)
	} else if err != nil {
		return err
	}
	noteInputs(b.cmd, b.in)
	return errors.Join(noteStored(b.cmd, b.path, b.rows), b.least.warnOfLoss(b.path))
}

// write publishes an index at path, unless fill fails.
func (b *build) write(path string, opts *index.BuildOptions, fill func(*index.Builder) error) error {
	builder, err := index.NewBuilder(path, opts)
	if err != nil {
		return err
	}
	if err = fill(builder); err == nil {
		err = withProgress(b.cmd, "building", nil, func() error { return builder.Finish(b.cmd.Context()) })
	}
	return errors.Join(err, builder.Abort())
}

func (b *build) addInputs(builder *index.Builder) error {
	err := withInputProgress(b.cmd, b.in, func() (err error) {
		b.rows, err = addAll(builder, b.in.Entries(b.cmd.Context()))
		return err
	})
	if err != nil {
		return err
	}
	return b.least.check(b.path, b.rows)
}

// addDistinct counts the keys in a draft first. A builder drops duplicates only
// as it publishes, which is too late for --min-keys.
func (b *build) addDistinct(builder *index.Builder) (err error) {
	dir, _ := filepath.Split(b.path)
	draft, err := os.CreateTemp(dir+".", ".idxtool-draft-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.Remove(draft.Name())) }()
	if err := draft.Close(); err != nil {
		return err
	}
	if err := b.write(draft.Name(), &index.BuildOptions{OnDuplicate: b.opts.OnDuplicate, Memory: b.opts.Memory}, b.addInputs); err != nil {
		return err
	}
	return withIndex(draft.Name(), func(r index.Reader) error {
		if err := b.least.check(b.path, int64(r.Len())); err != nil {
			return err
		}
		_, err := addAll(builder, r.All())
		return err
	})
}

func addAll(builder *index.Builder, entries iter.Seq2[index.Entry, error]) (n int64, err error) {
	for e, err := range entries {
		if err == nil {
			err = builder.Add(e.Key, e.Value)
		}
		if err != nil {
			return n, err
		}
		n++
	}
	return n, nil
}

func explainDuplicate(dup *index.DuplicateKeyError, r *input.Reader) error {
	const advice = "choose with --on-duplicate first|last"
	first, firstErr := r.Locate(dup.First)
	second, secondErr := r.Locate(dup.Second)
	if firstErr != nil || secondErr != nil {
		return errors.Join(fmt.Errorf("%w; %s", dup, advice), firstErr, secondErr)
	}
	where := fmt.Sprintf("on line %d", first.Line)
	if first.Name != second.Name || first.Line >= second.Line {
		where = "at " + first.String()
	}
	return fmt.Errorf("%v: duplicate key %s (first %s); %s", second, output.Quote(dup.Key), where, advice)
}
