package static

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
)

// verify checks the file afresh, whatever reads have checked or skipped.
func (v *view) verify(ctx context.Context) error {
	var found errs.Findings
	want := format.Encode(v.header)
	for _, at := range [...]uint64{0, v.size - format.HeaderSize} {
		if !bytes.Equal(v.Data[at:at+format.HeaderSize], want[:]) {
			found.Add(errs.Corrupt(v.Path, v.nameRange(at, at+1), at, format.HeaderSize, "it differs from the header that was opened"))
		}
	}
	sums := v.soundChecksums(&found)
	for block, end := v.blocks(); block < end; block++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		if !found.Add(v.checkBlock(block, sums)) {
			break
		}
	}
	if len(found) > 0 {
		return found.Err() // what follows would only repeat these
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
func (v *view) soundChecksums(found *errs.Findings) []byte {
	sound := v.Data[format.HeaderSize:v.directory]
	for _, at := range [...]uint64{v.bodyEnd, format.HeaderSize} {
		if at+v.sumBytes > uint64(len(v.Data)) {
			continue
		}
		if sums := v.Data[at : at+v.sumBytes]; format.Checksum(sums) == v.ChecksumsCRC {
			sound = sums
		} else {
			found.Add(errs.Corrupt(v.Path, v.nameRange(at, at+1), at, v.sumBytes, "checksum mismatch"))
		}
	}
	return sound
}

// verifyRoutes checks that each key reaches its own slot.
func (v *view) verifyRoutes(ctx context.Context) error {
	var found errs.Findings
	var p place
	var keys uint64
	var e mapped.Entry
	for next := v.scan(&p); !found.Full(); keys++ {
		if keys%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		more, err := next(&e)
		if !more {
			found.Add(err)
			break
		}
		if err == nil && !v.reaches(e.Key, p) {
			err = errs.Corrupt(v.Path, v.nameRange(p.at, p.at+1), p.at, uint64(cmp.Or(v.cell.Width, len(e.Key)+len(e.Value)+2)),
				fmt.Sprintf("key %.60q does not reach its slot", e.Key))
		}
		found.Add(err)
	}
	if len(found) == 0 && keys != v.Keys {
		found.Add(errs.Corrupt(v.Path, "header", 0, format.HeaderSize, fmt.Sprintf("it counts %d keys, and the file holds %d", v.Keys, keys)))
	}
	return found.Err()
}

// verifyPacked checks what no answer depends on, once the buckets have passed.
func (v *view) verifyPacked(ctx context.Context) error {
	first, _ := v.extent(0)
	if _, last := v.extent(v.Buckets - 1); first != v.records || last != v.overflow {
		return errs.Corrupt(v.Path, "extents", v.buckets, v.resume-v.buckets, "they do not cover the records")
	}
	if !bytes.Equal(v.Data[v.tokens:v.shared], v.Data[v.overflow:v.bodyEnd]) {
		return errs.Corrupt(v.Path, "tokens copy", v.overflow, v.bodyEnd-v.overflow, "it differs from the tokens")
	}
	for i := range v.Partitions + 1 {
		at := v.packedPartitionAt(i)
		if from, _ := v.extent(i * uint64(v.partitionBuckets)); v.records+binary.LittleEndian.Uint64(v.Data[at:])>>8 != from {
			return errs.Corrupt(v.Path, "directory", at, packedPartitionSize, "it disagrees with the extents")
		}
	}
	want := resumePoints{block: v.records / blockSize}
	for bucket := range v.Buckets {
		if bucket%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		if from, to := v.extent(bucket); from < to && to <= v.overflow {
			want.add(v.Data[from:to], from)
		}
	}
	if want.pad(format.RoundUp(v.overflow, blockSize) / blockSize); !bytes.HasPrefix(v.Data[v.resume:v.tokens], want.points) {
		return errs.Corrupt(v.Path, "resume points", v.resume, v.tokens-v.resume, "they disagree with the records")
	}
	return nil
}
