package file

import (
	"path/filepath"

	"golang.org/x/sys/windows"
)

func measureDisk(f *File, s *Space) error {
	dir, err := windows.UTF16PtrFromString(filepath.Dir(f.path) + `\`)
	if err != nil {
		return err
	}
	var available uint64
	if err = windows.GetDiskFreeSpaceEx(dir, &available, nil, nil); err == nil {
		s.Available = int64(available)
	}
	return err
}
