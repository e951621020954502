// Package index maps byte keys to byte values in one memory-mapped file.
//
// A file is of one of two kinds. A [Static] index is written once by a
// [Builder], and finds any key in constant time with a perfect hash. A [Table]
// takes puts and deletes, and survives kills and power cuts. Both are a
// [Reader], and [Open] opens either.
//
// A static index can also be read from memory or through any [io.ReaderAt], and package
// index/remote reads one over HTTP.
//
// Reads are checked: damage gives [ErrCorrupt], never a wrong value. Nothing in
// this package panics, logs or exits, whatever a file holds.
package index

// Glossary
//
//   record     a key and its value, as stored
//   slot       the place that a hash leads to
//   view       one mapping of one file; a handle moves from view to view
//   pin        a call's hold on a view, which keeps it mapped
//
// In a static index:
//
//   partition  the keys that share the top bits of their hash
//   bucket     a few keys of a partition, with one pilot
//   pilot      the byte that picks the function from a bucket's keys to slots
//   filter     a Bloom filter that turns away most absent keys
//   cell       the bytes of a slot: a record, or a pointer to the overflow area
//   packed     the layout without cells: a bucket holds its slots, then its records
//   head       the pilot and the slots, at the start of a packed bucket
//   extent     where a packed bucket starts and ends
//   token      up to 15 bytes that a compressed file stores as one number
//   field      a key or a value as a compressed file stores it
//   block      4 KiB of the file, with one checksum
//
// In a table:
//
//   log        every put and delete, in order; the slots derive from it
//   home       the slot at which the search for a key starts
//   run        adjacent occupied slots
//   shift      moving slots back over a deleted one
//   mirror     slots in private memory, rebuilt from the log
//   epoch      a number in the file that changes when readers must look again
//   job        a growth or compaction under way, beside the writes
//   draft      the new file that a job or a builder is writing
//   life       the time from a writer's marking a file unclean to its end
//   proof      words on the board from which the next writer can tell that the slots are good
