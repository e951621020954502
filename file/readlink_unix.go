//go:build unix && !dragonfly

package file

import "golang.org/x/sys/unix"

func (d dir) readLinkAt(at int, name string, buf []byte) (int, error) {
	return unix.Readlinkat(at, d.arg(name), buf)
}
