package static

import (
	"bytes"
	"container/list"
	"sync"
	"sync/atomic"

	"github.com/hashidx/hashidx/index/internal/format"
)

// cache is the source of a file that is read through an io.ReaderAt. It keeps checked
// blocks, and pieces of the checksums, up to a budget.
type cache struct {
	*view
	budget    uint64
	readAhead uint64 // for a scan

	// fetching lets one of those who need the same large piece fetch it for all.
	fetching [16]sync.Mutex

	mu      sync.Mutex // guards the rest
	entries map[uint64]*list.Element
	// Most recently used first. The way to the records is kept apart from them, since
	// it spares every lookup a read, and a record only its own.
	routes, records tier
}

type tier struct {
	list.List
	bytes uint64
}

// entry is a block, or a piece of the checksums.
type entry struct {
	id    uint64
	bytes []byte
}

const (
	sumsID        = 1 << 63 // plus the number of the piece
	entryOverhead = 160     // of the list and the map, in bytes

	wholeRegion = 640 << 10 // a region up to this size comes in one read
	regionPiece = 32 << 10  // and a larger one in these
	parallel    = 16        // reads of one GetMany
	scanBudget  = 16 << 20
)

func newCache(v *view, budget, readAhead uint64) *cache {
	return &cache{view: v, budget: budget, readAhead: readAhead, entries: map[uint64]*list.Element{}}
}

func (c *cache) tierOf(id uint64) *tier {
	if id >= sumsID || id*blockSize < c.view.records {
		return &c.routes
	}
	return &c.records
}

func (c *cache) get(id uint64) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.entries[id]
	if e == nil {
		return nil
	}
	c.tierOf(id).MoveToFront(e)
	return e.Value.(entry).bytes
}

// put keeps a copy of b, or with nil forgets the entry.
func (c *cache) put(id uint64, b []byte) {
	b = bytes.Clone(b)
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.entries[id]; e != nil {
		c.remove(e)
	}
	if t := c.tierOf(id); b != nil {
		c.entries[id], t.bytes = t.PushFront(entry{id, b}), t.bytes+uint64(cap(b))+entryOverhead
	}
	for c.routes.bytes+c.records.bytes > c.budget {
		if c.routes.bytes > c.budget/4*3 {
			c.remove(c.routes.Back())
		} else {
			c.remove(c.records.Back())
		}
	}
}

func (c *cache) remove(e *list.Element) {
	old := e.Value.(entry)
	t := c.tierOf(old.id)
	t.Remove(e)
	t.bytes -= uint64(cap(old.bytes)) + entryOverhead
	delete(c.entries, old.id)
}

// cached returns a range if all its blocks are here.
func (c *cache) cached(from, to uint64) (b []byte, ok bool) {
	for block := from / blockSize; block*blockSize < to; block++ {
		data := c.get(block)
		if data == nil {
			return nil, false
		}
		start, end := c.blockRange(block)
		part := data[max(from, start)-start : min(to, end)-start]
		if to <= end && b == nil {
			return part, true
		}
		b = append(b, part...)
	}
	return b, true
}

func (c *cache) has(from, to uint64) bool {
	_, ok := c.cached(from, to)
	return ok
}

func (c *cache) read(from, to, ahead uint64) ([]byte, error) {
	if b, ok := c.cached(from, to); ok {
		return b, nil
	}
	s, whole := c.widen(span{from, max(to, ahead)})
	if whole {
		c.fetching[0].Lock()
		defer c.fetching[0].Unlock()
		if b, ok := c.cached(from, to); ok {
			return b, nil
		}
	}
	return c.load(s, span{from, to})
}

// widen returns what to read for a range, and whether that is a whole region. The
// regions that every lookup needs come in large pieces, so that later ones read less.
func (c *cache) widen(s span) (wide span, whole bool) {
	s.to = min(max(s.to, s.from+c.readAhead), c.bodyEnd)
	for _, r := range [...]span{{c.directory, c.filter}, {c.buckets, c.resume}} {
		if s.from < r.from || s.from >= r.to {
			continue
		}
		if r.to-r.from <= min(wholeRegion, c.budget/4) {
			return span{r.from, max(r.to, s.to)}, true
		}
		piece := min(regionPiece, format.RoundUp(c.budget/32, blockSize))
		return span{max(s.from/piece*piece, r.from), max(min(format.RoundUp(s.to, piece), r.to), s.to)}, false
	}
	return s, false
}

// fetch merges ranges that lie close, and reads a few at a time.
func (c *cache) fetch(spans []span) error {
	for i := range spans {
		spans[i], _ = c.widen(spans[i])
	}
	merged := mergeSpans(spans)

	var next atomic.Int64
	var failure atomic.Pointer[error]
	var wg sync.WaitGroup
	for range min(parallel, len(merged)) {
		wg.Go(func() {
			for i := next.Add(1) - 1; i < int64(len(merged)) && failure.Load() == nil; i = next.Add(1) - 1 {
				if _, err := c.load(merged[i], span{}); err != nil {
					failure.CompareAndSwap(nil, &err)
				}
			}
		})
	}
	if wg.Wait(); failure.Load() != nil {
		return *failure.Load()
	}
	return nil
}
