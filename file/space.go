package file

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"syscall"

	"github.com/hashidx/hashidx/internal/intercept"
)

// ErrNoSpace is the system's error for a full disk. Test for it with [NoSpace].
var ErrNoSpace error = syscall.ENOSPC

// Space is how much of its disk a file has, and how much more it could get.
type Space struct {
	// Held is what the file takes, including what is set aside for it.
	Held int64
	// Available is what any user could add. It is [math.MaxInt64] if the system does not say.
	Available int64
	// Privileged is what only root could add beyond that, if the process runs as root.
	Privileged int64
}

// Space measures the file and its disk. It does not know of quotas.
func (f *File) Space() (Space, error) {
	s := Space{Available: math.MaxInt64}
	call := intercept.Call{Op: intercept.Space, Path: f.path, File: f.os, Held: &s.Held, Free: &s.Available}
	var available int64
	err := intercept.Of(f.place).Do(call, func() error {
		info, err := f.os.Stat()
		if err == nil {
			s.Held = held(info)
			err = measureDisk(f, &s)
		}
		available = s.Available
		return err
	})
	if s.Available != available { // a test has modelled the disk
		s.Privileged = 0
	}
	return s, f.wrap(string(intercept.Space), err)
}

// SetAside allocates disk blocks from one offset to another, past the end of the file, and leaves
// its length as it is. No other file can then take them. Truncate gives them back.
//
// The offsets are in terms of [Space.Held]. If it fails, the file keeps only the blocks before from. Outside Linux, and on some file
// systems, it returns [errors.ErrUnsupported].
func (f *File) SetAside(from, to int64) error {
	if from >= to {
		return nil
	}
	return f.doRange(intercept.SetAside, from, to, func() error {
		f.length.Lock()
		defer f.length.Unlock()
		err := setAsideWithoutGap(f.os, span{from, to})
		if err == nil || errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		// Only a cut frees blocks past the end, and it frees them all.
		if info, statErr := f.os.Stat(); statErr == nil && f.os.Truncate(info.Size()) == nil && info.Size() < from {
			_ = setAside(f.os, span{info.Size(), from}) // the first error is the one to report
		}
		return err
	})
}

// setAsideWithoutGap allows for a range that starts at what the file holds. That counts the file system's
// own records, so the file's blocks may end a little earlier, and a write to the gap would need a free block.
func setAsideWithoutGap(f *os.File, s span) error {
	before, err := f.Stat()
	if err != nil {
		return err
	}
	if gap := (span{max(before.Size(), s.from-s.from>>10-64<<10), s.from}); gap.len() > 0 {
		if err := setAside(f, gap); err != nil {
			return err
		}
		after, err := f.Stat()
		if err != nil {
			return err
		}
		if s.to -= allocated(after) - allocated(before); s.len() == 0 {
			return nil
		}
	}
	return setAside(f, s)
}

func held(info fs.FileInfo) int64 { return max(info.Size(), allocated(info)) }
