// Package hash provides hash functions for byte strings, and ways to reduce a hash to a
// range.
//
// Index files use [Hybrid] or [Universal], so the results of those two never change. The
// others are classic functions that the command idxtool analyze compares. None is
// cryptographic. All are safe for concurrent use.
package hash
