package main

import (
	"bytes"
	"errors"
	"fmt"
	"iter"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/input"
	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

func newPatchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "patch OLD CHANGES OUT",
		Short: "Apply the output of diff to an index",
		Long: `Write to OUT the index OLD with the changes that diff printed. OUT may be OLD.

CHANGES may be compressed, or "-" for standard input. OUT has the kind and settings
of OLD. If a change does not fit OLD, or the diff failed, nothing is written.`,
		Example: `  idxtool diff monday.idx tuesday.idx | zstd > changes.zst
  idxtool patch local.idx changes.zst local.idx`,
		Args: takes(3, 3),
	}
	var memory int64
	addMemoryFlag(cmd, &memory)
	force := addForceFlag(cmd)
	in := &inputFlags{Options: input.Options{Diff: true}}
	in.addMaxRecordFlag(cmd)

	cmd.RunE = interruptible(func(cmd *cobra.Command, args []string) error {
		if err := checkOutput(args[2], *force, args[1]); err != nil {
			return err
		}
		r, err := in.open(cmd, args[1:2])
		if err != nil {
			return err
		}
		p := &patch{cmd: cmd, old: args[0], changes: r, out: args[2], memory: memory, counts: map[output.Change]int64{}}
		if err := errors.Join(p.run(), r.Close()); err != nil {
			return err
		}
		notef(cmd, "%s added, %s removed, %s changed",
			output.Number(p.counts[output.Added]), output.Number(p.counts[output.Removed]), output.Number(p.counts[output.Changed]))
		return noteStored(cmd, p.out)
	})
	return cmd
}

// A patch makes out from old and the changes. It first checks the changes and writes them to
// an index of their own, so that memory does not grow with their number.
type patch struct {
	cmd      *cobra.Command
	old, out string
	changes  *input.Reader
	memory   int64
	counts   map[output.Change]int64
}

// In the index of changes, a value is one of these and then the key's new value.
const (
	markAdded   = '+'
	markRemoved = '-'
	markChanged = '='
)

func (p *patch) run() error {
	// OLD is closed before OUT is published, since Windows cannot replace a file in use.
	var builder *index.Builder
	return withDraft(p.out, func(tableCopy string) error {
		err := withIndex(p.old, func(old index.Reader) (err error) {
			switch old := old.(type) {
			case *index.Static:
				builder, err = p.startStatic(old)
				return err
			case *index.Table:
				return withProgress(p.cmd, "copying", nil, func() error { return old.Backup(p.cmd.Context(), tableCopy) })
			}
			return fmt.Errorf("%s is a set of shards; patch each shard by itself", p.old)
		})
		if builder != nil {
			if err == nil {
				err = finish(p.cmd, builder)
			}
			return errors.Join(err, builder.Abort())
		} else if err != nil {
			return err
		}
		return withTable(p.cmd.Context(), tableCopy, nil, p.changeTable)
	})
}

// startStatic returns a builder that has the settings of old and the pairs of the result.
// The caller ends it even after an error.
func (p *patch) startStatic(old *index.Static) (builder *index.Builder, err error) {
	s, err := old.Stats()
	if err != nil {
		return nil, err
	}
	err = p.withChanges(old, func(changes index.Reader) error {
		builder, err = index.NewBuilder(p.out, &index.BuildOptions{
			Scheme: s.Static.Scheme, Compress: s.Static.Compressed, Hash: s.Hash, Seed: s.Seed, FormatVersion: s.FormatVersion, Memory: p.memory,
		})
		if err != nil {
			return err
		}
		unchanged := &lookup{index: changes, answer: func(e index.Entry, _ []byte, found bool) error {
			if found {
				return nil
			}
			return builder.Add(e.Key, e.Value)
		}}
		if err := p.each(old.All(), unchanged.ask); err != nil {
			return err
		}
		return errors.Join(unchanged.flush(), p.each(changes.All(), func(e index.Entry) error {
			if e.Value[0] == markRemoved {
				return nil
			}
			return builder.Add(e.Key, e.Value[1:])
		}))
	})
	return builder, err
}

// changeTable changes a copy of the old table, and publishes it. Unlike a build, a copy keeps
// all that the table knows besides keys and values.
func (p *patch) changeTable(t *index.Table) error {
	return p.withChanges(t, func(changes index.Reader) error {
		// Keys are removed before any is added, as the table may be full.
		err := p.each(changes.All(), func(e index.Entry) (err error) {
			switch e.Value[0] {
			case markRemoved:
				_, err = t.Delete(e.Key)
			case markChanged:
				// The key keeps its deadline, even if that has passed since the check.
				err = t.Update(e.Key, func(_ []byte, found bool) ([]byte, bool, error) { return e.Value[1:], found, nil })
			}
			return err
		})
		if err != nil {
			return err
		}
		err = p.each(changes.All(), func(e index.Entry) error {
			if e.Value[0] != markAdded {
				return nil
			}
			return t.Put(e.Key, e.Value[1:])
		})
		if errors.Is(err, index.ErrFull) {
			return fmt.Errorf("%s: %w", p.out, index.ErrFull) // and not the name of the copy
		} else if err != nil {
			return err
		}
		return t.Backup(p.cmd.Context(), p.out)
	})
}

// each runs fn on the entries until the command is interrupted.
func (p *patch) each(entries iter.Seq2[index.Entry, error], fn func(index.Entry) error) error {
	return withProgress(p.cmd, "patching", nil, func() error {
		for e, err := range entries {
			if err == nil {
				err = p.cmd.Context().Err()
			}
			if err == nil {
				err = fn(e)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// withChanges checks every change against old, and then gives use the index of them.
func (p *patch) withChanges(old index.Reader, use func(changes index.Reader) error) error {
	return withDraft(p.out, func(draft string) error {
		err := writeIndex(p.cmd, draft, &index.BuildOptions{Memory: p.memory}, func(b *index.Builder) error {
			return withInputProgress(p.cmd, p.changes, func() error { return p.gather(old, b) })
		})
		if dup, ok := errors.AsType[*index.DuplicateKeyError](err); ok {
			return explainDuplicate(dup, p.changes, "; apply one diff at a time")
		} else if err != nil {
			return err
		}
		return withIndex(draft, use)
	})
}

func (p *patch) gather(old index.Reader, b *index.Builder) error {
	marks := map[output.Change]byte{output.Added: markAdded, output.Removed: markRemoved, output.Changed: markChanged}
	var value []byte
	for e, err := range p.changes.Edits(p.cmd.Context()) {
		if err == nil {
			err = p.check(old, e)
		}
		if err == nil {
			value = append(append(value[:0], marks[e.Change]), e.New...)
			err = b.Add(e.Key, value)
		}
		if err != nil {
			return err
		}
		p.counts[e.Change]++
	}
	return nil
}

// check refuses an edit that was made from an index other than old.
func (p *patch) check(old index.Reader, e input.Edit) error {
	value, found, err := old.Get(e.Key)
	if err != nil || found == (e.Change != output.Added) && bytes.Equal(value, e.Old) {
		return err
	}
	describe := func(value []byte, found bool) string {
		if !found {
			return "absent"
		}
		return output.Quote(value)
	}
	return fmt.Errorf("%v: key %s should be %s in %s but is %s, so these changes are for another index; nothing was written",
		e.At, output.Quote(e.Key), describe(e.Old, e.Change != output.Added), p.old, describe(value, found))
}
