package index

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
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
	if err := v.verifyRoutes(ctx); err != nil || !v.Packed {
		return err
	}
	return v.verifyPacked(ctx)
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
	var p place
	var keys uint64
	var e Entry
	for next := v.scan(&p); len(found) < maxFindings; keys++ {
		if keys%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		more, err := next(&e)
		if !more {
			found.add(err)
			break
		}
		if err == nil && !v.reaches(e.Key, p) {
			err = corrupt(v.path, v.nameRange(p.at, p.at+1), p.at, uint64(cmp.Or(v.cell.Width, len(e.Key)+len(e.Value)+2)),
				fmt.Sprintf("key %.60q does not reach its slot", e.Key))
		}
		found.add(err)
	}
	if len(found) == 0 && keys != v.Keys {
		found.add(corrupt(v.path, "header", 0, headerSize, fmt.Sprintf("it counts %d keys, and the file holds %d", v.Keys, keys)))
	}
	return found.err()
}

// verifyPacked checks what no answer depends on, once the buckets have passed.
func (v *staticView) verifyPacked(ctx context.Context) error {
	first, _ := v.extent(0)
	if _, last := v.extent(v.Buckets - 1); first != v.records || last != v.bodyEnd {
		return corrupt(v.path, "extents", v.buckets, v.resume-v.buckets, "they do not cover the records")
	}
	for i := range v.Partitions + 1 {
		at := v.packedPartitionAt(i)
		if from, _ := v.extent(i * uint64(v.partitionBuckets)); v.records+binary.LittleEndian.Uint64(v.data[at:])>>8 != from {
			return corrupt(v.path, "directory", at, packedPartitionSize, "it disagrees with the extents")
		}
	}
	want := resumePoints{block: v.records / blockSize}
	for bucket := range v.Buckets {
		if bucket%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		if from, to := v.extent(bucket); from < to && to <= v.bodyEnd {
			want.add(v.data[from:to], from)
		}
	}
	if want.pad(roundUp(v.bodyEnd, blockSize) / blockSize); !bytes.HasPrefix(v.data[v.resume:v.records], want.points) {
		return corrupt(v.path, "resume points", v.resume, v.records-v.resume, "they disagree with the records")
	}
	return nil
}
