//go:build !(linux || darwin || dragonfly || freebsd || windows)

package file

func measureDisk(*File, *Space) error { return nil }
