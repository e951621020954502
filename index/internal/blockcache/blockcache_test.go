package blockcache

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// edition is a file of any size, made up as it is read. Each block repeats one byte.
type edition struct {
	Shape
	number byte
	sums   []byte
}

func (e *edition) byteAt(offset uint64) byte { return e.number + byte(offset/blockSize%7) }

func newEdition(number byte, size uint64) *edition { return newEditionWithRoom(number, size, size) }

func newEditionWithRoom(number byte, size, room uint64) *edition {
	e := &edition{number: number}
	from := format.RoundUp(format.HeaderSize+room/blockSize*4, blockSize)
	e.Body = blocks.Body{From: from, To: from + size}
	e.sums = make([]byte, e.Body.SumBytes())
	var sums [7]uint32
	for i := range sums {
		sums[i] = format.Checksum(bytes.Repeat([]byte{number + byte(i)}, blockSize))
	}
	for block, end := e.Body.Blocks(); block < end; block++ {
		binary.LittleEndian.PutUint32(e.sums[e.Body.SumOffset(block):], sums[block%7])
	}
	e.SumsCRC, e.Mismatch = format.Checksum(e.sums), func(uint64) error { return errs.ErrCorrupt }
	copy(e.Header[:], append([]byte(format.Magic), number))
	e.Header.Seal()
	return e
}

func (e *edition) bytes(s blocks.Span) (b []byte) {
	for at := s.From; at < s.To; at = s.From + uint64(len(b)) {
		switch {
		case at < format.HeaderSize:
			b = append(b, e.Header[at:]...)
		case at < e.Body.From:
			b = append(b, e.sums[at-format.HeaderSize:min(s.To, e.Body.From)-format.HeaderSize]...)
		case at < e.Body.To:
			b = append(b, bytes.Repeat([]byte{e.byteAt(at)}, int(blockSize-at%blockSize))...)
		default:
			b = append(b, e.sums[at-e.Body.To:s.To-e.Body.To]...)
		}
	}
	return b[:s.To-s.From]
}

// origin answers each read from the edition that it picks.
type origin struct {
	*bytes.Reader // is never used

	mu           sync.Mutex
	pick         func(blocks.Span) (*edition, Version)
	reads, bytes uint64
	latency      func(blocks.Span) time.Duration
	partial      uint64 // bytes come of a read that is cancelled
}

func serving(e *edition, v Version) *origin {
	return &origin{pick: func(blocks.Span) (*edition, Version) { return e, v }}
}

func (o *origin) ReadRange(ctx context.Context, s blocks.Span) ([]byte, Version, error) {
	o.mu.Lock()
	o.reads, o.bytes = o.reads+1, o.bytes+s.To-s.From
	e, v := o.pick(s)
	if o.mu.Unlock(); o.latency != nil {
		select {
		case <-time.After(o.latency(s)):
		case <-ctx.Done():
			return e.bytes(s)[:min(o.partial, s.To-s.From-1)], v, ctx.Err()
		}
	}
	return e.bytes(s), v, nil
}

func open(t *testing.T, e *edition, o io.ReaderAt, pool *Pool) *Cache {
	c, _, err := Open(t.Context(), t.Context(), o, e.Body.To+e.Body.SumBytes(), pool)
	Must(t, err)
	c.Shape = e.Shape
	return c
}

var errWrong = errors.New("wrong bytes were served")

// read takes offsets within the body.
func (e *edition) read(c *Cache, from, size, ahead uint64) error {
	s := blocks.Span{From: e.Body.From + from, To: e.Body.From + from + size}
	b, err := c.Read(s.From, s.To, s.To+ahead)
	if err == nil && !bytes.Equal(b, e.bytes(s)) {
		err = errWrong
	}
	return err
}

const huge = 4 << 30

// A mirror with the old file gives the header, and one with the new file all else.
func TestAnotherFilesChecksumsVouchForNothing(t *testing.T) {
	for _, size := range []uint64{1 << 20, 200 << 20, 1000 << 20, huge} {
		old, now := newEdition(10, size), newEdition(20, size)
		for _, versions := range [][2]Version{{}, {"a", "b"}, {"a", "a"}} {
			for _, budget := range []uint64{64 << 10, 64 << 20} {
				o := serving(old, versions[0])
				c := open(t, old, o, NewPool(budget, 1))
				if budget == 64<<10 {
					Must(t, old.read(c, 0, 1, 0))
				}
				o.pick = func(s blocks.Span) (*edition, Version) {
					if s.From == 0 {
						return old, versions[0]
					}
					return now, versions[1]
				}
				if err := old.read(c, size-1, 1, 0); !errors.Is(err, errs.ErrCorrupt) && !errors.Is(err, errs.ErrChanged) {
					t.Errorf("%d bytes, versions %v, a budget of %d: got %v", size, versions, budget, err)
				}
			}
		}
	}
}

// constant hides that its origin may have several files.
type constant struct{ origin *origin }

func (c constant) ReadAt(p []byte, offset int64) (int, error) {
	b, _, err := c.origin.ReadRange(context.Background(), blocks.Span{From: uint64(offset), To: uint64(offset) + uint64(len(p))})
	return copy(p, b), err
}

func TestOnlyACallersReaderIsSparedTheSurveyOfAHugeFile(t *testing.T) {
	e, now := newEdition(10, huge), newEdition(20, huge)
	for surveys, mostReads := range []uint64{2 + 9*3, 2 + 9*2} {
		o := serving(e, "a")
		c := open(t, e, []io.ReaderAt{constant{o}, o}[surveys], NewPool(1<<20, 1))
		for i := range uint64(10) {
			Must(t, e.read(c, i*(huge/16), 100, 0))
		}
		if o.bytes/c.usedSums() != uint64(surveys) || o.reads > mostReads+1 {
			t.Errorf("with %d surveys, ten blocks took %d reads and %d bytes", surveys, o.reads, o.bytes)
		}
		o.pick = serving(now, "a").pick
		WantErr(t, e.read(c, huge-1, 1, 0), errs.ErrChanged)
	}
}

func TestASurveyOfSeveralReads(t *testing.T) {
	const size = 2*huge + 1<<30
	e, other := newEdition(10, size), newEdition(20, size)
	// otherAt serves the other file for the reads that have one of these checksums.
	otherAt := func(v Version, offsets ...uint64) func(blocks.Span) (*edition, Version) {
		return func(s blocks.Span) (*edition, Version) {
			if slices.ContainsFunc(offsets, func(at uint64) bool { return s.From <= at && at < s.To }) {
				return other, v
			}
			return e, "a"
		}
	}
	o := serving(e, "a")
	c := open(t, e, o, NewPool(1<<20, 1))

	o.pick = serving(other, "a").pick
	if WantErr(t, e.read(c, 0, 1, 0), errs.ErrChanged); o.bytes > 2*FirstRead {
		t.Errorf("it took %d bytes to see that the file was replaced", o.bytes)
	}
	o.pick = otherAt("b", 1<<20)
	WantErr(t, e.read(c, 0, 1, 0), errs.ErrChanged)
	o.pick = otherAt("a", 1<<20, e.Body.To+5<<20)
	WantErr(t, e.read(c, 0, 1, 0), errs.ErrCorrupt)
	o.pick = otherAt("a", 1<<20)
	Must(t, errors.Join(e.read(c, 0, 1, 0), e.read(c, size-1, 1, 0)))
}

// No call lasts long enough for a whole read of the survey.
func TestAnInterruptedSurveyGoesOn(t *testing.T) {
	e := newEdition(10, huge)
	synctest.Test(t, func(t *testing.T) {
		o := serving(e, "a")
		c := open(t, e, o, NewPool(1<<20, 1))
		o.latency, o.partial = func(s blocks.Span) time.Duration { return time.Duration(s.To - s.From) }, 1_000_000
		for calls := 1; ; calls++ {
			ctx, cancel := context.WithTimeout(t.Context(), time.Duration(o.partial))
			err := e.read(c.With(ctx), huge-1, 1, 0)
			cancel()
			synctest.Wait() // or the next call could join the survey before it is abandoned
			if err == nil && calls > 4 {
				return
			} else if !errors.Is(err, context.DeadlineExceeded) || calls == 12 {
				t.Fatalf("call %d gave %v", calls, err)
			}
		}
	})
}

func TestTheChecksumsComeWithTheFirstBlocks(t *testing.T) {
	e := newEdition(10, 200<<20)
	o := serving(e, "")
	c := open(t, e, o, NewPool(64<<20, 1))
	Must(t, errors.Join(e.read(c, 0, 100, 0), e.read(c, 199<<20, 100, 0)))
	if o.reads != 3 || o.bytes != e.Body.From+2*blockSize {
		t.Errorf("opening and two blocks took %d reads and %d bytes", o.reads, o.bytes)
	}
}

func TestUnusedChecksumsAreNotFetched(t *testing.T) {
	e := newEditionWithRoom(10, 200<<20, 2000<<20)
	o := serving(e, "")
	c := open(t, e, o, NewPool(64<<20, 1))
	if Must(t, e.read(c, 0, 100, 0)); o.bytes > 300<<10 {
		t.Errorf("opening and one block took %d bytes", o.bytes)
	}
}

func TestFilesShareAPool(t *testing.T) {
	const budget = 1 << 20
	pool := NewPool(budget, 40)
	var caches []*Cache
	for i := range byte(40) {
		e := newEdition(i, 1<<20)
		caches = append(caches, open(t, e, serving(e, ""), pool))
		Must(t, e.read(caches[i], 500_000, 30_000, 0))
		if used := pool.routes.bytes + pool.records.bytes; used > budget {
			t.Fatalf("%d bytes are kept", used)
		}
	}
	for _, c := range caches {
		c.Close()
	}
	if used := pool.routes.bytes + pool.records.bytes; used != 0 || len(pool.entries) != 0 {
		t.Errorf("%d bytes are kept of closed files", used)
	}
}

// Reads overlap each other, the cache and abandoned flights in every way.
func TestOverlappingReads(t *testing.T) {
	const size = 100 * blockSize
	e := newEdition(10, size)
	synctest.Test(t, func(t *testing.T) {
		o := serving(e, "")
		o.latency = func(blocks.Span) time.Duration { return 10 * time.Millisecond }
		shared := open(t, e, o, NewPool(128<<10, 1))
		var wg sync.WaitGroup
		for seed := range uint64(8) {
			wg.Go(func() {
				rng := rand.New(rand.NewPCG(seed, 0))
				for range 200 {
					ctx, cancel := context.WithTimeout(t.Context(), time.Duration(1+rng.IntN(60))*time.Millisecond)
					from := rng.Uint64N(size)
					err := e.read(shared.With(ctx), from, 1+rng.Uint64N(min(size-from, 8*blockSize)), rng.Uint64N(8*blockSize))
					if cancel(); err != nil && !errors.Is(err, context.DeadlineExceeded) {
						t.Errorf("seed %d: %v", seed, err)
					}
				}
			})
		}
		if wg.Wait(); len(shared.flights.listed) != 0 {
			t.Errorf("%d flights are left", len(shared.flights.listed))
		}
	})
}

type readerFunc func(p []byte, offset int64) (int, error)

func (f readerFunc) ReadAt(p []byte, offset int64) (int, error) { return f(p, offset) }

// Reads run in goroutines of the cache's own, where the caller could recover nothing.
func TestAReaderThatPanicsOrFaultsGivesAnError(t *testing.T) {
	failures := map[string]func([]byte){"out of order": func([]byte) { panic("out of order") }}
	if file.Revocable {
		m, err := file.Memory(blockSize)
		Must(t, err)
		gone := m.Bytes()
		Must(t, m.Revoke())
		defer runtime.KeepAlive(m)
		failures["memory address"] = func(p []byte) { copy(p, gone) }
	}
	e := newEdition(10, 1<<20)
	for says, failure := range failures {
		fail := func([]byte) {}
		c := open(t, e, readerFunc(func(p []byte, offset int64) (int, error) {
			fail(p)
			return constant{serving(e, "")}.ReadAt(p, offset)
		}), NewPool(1<<20, 1))
		fail = failure
		for _, err := range []error{e.read(c.With(t.Context()), 500_000, 1, 0), c.Fetch([]blocks.Span{{From: 500_000, To: 500_001}})} {
			if err == nil || !strings.Contains(err.Error(), says) {
				t.Errorf("got %v, want %q", err, says)
			}
		}
		fail = func([]byte) {}
		Must(t, e.read(c, 500_000, 1, 0))
	}
}
