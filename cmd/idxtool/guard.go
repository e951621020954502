package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/index"
)

func isIndex(path string) bool { return checkIndex(path) == nil }

// checkIndex returns nil if path is an index, though perhaps a damaged or a newer
// one. It does not open a pipe, which would lose its data.
func checkIndex(path string) error {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return cmp.Or(err, index.ErrNotIndex)
	}
	err := withIndex(path, func(index.Reader) error { return nil })
	if errors.Is(err, index.ErrCorrupt) || errors.Is(err, index.ErrVersion) {
		return nil
	}
	return err
}

func addForceFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().BoolP("force", "f", false, "replace the output file even if it is not an index")
}

// copying completes a command that makes the index OUT from the index FILE.
func copying(cmd *cobra.Command, run func(src, dst string) error) *cobra.Command {
	force := addForceFlag(cmd)
	cmd.Args = takes(2, 2)
	cmd.RunE = interruptible(func(_ *cobra.Command, args []string) error {
		if err := checkOutput(args[1], *force, args[0]); err != nil {
			return err
		}
		return run(args[0], args[1])
	})
	return cmd
}

var errForeign = errors.New("exists and is not an index")

// checkOutput refuses, before any work is done, a path that a new index made
// from sources should not replace.
func checkOutput(path string, force bool, sources ...string) error {
	if path == "-" || path == "" {
		return errors.New("an index needs a file name; it cannot go to standard output")
	}
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		dir, _ := filepath.Split(path) // Dir would resolve ".." before the symlinks
		if _, err := os.Stat(dir + "."); err != nil {
			return fmt.Errorf("cannot write %s: there is no directory %s", path, filepath.Dir(path))
		}
		return nil
	}
	isOutput := func(source string) bool { return isSameFile(info, source) }
	switch {
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a regular file, so an index cannot replace it", path)
	case slices.ContainsFunc(sources, isOutput):
		return fmt.Errorf("%s is both the source and the output; give the output another name", path)
	case force:
		return nil
	case isManifest(path):
		return fmt.Errorf("%s is the manifest of a set; pass --force to replace it with a single index", path)
	}
	if err = checkIndex(path); errors.Is(err, index.ErrNotIndex) {
		return fmt.Errorf("%s %w; pass --force to replace it", path, errForeign)
	}
	return err
}

// checkBuild is checkOutput for build, which may replace an index that it reads.
// It reports whether path is among the inputs.
func checkBuild(cmd *cobra.Command, path string, force bool, inputs []string) (updates bool, err error) {
	sources := slices.Clone(inputs)
	if len(inputs) == 0 {
		sources = []string{"-"}
	}
	if info, err := os.Stat(path); err == nil && isIndex(path) {
		sources = slices.DeleteFunc(sources, func(name string) bool { return name != "-" && isSameFile(info, name) })
		updates = len(sources) < len(inputs)
	} else if i := slices.IndexFunc(inputs, isIndex); err == nil && info.Mode().IsRegular() && info.Size() > 0 && i >= 0 {
		// Not even --force: it is far likelier that the data is about to be lost.
		return false, fmt.Errorf("%s is an index and %s is not; %s", inputs[i], path, swapAdvice(cmd))
	}
	if err = checkOutput(path, force, sources...); errors.Is(err, errForeign) && looksSwapped(inputs) {
		err = fmt.Errorf("%s %w, so only --force would replace it; %s", path, errForeign, swapAdvice(cmd))
	}
	return updates, err
}

func isSameFile(info fs.FileInfo, source string) bool {
	other, err := os.Stat(source)
	if source == "-" {
		other, err = os.Stdin.Stat()
	}
	return err == nil && os.SameFile(info, other)
}

// looksSwapped reports whether the name of a new index is among the inputs, or
// was left out.
func looksSwapped(inputs []string) bool {
	return len(inputs) == 0 || slices.ContainsFunc(inputs, func(name string) bool {
		_, err := os.Stat(name)
		return name != "-" && err != nil || filepath.Ext(name) == ".idx"
	})
}
