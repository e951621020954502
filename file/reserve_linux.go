package file

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

func allocate(f *os.File, s span) error { return fallocate(f, 0, s) }

// punch frees the blocks of s, if the file system can.
func punch(f *os.File, s span) {
	_ = fallocate(f, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, s)
}

func fallocate(f *os.File, mode uint32, s span) error {
	return retry(func() error { return unix.Fallocate(int(f.Fd()), mode, s.from, s.len()) })
}

// holes returns the parts of s that were never written, as far as the file system knows.
func holes(f *os.File, s span) (found []span) {
	for s.len() > 0 {
		from, err := f.Seek(s.from, unix.SEEK_HOLE)
		if err != nil || from >= s.to {
			break
		}
		to, err := f.Seek(from, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) { // no data follows
			to = s.to
		} else if err != nil || to <= from {
			break
		}
		found, s.from = append(found, span{from, min(to, s.to)}), to
	}
	return found
}
