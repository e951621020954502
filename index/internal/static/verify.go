package static

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/parallel"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

// verify checks the file afresh, whatever reads have checked or skipped.
func (v *view) verify(ctx context.Context) error {
	v = v.forScan(ctx)
	if v.reader != nil { // whose cache has room for one reader in order
		return v.reader.Explain(verifier{&v.body, 1}.run(ctx))
	}
	return verifier{&v.body, min(uint64(runtime.GOMAXPROCS(0)), v.Size/leastPart+1)}.run(ctx)
}

// verifier reads a whole file, in parts that each have a core.
type verifier struct {
	*body
	parts uint64
}

// leastPart is a size that is worth a goroutine.
const leastPart = 1 << 20

// inParts runs check on each part, and adds what they find to found in the order of the file.
// Each part is one run of the file, so that the system's read-ahead still works.
func (v verifier) inParts(found *errs.Findings, check func(part uint64, found *errs.Findings) error) error {
	findings := make([]errs.Findings, v.parts)
	failure := parallel.ForEach(len(findings), len(findings), func(_, i int) error {
		return v.Guarded(func() error { return check(uint64(i), &findings[i]) })
	})
	for _, err := range slices.Concat(findings...) {
		found.Add(err)
	}
	return failure
}

func (v verifier) run(ctx context.Context) error {
	return v.Guarded(func() error {
		err := v.verifyChecksums(ctx)
		if err == nil { // or what follows would only repeat it
			err = v.verifyRoutes(ctx)
		}
		if err == nil && v.Packed {
			err = v.verifyPacked(ctx)
		}
		if err == nil && v.changed() {
			err = v.errChanged()
		}
		return err
	})
}

func (v verifier) verifyChecksums(ctx context.Context) error {
	var found errs.Findings
	if v.reader != nil {
		if err := v.reader.CheckSame(); err != nil {
			return err
		}
	}
	want := format.Encode(v.Header)
	for _, at := range [...]uint64{0, v.Size - format.HeaderSize} {
		if got, err := v.raw(at, at+format.HeaderSize); err != nil {
			return err
		} else if !bytes.Equal(got, want[:]) {
			found.Add(errs.Corrupt(v.Path, v.NameRange(at, at+1), at, format.HeaderSize, "it differs from the header that was opened"))
		}
	}
	sums, err := v.soundChecksums(&found)
	if err == nil {
		err = v.inParts(&found, func(part uint64, found *errs.Findings) error { return v.verifyBlocks(ctx, part, sums, found) })
	}
	if err = cmp.Or(err, found.Err()); err != nil || v.source != nil {
		return err
	}
	for block, end := v.Body.Blocks(); block < end; block++ {
		v.checkedBlocks.set(block)
	}
	return nil
}

func (v verifier) verifyBlocks(ctx context.Context, part uint64, sums []byte, found *errs.Findings) error {
	first, end := v.Body.Blocks()
	block, end := first+(end-first)*part/v.parts, first+(end-first)*(part+1)/v.parts
	for block < end && !found.Full() && ctx.Err() == nil {
		next := min(block+blocks.LongestRead/blocks.Size, end)
		start, _ := v.Body.Range(block)
		_, stop := v.Body.Range(next - 1)
		data, err := v.raw(start, stop)
		if err != nil {
			return err
		}
		for ; block < next; block++ {
			from, to := v.Body.Range(block)
			found.Add(v.checkBytes(block, data[from-start:to-start], sums[v.Body.SumOffset(block):]))
		}
	}
	return ctx.Err()
}

// soundChecksums returns the copy of the checksums that is intact, or else the first.
// It notes those that are not.
func (v verifier) soundChecksums(found *errs.Findings) (sound []byte, err error) {
	for _, at := range [...]uint64{v.Body.To, format.HeaderSize} {
		sums, err := v.raw(at, at+v.Body.SumBytes())
		if err != nil {
			return nil, err
		}
		intact := format.Checksum(sums) == v.ChecksumsCRC
		if !intact {
			found.Add(errs.Corrupt(v.Path, v.NameRange(at, at+1), at, v.Body.SumBytes(), "checksum mismatch"))
		}
		if intact || at == format.HeaderSize && sound == nil {
			sound = sums
		}
	}
	return sound, nil
}

// verifyRoutes checks that each key reaches its own slot.
func (v verifier) verifyRoutes(ctx context.Context) error {
	var found errs.Findings
	var keys atomic.Uint64
	err := v.inParts(&found, func(part uint64, found *errs.Findings) error {
		n, err := v.verifyRoutesOf(ctx, part, found)
		keys.Add(n)
		return err
	})
	if len(found) == 0 && keys.Load() != v.Keys {
		found.Add(errs.Corrupt(v.Path, "header", 0, format.HeaderSize, fmt.Sprintf("it counts %d keys, and the file holds %d", v.Keys, keys.Load())))
	}
	return cmp.Or(err, found.Err())
}

func (v verifier) verifyRoutesOf(ctx context.Context, part uint64, found *errs.Findings) (keys uint64, _ error) {
	var at struct {
		place
		mapped.Entry
		_ [64]byte // they are written for each key, so the parts must not share a cache line
	}
	p, e := &at.place, &at.Entry
	for next := v.scanPart(part, v.parts, p); !found.Full(); keys++ {
		if keys%4096 == 0 && ctx.Err() != nil {
			return keys, ctx.Err()
		}
		more, err := next(e)
		if more && err == nil {
			var reached bool
			if reached, err = v.reaches(e.Key, p); reached && err == nil {
				continue
			}
			err = cmp.Or(err, errs.Corrupt(v.Path, v.NameRange(p.at, p.at+1), p.at, uint64(cmp.Or(v.Cell.Width, len(e.Key)+len(e.Value)+2)),
				fmt.Sprintf("key %.60q does not reach its slot", e.Key)))
		}
		if err != nil && !errors.Is(err, errs.ErrCorrupt) {
			return keys, err // from a read
		}
		if found.Add(err); !more {
			break
		}
	}
	return keys, nil
}

// reaches reports whether a lookup of key ends at p.
func (v verifier) reaches(key []byte, p *place) (bool, error) {
	h := v.hasher.Sum(key)
	word, err := v.bytes(v.FilterAt(h), 8)
	if err != nil || staticfile.FilterBits(h)&^binary.LittleEndian.Uint64(word) != 0 {
		return false, err
	}
	if v.Packed {
		h, bucket, err := v.buckets().route(key, h)
		return bucket == p.bucket && p.start+p.head.Slot(p.head.Index(h)).Offset() == p.at, err
	}
	r, err := v.cells().route(key, h)
	return r.slot == p.slot, err
}

// verifyPacked checks what no answer depends on, once the buckets have passed.
func (v verifier) verifyPacked(ctx context.Context) error {
	want, end := v.NewResumePoints(), v.At.Records
	for bucket := range v.Buckets {
		from, to, err := v.buckets().extent(bucket)
		if bucket%uint64(v.PartitionBuckets) == 0 && err == nil {
			err = cmp.Or(ctx.Err(), v.verifyPartition(bucket/uint64(v.PartitionBuckets), from))
		}
		if err == nil && from < to && want.Lacks(to) {
			err = v.noteStarts(bucket, &want)
		}
		if err != nil || from != end {
			return cmp.Or(err, v.errUncovered())
		}
		end = to
	}
	if end != v.At.Overflow {
		return v.errUncovered()
	}
	want.Pad(format.RoundUp(v.At.Overflow, blocks.Size) / blocks.Size)
	err := cmp.Or(v.verifyPartition(v.Partitions, end), v.verifyEqual(v.At.Resume, want.Points, "they disagree with the records"))
	if err != nil || !v.Compressed() {
		return err
	}
	table, err := v.decoder().table()
	return cmp.Or(err, v.verifyEqual(v.At.Overflow, table, "it differs from the tokens"))
}

// noteStarts goes through a bucket one record at a time, since all may be too much to read.
func (v verifier) noteStarts(bucket uint64, points *staticfile.ResumePoints) error {
	from, to, head, err := v.buckets().bucket(bucket)
	if head == nil {
		return err
	}
	points.Note(from, 0)
	for at, left := from+uint64(len(head)), head.Keys(); left > 0 && err == nil; left-- {
		points.Note(at, left)
		_, _, at, err = v.buckets().record(at, to)
	}
	return err
}

func (v verifier) errUncovered() error {
	return errs.Corrupt(v.Path, "extents", v.At.Buckets, v.At.Resume-v.At.Buckets, "they do not cover the records")
}

// verifyPartition requires that the directory says where a partition starts.
func (v verifier) verifyPartition(i, start uint64) error {
	want := binary.LittleEndian.AppendUint64(nil, start-v.At.Records)[:staticfile.PackedPartitionSize-1]
	return v.verifyEqual(v.PackedPartitionAt(i)+1, want, "it disagrees with the extents")
}

func (v verifier) verifyEqual(at uint64, want []byte, reason string) error {
	got, err := v.bytes(at, uint64(len(want)))
	if err == nil && !bytes.Equal(got, want) {
		err = errs.Corrupt(v.Path, v.NameRange(at, at+1), at, uint64(len(want)), reason)
	}
	return err
}
