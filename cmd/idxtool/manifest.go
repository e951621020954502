package main

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/index/remote"
	"github.com/hashidx/hashidx/index/shard"
)

func newManifestCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "manifest SET SHARD...",
		Short: "Publish shards as a set that reads as one index",
		Long: `Check that the shards are whole and in order, and write their manifest to SET.

Make each SHARD with build --shard, in the folder of SET or below it. Then get,
dump, diff, inspect and verify take SET, or its URL, in place of an index.`,
		Example: `  idxtool build elements-0.idx elements.tsv --shard 0/2
  idxtool build elements-1.idx elements.tsv --shard 1/2
  idxtool manifest elements.json elements-0.idx elements-1.idx
  idxtool get elements.json Fe`,
		Args: takes(2, unlimited),
	}
	force := cmd.Flags().BoolP("force", "f", false, "replace SET even if it is not a manifest")

	cmd.RunE = interruptible(func(cmd *cobra.Command, args []string) error {
		path, shards := args[0], args[1:]
		if path == "-" || path == "" {
			return errors.New("a manifest needs a file name; it cannot go to standard output")
		}
		if _, err := os.Stat(path); err == nil && !*force && !isManifest(path) {
			return fmt.Errorf("%s exists and is not a manifest; name the manifest first, or pass --force to replace it", path)
		}
		err := withProgress(cmd, "checking", nil, func() error { return shard.WriteManifest(cmd.Context(), path, shards) })
		if err != nil {
			return err
		}
		s, err := shard.Open(path, nil)
		if err != nil {
			return err
		}
		info, err := s.Info()
		if err == nil {
			notef(cmd, "%s: %s in %s; %s", path, output.Count(info.Keys, "key"), output.Count(int64(len(shards)), "shard"), output.Size(info.FileBytes))
		}
		return errors.Join(err, s.Close())
	})
	return cmd
}

// isManifest reports whether path is a manifest, though perhaps a damaged or a newer one.
func isManifest(path string) bool {
	s, err := shard.Open(path, nil)
	if err != nil {
		return errors.Is(err, index.ErrCorrupt) || errors.Is(err, index.ErrVersion) || errors.Is(err, index.ErrTooLarge)
	}
	return s.Close() == nil
}

// mostShards is the most that a manifest may list.
const mostShards = 16384

// shardFlag is the --shard of build. Its zero value means all keys.
type shardFlag struct{ number, count int }

func addShardFlag(cmd *cobra.Command) *shardFlag {
	s := new(shardFlag)
	cmd.Flags().Var(s, "shard", "keep only the keys of shard I of N, counted from 0")
	return s
}

func (s *shardFlag) Type() string { return "I/N" }

func (s *shardFlag) String() string {
	if s.count == 0 {
		return ""
	}
	return fmt.Sprintf("%d/%d", s.number, s.count)
}

func (s *shardFlag) Set(text string) error {
	before, after, _ := strings.Cut(text, "/")
	number, numberErr := strconv.ParseUint(before, 10, 31)
	count, countErr := strconv.ParseUint(after, 10, 31)
	switch {
	case numberErr != nil || countErr != nil:
		return errors.New("give the shard and the number of shards, as in 0/16")
	case count == 0 || count > mostShards:
		return fmt.Errorf("a set has from 1 to %d shards", mostShards)
	case number >= count:
		return fmt.Errorf("shards are counted from 0, so the last is %d/%d", count-1, count)
	}
	s.number, s.count = int(number), int(count)
	return nil
}

// filter returns the test of a key, or nil if all are kept.
func (s *shardFlag) filter(kind index.Kind) (func(key []byte) bool, error) {
	switch {
	case s.count == 0:
		return nil, nil
	case kind != index.KindStatic:
		return nil, errors.New("--shard makes a static index, not a table")
	}
	return func(key []byte) bool { return shard.Of(key, s.count) == s.number }, nil
}

// isAboutSet reports whether an error is of a manifest or of its match with the shards, which
// salvage cannot mend.
func isAboutSet(err error) bool {
	c, ok := errors.AsType[*index.CorruptError](err)
	return ok && (c.Region.Name == "manifest" || errors.Is(err, remote.ErrChanged))
}
