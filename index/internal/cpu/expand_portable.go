//go:build !amd64 || purego

package cpu

// Expand is the inner loop of package tokens. Here it leaves all to the caller's own loop.
func Expand(_, _, _ []byte, position, _ uint64) (n int, next uint64) { return 0, position }
