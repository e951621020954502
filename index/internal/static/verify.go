package static

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
)

// verify checks the file afresh, whatever reads have checked or skipped.
func (v *view) verify(ctx context.Context) error {
	v = v.forScan()
	return v.Guarded(func() error {
		err := v.verifyChecksums(ctx)
		if err == nil { // or what follows would only repeat it
			err = v.verifyRoutes(ctx)
		}
		if err == nil && v.Packed {
			err = v.verifyPacked(ctx)
		}
		return err
	})
}

func (v *view) verifyChecksums(ctx context.Context) error {
	var found errs.Findings
	if v.reader != nil {
		if err := v.checkSameFile(); err != nil {
			return err
		}
	}
	want := format.Encode(v.header)
	for _, at := range [...]uint64{0, v.size - format.HeaderSize} {
		if got, err := v.raw(at, at+format.HeaderSize); err != nil {
			return err
		} else if !bytes.Equal(got, want[:]) {
			found.Add(errs.Corrupt(v.Path, v.nameRange(at, at+1), at, format.HeaderSize, "it differs from the header that was opened"))
		}
	}
	sums, err := v.soundChecksums(&found)
	for first, end := v.blocks(); first < end && err == nil && !found.Full(); first += longestRead / blockSize {
		if err = ctx.Err(); err == nil {
			err = v.verifyBlocks(first, min(first+longestRead/blockSize, end), sums, &found)
		}
	}
	if err = cmp.Or(err, found.Err()); err != nil || v.source != nil {
		return err
	}
	for block, end := v.blocks(); block < end; block++ {
		v.checkedBlocks.set(block)
	}
	return nil
}

func (v *view) verifyBlocks(first, end uint64, sums []byte, found *errs.Findings) error {
	start, _ := v.blockRange(first)
	_, stop := v.blockRange(end - 1)
	data, err := v.raw(start, stop)
	for block := first; block < end && err == nil; block++ {
		from, to := v.blockRange(block)
		found.Add(v.checkBytes(block, data[from-start:to-start], sums[v.sumOffset(block):]))
	}
	return err
}

// soundChecksums returns the copy of the checksums that is intact, or else the first.
// It notes those that are not.
func (v *view) soundChecksums(found *errs.Findings) (sound []byte, err error) {
	for _, at := range [...]uint64{v.bodyEnd, format.HeaderSize} {
		sums, err := v.raw(at, at+v.sumBytes)
		if err != nil {
			return nil, err
		}
		intact := format.Checksum(sums) == v.ChecksumsCRC
		if !intact {
			found.Add(errs.Corrupt(v.Path, v.nameRange(at, at+1), at, v.sumBytes, "checksum mismatch"))
		}
		if intact || at == format.HeaderSize && sound == nil {
			sound = sums
		}
	}
	return sound, nil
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
		reached := false
		if more && err == nil {
			reached, err = v.reaches(e.Key, p)
		}
		if err != nil && !errors.Is(err, errs.ErrCorrupt) {
			return err // from a read
		} else if !more {
			found.Add(err)
			break
		}
		if err == nil && !reached {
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
	want, end := resumePoints{block: v.records / blockSize}, v.records
	for bucket := range v.Buckets {
		from, to, err := v.extent(bucket)
		if bucket%uint64(v.partitionBuckets) == 0 && err == nil {
			err = cmp.Or(ctx.Err(), v.verifyPartition(bucket/uint64(v.partitionBuckets), from))
		}
		if err == nil && from < to && want.lacks(to) {
			err = v.noteStarts(bucket, &want)
		}
		if err != nil || from != end {
			return cmp.Or(err, v.errUncovered())
		}
		end = to
	}
	if end != v.overflow {
		return v.errUncovered()
	}
	want.pad(format.RoundUp(v.overflow, blockSize) / blockSize)
	err := cmp.Or(v.verifyPartition(v.Partitions, end), v.verifyEqual(v.resume, want.points, "they disagree with the records"))
	if err != nil || !v.compressed() {
		return err
	}
	table, err := v.table()
	return cmp.Or(err, v.verifyEqual(v.overflow, table, "it differs from the tokens"))
}

// noteStarts goes through a bucket one record at a time, since all may be too much to read.
func (v *view) noteStarts(bucket uint64, points *resumePoints) error {
	from, to, head, err := v.bucket(bucket)
	if head == nil {
		return err
	}
	points.note(from, 0)
	for at, left := from+uint64(len(head)), head.Keys(); left > 0 && err == nil; left-- {
		points.note(at, left)
		_, _, at, err = v.packedRecord(at, to)
	}
	return err
}

func (v *view) errUncovered() error {
	return errs.Corrupt(v.Path, "extents", v.buckets, v.resume-v.buckets, "they do not cover the records")
}

// verifyPartition requires that the directory says where a partition starts.
func (v *view) verifyPartition(i, start uint64) error {
	want := binary.LittleEndian.AppendUint64(nil, start-v.records)[:packedPartitionSize-1]
	return v.verifyEqual(v.packedPartitionAt(i)+1, want, "it disagrees with the extents")
}

func (v *view) verifyEqual(at uint64, want []byte, reason string) error {
	got, err := v.bytes(at, uint64(len(want)))
	if err == nil && !bytes.Equal(got, want) {
		err = errs.Corrupt(v.Path, v.nameRange(at, at+1), at, uint64(len(want)), reason)
	}
	return err
}
