// Package index maps byte keys to byte values in one memory-mapped file.
//
// There are two kinds of file. A [Static] index is written once by a [Builder], and finds
// any key in constant time with a perfect hash. A [Table] takes puts and deletes, can let
// keys expire, and survives kills and power cuts. Both implement [Reader], and [Open] opens either.
//
// A static index can also be read from memory or through any [io.ReaderAt]. Package
// index/remote reads one over HTTP, and package index/shard reads many files as one index.
//
// # Damage
//
// Lookups check the data that they read, and return [ErrCorrupt] if it is damaged. Two
// kinds of damage can still give a wrong answer, and only Verify finds them:
//
//   - A block of a mapped static index changes after the handle has checked it.
//   - The disk drops or misplaces a write to a table's slots, and leaves them well formed.
//
// The checksums are CRC-32C. They miss one in 2^32 cases of random damage, and are no defence
// against someone who can write the file. The package never panics, logs or exits, whatever
// a file holds.
//
// # Glossary
//
// The documentation and the source use these words for both kinds of file:
//
//	record     a key and its value, as stored
//	slot       the position in the hash table to which a key's hash leads
//	handle     an open index: a *Static or a *Table
//	view       one memory mapping of one file; a handle gets a new view when its file is replaced
//	pin        a reference that keeps a view mapped until a call ends
//	quick path the code for the common lookup, which leaves all other cases to the general code
//
// In a static index:
//
//	partition  the keys whose hashes have the same top bits
//	bucket     a few keys of a partition, which are placed together
//	pilot      the byte that selects the function from a bucket's keys to their slots
//	filter     a Bloom filter, which rejects most absent keys
//	cell       the fixed-width contents of a slot: a record, or a pointer to the overflow area
//	packed     the layout without cells, in which each bucket holds its own slots and records
//	head       the pilot and the slots at the start of a packed bucket
//	extent     the offsets at which a packed bucket starts and ends
//	token      a string of up to 15 bytes that a compressed file stores as one number
//	field      a key or a value, as a compressed file stores it
//	block      4 KiB of the file, covered by one checksum
//	body       the part of the file that those checksums cover
//	source     what supplies the blocks of a file that is not in memory
//	streak     a long series of hits, during which lookups skip the filter
//
// In a table:
//
//	log        every put and delete, in order; the slots can be rebuilt from it
//	dead       said of a record that a later put or delete has made obsolete
//	home       the slot at which linear probing for a key starts
//	run        a cluster of adjacent occupied slots
//	shift      backward-shift deletion: moving the rest of a run over a deleted slot
//	clean      said of a table that has not changed since a writer closed it
//	term       the time from when a writer marks a file unclean until it closes it or dies
//	board      the page of the file through which the writer tells readers its state
//	epoch      a counter on the board, which changes when readers must reload that state
//	proof      a checksum of the slots, on the board, that lets the next open skip replaying the log
//	mirror     a reader's private slots, mapped from the file or rebuilt from the log
//	job        a rewrite of the table while writes continue: growth, compaction, DeleteFunc or Clear
//	draft      the new file that a job, a backup or a builder is writing
//	margin     zeros at the end of the file, allocated for the next writes
//	reserve    disk blocks past the end of the file, kept for deletes and the next compaction
//	burst      the writes since the last Sync or idle second; a long burst keeps cached pages large
//	deadline   the time from which a key is absent
//	reaper     the part of a writer that deletes expired keys
//	span       a range of the log, with the earliest deadline in it
package index
