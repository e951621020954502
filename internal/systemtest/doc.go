// Package systemtest tests the public API on a real Linux kernel: with mounts, other
// users, limits, and a process of the first release. A test that cannot have what
// it needs, such as root, skips and says why.
package systemtest
