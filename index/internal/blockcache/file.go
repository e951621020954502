// Package blockcache serves checked blocks of a file that is read through an io.ReaderAt.
// It knows nothing of keys or layouts.
//
// The header that was opened says which file this is. It has a CRC of the checksums, and they
// have one of each block, so a block of another file is never served (survey.go). Callers who
// want the same bytes at the same time share one read (flight.go).
package blockcache

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"sync/atomic"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
)

const blockSize = blocks.Size

// FirstRead is how much opening reads. It has the checksums and the directory of most files.
const FirstRead = 64 << 10

// File is a file that is not mapped. Its caches share it.
type File struct {
	Reader io.ReaderAt
	// Shape is set by whoever parses the header, before the first block is read.
	Shape

	origin  Origin
	size    uint64
	home    *Pool // that of lookups, which also has the first read
	flights flights

	// pieceCRCs has a CRC of each piece of the checksums, once the header has vouched for them.
	pieceCRCs  atomic.Pointer[[]uint32]
	unfinished atomic.Pointer[tally] // of a survey that was interrupted
}

// Shape is what a header says of where the blocks are, and of which matter most.
type Shape struct {
	Path    string
	Header  format.RawHeader
	Body    blocks.Body
	SumsCRC uint32 // of all the checksums

	RoutesEnd uint64        // the blocks before it lead to the records, and are evicted last
	Hot       []blocks.Span // regions that every lookup needs

	Mismatch func(block uint64) error // describes a block that fails its checksum
}

// Open makes one read under ctx, and returns those first bytes of the file. When open ends,
// all calls fail with ErrClosed, if r is a reader that a context can interrupt.
func Open(ctx, open context.Context, r io.ReaderAt, size uint64, pool *Pool) (c *Cache, start []byte, err error) {
	origin, interruptible := originOf(r)
	if !interruptible {
		open = context.Background() // or a call would return while r is still in use
	}
	c = &Cache{File: &File{Reader: r, origin: origin, size: size, home: pool, flights: flights{open: open}}, pool: pool, ctx: context.Background()}
	first, err := c.readAlone(ctx, blocks.Span{To: min(size, FirstRead, pool.budget/8)})
	if err != nil {
		return nil, nil, err
	}
	pool.put(key{c.File, startID}, first.data)
	return c, first.data, nil
}

// Close gives the file's part of the pool back.
func (f *File) Close() { f.home.forget(f) }

// inStart returns a range, unchecked, if it came with the header and is still kept.
func (f *File) inStart(s blocks.Span) []byte {
	if s.From > max(FirstRead, f.Body.From) { // or each read would keep it from being evicted
		return nil
	}
	if start := f.home.get(key{f, startID}); s.To <= uint64(len(start)) {
		return start[s.From:s.To]
	}
	return nil
}

// longestUnused is how many unused checksums are worth reading, to spare a request.
const longestUnused = 128 << 10

// extendStart lengthens the first read up to an offset, if a survey is due and the pool has room.
// The checksums and the blocks that follow them are the first things that a lookup needs, and
// so take one read.
func (f *File) extendStart(ctx context.Context, to uint64) error {
	start := f.home.get(key{f, startID})
	if used := f.usedSums(); start == nil || uint64(len(start)) >= format.HeaderSize+used ||
		used > shortSurvey || f.Body.SumBytes()-used > longestUnused || to > f.home.budget/8 {
		return nil
	}
	more, err := f.read(ctx, blocks.Span{From: uint64(len(start)), To: to})
	f.home.put(key{f, startID}, slices.Concat(start, more.data)) // after an error, as much as came
	return err
}

// read returns a range as the origin has it now, unchecked.
func (f *File) read(ctx context.Context, s blocks.Span) (r result, err error) {
	if s.To-s.From > math.MaxInt32 { // which no record needs, and a false size could ask for
		return r, fmt.Errorf("%w: a read of %d bytes", errs.ErrTooLarge, s.To-s.From)
	}
	r.data, r.version, err = f.origin.ReadRange(ctx, s)
	return r, err
}

// readAlone is read for a caller outside a flight, who must be able to leave.
func (f *File) readAlone(ctx context.Context, s blocks.Span) (result, error) {
	alone := newFlight(ctx, s, func(ctx context.Context) (result, error) { return f.read(ctx, s) })
	if err := f.flights.await(ctx, alone); err != nil {
		return result{}, err
	}
	return alone.result, nil
}

// headerTries is how often the header is read in search of one mirror among several.
const headerTries = 8

// isVersion reads the header until it comes from version v, and reports whether it did.
// It returns ErrChanged if it meets the header of another file.
func (f *File) isVersion(ctx context.Context, v Version) (bool, error) {
	for range headerTries {
		now, err := f.readAlone(ctx, blocks.Span{To: format.HeaderSize})
		if err != nil {
			return false, err
		}
		if header := (*format.RawHeader)(now.data); header.Intact() && *header != f.Header {
			return false, errs.Named(f.Path, errs.ErrChanged)
		}
		if now.version == v || v == "" {
			return now.version == v, nil
		}
	}
	return false, nil
}

// cause returns the reason why bytes of these versions fail their checksum, or nil if it is damage.
func (f *File) cause(ctx context.Context, met ...Version) error {
	for _, v := range met {
		if same, err := f.isVersion(ctx, v); err != nil {
			return err
		} else if !same && v != "" {
			return errs.Named(f.Path, fmt.Errorf("%w, on some of its servers", errs.ErrChanged))
		}
	}
	return nil
}
