package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/input"
	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

func newBuildCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "build FILE [INPUT...]",
		Short: "Build an index from TSV, CSV, JSON, a word list or cdb text",
		Long: `Build an index from TSV, CSV, JSON, a word list or cdb text.

INPUT is standard input when absent or "-", and may be compressed with gzip or
bzip2. FILE is replaced whole, or not at all.`,
		Example: `  idxtool build elements.idx elements.tsv
  idxtool build oui.idx oui.csv --key Assignment --value "Organization Name" --on-duplicate first
  idxtool dump old.idx | idxtool build new.idx --mode table`,
		Args: takes(1, unlimited),
	}
	opts := &index.BuildOptions{Kind: index.KindStatic, OnDuplicate: index.DuplicateFail}
	addChoice(cmd, &opts.Kind, "mode", "kind of index", index.KindStatic, index.KindTable)
	addChoice(cmd, &opts.OnDuplicate, "on-duplicate", "for a repeated key, fail or keep a value",
		index.DuplicateFail, index.DuplicateFirst, index.DuplicateLast)
	addStaticFlags(cmd, opts)
	addCapacityFlags(cmd, &opts.Capacity, &opts.AutoGrow)
	force := addForceFlag(cmd)
	in := addInputFlags(cmd)

	cmd.RunE = interruptible(func(cmd *cobra.Command, args []string) error {
		path, inputs := args[0], args[1:]
		if opts.Kind != index.KindTable && (opts.Capacity != 0 || opts.AutoGrow) {
			return errors.New("--capacity and --grow need --mode table")
		}
		if err := checkInputs(cmd, path, inputs); err != nil {
			return err
		}
		sources := inputs
		if len(inputs) == 0 {
			sources = []string{"-"}
		}
		if err := checkOutput(path, *force, sources...); errors.Is(err, errForeign) && looksSwapped(inputs) {
			return fmt.Errorf("%s %w, so only --force would replace it; %s", path, errForeign, swapAdvice(cmd))
		} else if err != nil {
			return err
		}
		r, err := in.open(cmd, inputs)
		if err != nil {
			return err
		}
		return errors.Join(build(cmd, path, opts, r), r.Close())
	})
	return cmd
}

func build(cmd *cobra.Command, path string, opts *index.BuildOptions, r *input.Reader) (err error) {
	b, err := index.NewBuilder(path, opts)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, b.Abort()) }()

	var rows int64
	err = withInputProgress(cmd, r, func() error {
		for e, err := range r.Entries(cmd.Context()) {
			if err == nil {
				err = b.Add(e.Key, e.Value)
			}
			if err != nil {
				return err
			}
			rows++
		}
		return nil
	})
	if err == nil {
		err = withProgress(cmd, "building", nil, func() error { return b.Finish(cmd.Context()) })
	}
	if dup, ok := errors.AsType[*index.DuplicateKeyError](err); ok {
		return explainDuplicate(dup, r)
	} else if err != nil {
		return err
	}
	noteInputs(cmd, r)
	return noteStored(cmd, path, rows)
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
