//go:build darwin || dragonfly || freebsd

package file

import "golang.org/x/sys/unix"

func measureDisk(f *File, s *Space) error {
	var st unix.Statfs_t
	if err := retry(func() error { return unix.Fstatfs(int(f.os.Fd()), &st) }); err != nil {
		return err
	}
	if st.Blocks > 0 {
		s.Available = max(int64(st.Bavail), 0) * int64(st.Bsize) //nolint:unconvert // the types differ by system
		if unix.Geteuid() == 0 {
			s.Privileged = max(int64(st.Bfree)*int64(st.Bsize)-s.Available, 0) //nolint:unconvert // likewise
		}
	}
	return nil
}
