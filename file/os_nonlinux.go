//go:build !linux

package file

import (
	"errors"
	"io/fs"
	"os"
)

func allocate(*os.File, span) error             { return errors.ErrUnsupported }
func setAside(*os.File, span) error             { return errors.ErrUnsupported }
func allocated(fs.FileInfo) int64               { return 0 }
func holes(*os.File, span) []span               { return nil }
func punch(*os.File, span)                      {}
func lockReadOnly(f *os.File) error             { return lock(f) }
func (dir) syncUnreadable(*os.File) error       { return fs.ErrPermission }
func startSync(*os.File, int64, int64)          {}
func addressLimit() (limit int64, limited bool) { return 0, false }
func readBack(*os.File, []byte, int64) error    { return errors.ErrUnsupported }
func adviseHuge([]byte)                         {}

func advise(advice Advice, _ *os.File, _ int64, pages []byte) { adviseReading(advice, pages) }
