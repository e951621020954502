package file

import (
	"errors"
	"os"

	"github.com/hashidx/hashidx/internal/intercept"
)

// Reserve allocates disk blocks for the bytes from one offset to another, and extends the
// file if needed. A full disk is then an error here, instead of a fault on a mapping later.
// The bytes must be zero or past the end of the file.
//
// If Reserve fails, it gives back the space that it took: the file has its former length,
// and on Linux its former holes and what [File.SetAside] gave it. No part of the range then
// counts as reserved. The file system may keep a block of its own records.
func (f *File) Reserve(from, to int64) error {
	if from >= to {
		return nil
	}
	return f.doRange(intercept.Reserve, from, to, func() error {
		f.length.Lock()
		defer f.length.Unlock()
		return reserve(f.os, span{from, to}, allocateOrWrite)
	})
}

// span is the bytes of a file from one offset up to another.
type span struct{ from, to int64 }

func (s span) len() int64 { return max(s.to-s.from, 0) }

// reserve calls fill for the bytes of s, and undoes its work if it fails.
func reserve(f *os.File, s span, fill func(*os.File, span) error) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	// The part past the end goes first: it is the likelier to fail, and the easier to undo.
	size := info.Size()
	past, inside := span{max(s.from, size), s.to}, span{s.from, min(s.to, size)}
	if past.len() > 0 {
		err = fill(f, past)
	}
	if err == nil && inside.len() > 0 {
		before := holes(f, inside)
		if err = fill(f, inside); err != nil {
			for _, hole := range before {
				punch(f, hole)
			}
		}
	}
	if err != nil && past.len() > 0 {
		cutBack(f, info)
	}
	return err
}

// cutBack gives a file the length that it had. A cut also frees the blocks that were set aside
// past the end, so it takes those again. It follows a failure, which is the error to report.
func cutBack(f *os.File, before os.FileInfo) {
	size := before.Size()
	if f.Truncate(size) != nil {
		return
	}
	if now, err := f.Stat(); err == nil && allocated(now) < allocated(before) {
		_ = setAside(f, span{size, size + allocated(before) - allocated(now)})
	}
}

func allocateOrWrite(f *os.File, s span) error {
	if err := allocate(f, s); !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return writeZeros(f, s)
}

func writeZeros(f *os.File, s span) error {
	zeros := make([]byte, min(s.len(), 1<<20))
	for ; s.len() > 0; s.from += int64(len(zeros)) {
		if _, err := f.WriteAt(zeros[:min(s.len(), int64(len(zeros)))], s.from); err != nil {
			return err
		}
	}
	return nil
}
