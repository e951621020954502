package file

import (
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

func setAside(f *os.File, s span) error { return fallocate(f, unix.FALLOC_FL_KEEP_SIZE, s) }

func allocated(info fs.FileInfo) int64 {
	if st, ok := info.Sys().(*syscall.Stat_t); ok {
		return 512 * st.Blocks
	}
	return 0
}

func measureDisk(f *File, s *Space) error {
	var st unix.Statfs_t
	if err := retry(func() error { return unix.Fstatfs(int(f.os.Fd()), &st) }); err != nil {
		return err
	}
	if st.Blocks > 0 { // a file system without a size, such as an unlimited tmpfs, says zero
		unit := uint64(st.Frsize)
		if s.Available = int64(st.Bavail * unit); os.Geteuid() == 0 && st.Type == unix.EXT4_SUPER_MAGIC {
			// Not even root gets the last 2% of the device, up to 4,096 blocks. Blocks leaves
			// out the journal and the inodes, which may be half of a small device.
			withheld := min(st.Blocks/25, 4096)
			s.Privileged = int64((st.Bfree - min(st.Bavail+withheld, st.Bfree)) * unit)
		}
	}
	return nil
}
