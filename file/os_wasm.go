package file

import (
	"errors"
	"io/fs"
	"os"
)

// ReplacesOpenFiles reports whether Publish can replace a file that is open or
// mapped. It is false on Windows.
const ReplacesOpenFiles = true

const (
	mapsPastEnd = false
	memoryProt  = 0
)

var (
	openFile = os.OpenFile
	replace  = os.Rename
)

func nameTaken(err error, _ string) bool  { return errors.Is(err, fs.ErrExist) }
func protect([]byte) error                { return errors.ErrUnsupported }
func keepOwner(*os.File, fs.FileInfo)     {}
func renameNew(_, _ string) error         { return errors.ErrUnsupported }
func syncDir(string) error                { return errors.ErrUnsupported }
func syncMapped(*os.File, []byte) error   { return errors.ErrUnsupported }
func lock(*os.File) error                 { return errors.ErrUnsupported }
func announce(*os.File) error             { return errors.ErrUnsupported }
func unlock(*os.File) error               { return errors.ErrUnsupported }
func announced(*os.File) (bool, error)    { return false, errors.ErrUnsupported }
func isAt(*os.File, string) (bool, error) { return false, errors.ErrUnsupported }
