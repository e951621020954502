package file

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"syscall"
)

// ReplacesOpenFiles reports whether Publish can replace a file that is open or
// mapped. It is false on Windows.
const ReplacesOpenFiles = true

const (
	mapsPastEnd    = false
	errNoAddresses = syscall.ENOMEM
)

func (d dir) open(name string, flag int) (*os.File, error) { return os.OpenFile(d.join(name), flag, 0) }

func (d dir) create(name string, perm fs.FileMode, _ *access) (*os.File, error) {
	return os.OpenFile(d.join(name), os.O_RDWR|os.O_CREATE|os.O_EXCL, perm)
}

func (d dir) replace(from, to string) error      { return os.Rename(d.join(from), d.join(to)) }
func (dir) nameTaken(err error, _ string) bool   { return errors.Is(err, fs.ErrExist) }
func (dir) renameNew(_, _ string) error          { return errors.ErrUnsupported }
func (dir) sync() error                          { return errors.ErrUnsupported }
func (dir) holds(string, *os.File) (bool, error) { return false, errors.ErrUnsupported }

// There are no permissions to keep.
type access struct{}

func accessOf(Place) (*access, error)  { return nil, nil }
func (*access) equal(*access) bool     { return true }
func (*access) grant(*os.File) error   { return nil }
func (*access) regrant(*os.File) error { return nil }

func mapRegion(*os.File, int, mapMode) ([]byte, error) { return nil, errors.ErrUnsupported }
func unmap([]byte) error                               { return errors.ErrUnsupported }
func (*Mapping) unmap() error                          { return errors.ErrUnsupported }
func protect([]byte) error                             { return errors.ErrUnsupported }
func flushMapped([]byte) error                         { return errors.ErrUnsupported }
func syncMapped(*os.File, []byte) error                { return errors.ErrUnsupported }
func lock(*os.File) error                              { return errors.ErrUnsupported }
func announce(*os.File) error                          { return errors.ErrUnsupported }
func unlock(*os.File) error                            { return errors.ErrUnsupported }
func announced(*os.File) (announcement, error)         { return silent, errors.ErrUnsupported }

func adviseReading(Advice, []byte) {}
func memoryLimit() int64           { return math.MaxInt64 }
