package file

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

// Each way of filling a range stops halfway, as on a full disk. Package systemtest has real ones.
func TestAFailedReservationIsUndone(t *testing.T) {
	const size, text = 1 << 20, "text"
	for name, fill := range map[string]func(*os.File, span) error{"fallocate": allocateOrWrite, "zeros": writeZeros} {
		for where, c := range map[string]struct {
			span   span
			failAt int64
		}{
			"past the end":     {span{size, 3 * size}, 2 * size},
			"after a gap":      {span{2 * size, 3 * size}, 2*size + 8192},
			"in a hole":        {span{size / 8, size}, size / 2},
			"in a hole, later": {span{size / 8, 2 * size}, size / 2},
		} {
			t.Run(name+" "+where, func(t *testing.T) {
				f, err := os.Create(filepath.Join(t.TempDir(), "f"))
				if err != nil {
					t.Fatal(err)
				}
				defer func() { _ = f.Close() }()
				_, err = f.WriteString(text)
				if err = errors.Join(err, f.Truncate(size)); err != nil {
					t.Fatal(err)
				}
				if c.span.from < size && (holes(f, c.span) == nil || fallocate(f, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, c.span) != nil) {
					t.Skip("this file system cannot find or make holes")
				}
				before, _ := statOf(f)
				err = reserve(f, c.span, func(f *os.File, s span) error {
					if c.failAt < s.from || c.failAt >= s.to {
						return fill(f, s)
					}
					return errors.Join(fill(f, span{s.from, c.failAt}), unix.ENOSPC)
				})
				if after, _ := statOf(f); !NoSpace(err) || after.Size != size || after.Blocks > before.Blocks {
					t.Errorf("got %v, and %d bytes in %d blocks; there were %d blocks", err, after.Size, after.Blocks, before.Blocks)
				}
				if data, err := os.ReadFile(f.Name()); string(bytes.TrimRight(data, "\x00")) != text {
					t.Errorf("the file has %.10q, %v", data, err)
				}
			})
		}
	}
}

// A table that has filled its disk needs those blocks for its deletes.
func TestAFailedReservationKeepsWhatWasSetAside(t *testing.T) {
	const size = 1 << 20
	f, err := os.Create(filepath.Join(t.TempDir(), "f"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	if err := f.Truncate(size); err != nil {
		t.Fatal(err)
	}
	err = setAside(f, span{size, 2 * size})
	before, _ := statOf(f)
	if err != nil || 512*before.Blocks < size {
		t.Skipf("this file system sets nothing aside: %v", err)
	}
	err = reserve(f, span{size, 4 * size}, func(f *os.File, s span) error {
		return errors.Join(allocateOrWrite(f, span{s.from, 3 * size}), unix.ENOSPC)
	})
	if after, _ := statOf(f); !NoSpace(err) || after.Size != size || 512*after.Blocks < size || 512*after.Blocks >= 2*size {
		t.Errorf("got %v, and %d bytes in %d blocks; there were %d blocks", err, after.Size, after.Blocks, before.Blocks)
	}
}
