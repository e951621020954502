package blockcache

import (
	"context"
	"errors"
	"io"
	"runtime/debug"
	"slices"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/errs"
)

// Origin is where the bytes of a file come from. It may have several files under one name,
// as mirrors do during an update, so nothing that it returns is trusted.
type Origin interface {
	// ReadRange returns all of a range. A header may claim any length, so it allocates
	// only as the bytes come. With an error it may return those that came.
	ReadRange(ctx context.Context, s blocks.Span) ([]byte, Version, error)
}

// Version is an origin's own name for the file that some bytes came from, or "" if it has none.
// Mirrors give one file many names, and nginx gives one name to two files of the same size and
// time. So a Version only helps to explain bytes that have failed their checksum.
type Version string

// versions are the first few that some reads have met.
type versions []Version

func (vs versions) with(v Version) versions {
	if len(vs) == headerTries || slices.Contains(vs, v) {
		return vs
	}
	return append(slices.Clip(vs), v)
}

// contextReader is the method by which a caller's io.ReaderAt accepts a context.
type contextReader interface {
	ReadAtContext(ctx context.Context, p []byte, offset int64) (int, error)
}

// originOf also reports whether a context can interrupt the reads.
func originOf(r io.ReaderAt) (_ Origin, interruptible bool) {
	switch r := r.(type) {
	case Origin:
		return r, true
	case contextReader:
		return readerOrigin(r.ReadAtContext), true
	}
	return readerOrigin(func(_ context.Context, p []byte, offset int64) (int, error) { return r.ReadAt(p, offset) }), false
}

// readerOrigin is the Origin for a caller's reader, whose bytes must not change.
type readerOrigin func(ctx context.Context, p []byte, offset int64) (int, error)

func (read readerOrigin) ReadRange(ctx context.Context, s blocks.Span) (b []byte, _ Version, err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true)) // the reader may have a mapping of its own
	defer errs.Catch(&err, "the reader")
	for size := int(s.To - s.From); len(b) < size; {
		if err := ctx.Err(); err != nil {
			return nil, "", err
		}
		have := len(b)
		b = Grow(b, 2*blocks.LongestRead, size)
		b = b[:cap(b)]
		switch n, err := read(ctx, b[have:], int64(s.From)+int64(have)); {
		case have+n == len(b) && (err == nil || errors.Is(err, io.EOF)):
		case err == nil || err == io.EOF: //nolint:errorlint // a wrapped one is some other failure, and comes back as itself
			return nil, "", io.ErrUnexpectedEOF
		default:
			return nil, "", err
		}
	}
	return b, "", nil
}

// Grow returns b with room for as many bytes again, or for step if that is more, but for
// no more than limit in all.
func Grow(b []byte, step, limit int) []byte {
	return append(make([]byte, 0, len(b)+min(max(len(b), step), limit-len(b))), b...)
}
