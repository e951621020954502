package file

import "golang.org/x/sys/unix"

// readLinkAt goes by the path, since x/sys has no Readlinkat here.
func (d dir) readLinkAt(_ int, name string, buf []byte) (int, error) {
	return unix.Readlink(d.join(name), buf)
}
