package main

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"time"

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
	addChoice(cmd, &opts.OnDuplicate, "on-duplicate", "for a repeated key, fail, keep one value or join them all",
		index.DuplicateFail, index.DuplicateFirst, index.DuplicateLast, index.DuplicateJoin)
	cmd.Flags().StringVar(&opts.Separator, "value-separator", "", "`TEXT` between joined values (default a newline)")
	addStaticFlags(cmd, opts)
	addCapacityFlags(cmd, &opts.Capacity, &opts.AutoGrow)
	least := new(minKeys)
	cmd.Flags().Var(least, "min-keys", "refuse a build of fewer keys than N, or than P% of those in FILE")
	part := addShardFlag(cmd)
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
		if in.Keep, err = part.filter(opts.Kind); err != nil {
			return err
		}
		if err := cmp.Or(checkSeparator(cmd, opts), least.measure(path)); err != nil {
			return err
		}
		in.OnDuplicate, in.ValueSeparator = opts.OnDuplicate, opts.Separator
		in.ExpiredBy = time.Now()
		r, err := in.open(cmd, inputs)
		if err != nil {
			return err
		}
		b := &build{cmd: cmd, path: path, opts: opts, least: least, in: r}
		return errors.Join(b.run(), r.Close())
	})
	return cmd
}

// checkSeparator also spells out the separator.
func checkSeparator(cmd *cobra.Command, opts *index.BuildOptions) error {
	switch {
	case !cmd.Flags().Changed("value-separator"):
	case opts.OnDuplicate != index.DuplicateJoin:
		return errors.New("--value-separator needs --on-duplicate join")
	case opts.Separator == "":
		return errors.New("--value-separator is empty, so the joined values could not be told apart")
	case opts.Separator == `\n`:
		opts.Separator = "\n"
	}
	opts.Separator = input.SpellTab(opts.Separator)
	return nil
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
	err := writeIndex(b.cmd, b.path, b.opts, fill)
	if dup, ok := errors.AsType[*index.DuplicateKeyError](err); ok {
		return explainDuplicate(dup, b.in, duplicateAdvice(dup, b.in))
	} else if err != nil {
		return err
	}
	noteInputs(b.cmd, b.in)
	var deadlines int64
	for _, s := range b.in.Summaries() {
		deadlines += s.Deadlines
	}
	warnOfDeadlines(deadlines, "nothing in "+b.path+" expires, but 'idxtool load' keeps deadlines")
	return errors.Join(noteBuilt(b.cmd, b.path, b.rows, b.opts.OnDuplicate), b.least.warnOfLoss(b.path))
}

// writeIndex publishes an index at path, unless fill fails.
func writeIndex(cmd *cobra.Command, path string, opts *index.BuildOptions, fill func(*index.Builder) error) error {
	builder, err := index.NewBuilder(path, opts)
	if err != nil {
		return err
	}
	if err = fill(builder); err == nil {
		err = finish(cmd, builder)
	}
	return errors.Join(err, builder.Abort())
}

func finish(cmd *cobra.Command, builder *index.Builder) error {
	return withProgress(cmd, "building", nil, func() error { return builder.Finish(cmd.Context()) })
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
func (b *build) addDistinct(builder *index.Builder) error {
	return withDraft(b.path, func(draft string) error {
		opts := &index.BuildOptions{OnDuplicate: b.opts.OnDuplicate, Separator: b.opts.Separator, Memory: b.opts.Memory}
		if err := writeIndex(b.cmd, draft, opts, b.addInputs); err != nil {
			return err
		}
		return withIndex(draft, func(r index.Reader) error {
			if err := b.least.check(b.path, int64(r.Len())); err != nil {
				return err
			}
			_, err := addAll(builder, r.All())
			return err
		})
	})
}

// withDraft gives use the name of an empty file beside path, and then removes it.
func withDraft(path string, use func(draft string) error) error {
	dir, _ := filepath.Split(path)
	draft, err := os.CreateTemp(dir+".", ".idxtool-draft-")
	if err != nil {
		return err
	}
	if err = draft.Close(); err == nil {
		err = use(draft.Name())
	}
	return errors.Join(err, os.Remove(draft.Name()))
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

func duplicateAdvice(dup *index.DuplicateKeyError, r *input.Reader) string {
	hints := r.DuplicateHints(dup.Key, dup.Second)
	if len(hints) > 0 && !strings.HasPrefix(hints[0].Flags, "--on-duplicate") {
		return hints.String() // the keys are not those that were meant
	}
	return "; choose with --on-duplicate first|last|join" + hints.String()
}

func explainDuplicate(dup *index.DuplicateKeyError, r *input.Reader, advice string) error {
	first, firstErr := r.Locate(dup.First)
	second, secondErr := r.Locate(dup.Second)
	if firstErr != nil || secondErr != nil {
		return errors.Join(fmt.Errorf("%w%s", dup, advice), firstErr, secondErr)
	}
	where := fmt.Sprintf("on line %d", first.Line)
	if first.Name != second.Name || first.Line >= second.Line {
		where = "at " + first.String()
	}
	return fmt.Errorf("%v: duplicate key %s (first %s)%s", second, output.Quote(dup.Key), where, advice)
}
