package input

import (
	"errors"
	"os"
)

// A tempFile lives in the system's temporary directory until it is closed.
type tempFile struct {
	*os.File
	unlinked bool
}

func newTempFile() (*tempFile, error) {
	f, err := os.CreateTemp("", "idxtool-")
	if err != nil {
		return nil, err
	}
	// Where the system allows this, not even a kill leaves the file behind.
	return &tempFile{f, os.Remove(f.Name()) == nil}, nil
}

func (f *tempFile) close() error {
	err := f.Close()
	if !f.unlinked {
		err = errors.Join(err, os.Remove(f.Name()))
	}
	return err
}
