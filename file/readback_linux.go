package file

import (
	"bytes"
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/hashidx/hashidx/internal/intercept"
)

// directAlign is a multiple of every block size.
const directAlign = 64 << 10

// readBack compares the disk with the cached bytes of f from an offset on. A direct
// read first writes out the dirty pages in its range.
func readBack(f *os.File, cached []byte, from int64) (err error) {
	flags, err := unix.FcntlInt(f.Fd(), unix.F_GETFL, 0)
	if err != nil {
		return err
	}
	if _, err := unix.FcntlInt(f.Fd(), unix.F_SETFL, flags|unix.O_DIRECT); err != nil {
		return errors.ErrUnsupported
	}
	defer func() {
		if _, resetErr := unix.FcntlInt(f.Fd(), unix.F_SETFL, flags); resetErr != nil {
			err = resetErr
		}
	}()
	at, end := from&^(directAlign-1), from+int64(len(cached))
	buf, err := mapOrCollect(nil, min((end-at+directAlign-1)&^(directAlign-1), 4<<20), mapPrivate)
	if err != nil {
		return err
	}
	defer func() { _ = unmap(buf) }() // it costs addresses at worst

	for at < end {
		var n int
		err := retry(func() (err error) {
			n, err = unix.Pread(int(f.Fd()), buf, at)
			return err
		})
		if unsupported(err) {
			return errors.ErrUnsupported
		}
		if err != nil || n == 0 {
			return intercept.ErrNotStored // what cannot be written or read is not safe there
		}
		start, stop := max(at, from), min(at+int64(n), end)
		if start < stop && !bytes.Equal(buf[start-at:stop-at], cached[start-from:stop-from]) {
			return intercept.ErrNotStored
		}
		at += int64(n)
	}
	return nil
}
