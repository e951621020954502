package index

import (
	"bytes"
	"context"
	"fmt"
)

// verify checks the file afresh, whatever reads have checked or skipped.
func (v *staticView) verify(ctx context.Context) error {
	var found findings
	want := encodeHeader(v.staticHeader)
	for _, at := range [...]uint64{0, v.size - headerSize} {
		if !bytes.Equal(v.data[at:at+headerSize], want[:]) {
			found.add(corrupt(v.path, v.nameRange(at, at+1), at, headerSize, "it differs from the header that was opened"))
		}
	}
	sums := v.soundChecksums(&found)
	for block, end := v.blocks(); block < end; block++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		if !found.add(v.checkBlock(block, sums)) {
			break
		}
	}
	if len(found) > 0 {
		return found.err() // what follows would only repeat these
	}
	for block, end := v.blocks(); block < end; block++ {
		v.checkedBlocks.set(block)
	}
	return v.verifyRoutes(ctx)
}

// soundChecksums returns the copy of the checksums that is intact, if one is,
// and notes those that are not.
func (v *staticView) soundChecksums(found *findings) []byte {
	sound := v.data[headerSize:v.directory]
	for _, at := range [...]uint64{v.bodyEnd, headerSize} {
		if at+v.sumBytes > uint64(len(v.data)) {
			continue
		}
		if sums := v.data[at : at+v.sumBytes]; checksum(sums) == v.ChecksumsCRC {
			sound = sums
		} else {
			found.add(corrupt(v.path, v.nameRange(at, at+1), at, v.sumBytes, "checksum mismatch"))
		}
	}
	return sound
}

// verifyRoutes checks that each key reaches its own slot.
func (v *staticView) verifyRoutes(ctx context.Context) error {
	var found findings
	var slot, keys uint64
	var e Entry
	for next := v.scan(&slot); len(found) < maxFindings; keys++ {
		if keys%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		more, err := next(&e)
		if !more {
			found.add(err)
			break
		}
		if h := v.hasher.sum(e.Key); err == nil && (!v.passes(h) || v.slot(v.route(e.Key, h)) != slot) {
			at, c := v.cellAt(slot)
			err = corrupt(v.path, "cells", at, uint64(len(c)), fmt.Sprintf("key %.60q does not reach its slot", e.Key))
		}
		found.add(err)
	}
	if len(found) == 0 && keys != v.Keys {
		found.add(corrupt(v.path, "header", 0, headerSize, fmt.Sprintf("it counts %d keys, and the cells hold %d", v.Keys, keys)))
	}
	return found.err()
}
