// Package hash holds hash functions for byte strings and ways to reduce a hash
// to a range.
//
// Index files use [Hybrid] or [Universal], so the values of those two never
// change. The rest are the classic functions that idxtool analyze measures.
// None is cryptographic. All are safe for concurrent use.
package hash
