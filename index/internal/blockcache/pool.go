package blockcache

import (
	"bytes"
	"container/list"
	"sync"
)

// Pool keeps parts of one file or of several within a budget, and evicts the least recently used.
type Pool struct {
	budget uint64
	share  uint64 // of the budget, for each file; it sizes the reads that guess at later needs

	mu sync.Mutex // guards the rest
	// entries are by file, so that closing each of many shards does not search those of all.
	entries map[*File]map[uint64]*list.Element
	// The way to the records is kept apart from them, since it spares every lookup a
	// read, and a record only its own.
	routes, records tier
}

// tier lists entries, most recently used first.
type tier struct {
	list.List
	bytes uint64
}

// key names a block by its number, or another part of a file by one of the ids below.
type key struct {
	file *File
	id   uint64
}

const (
	startID = 1 << 62 // the first read
	sumsID  = 1 << 63 // plus the number of a piece of the checksums
)

type entry struct {
	key
	bytes []byte
}

const entryOverhead = 176 // of the list and the map, in bytes

// NewPool returns an empty pool that so many files will share.
func NewPool(budget uint64, files int) *Pool {
	share := max(budget/uint64(max(files, 1)), min(budget, FirstRead))
	return &Pool{budget: budget, share: share, entries: map[*File]map[uint64]*list.Element{}}
}

func (p *Pool) tierOf(k key) *tier {
	if k.id >= sumsID || k.id != startID && k.id*blockSize < k.file.RoutesEnd {
		return &p.routes
	}
	return &p.records
}

func (p *Pool) get(k key) []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	e := p.entries[k.file][k.id]
	if e == nil {
		return nil
	}
	p.tierOf(k).MoveToFront(e)
	return e.Value.(entry).bytes
}

// put keeps a copy of b, or with nil forgets the entry.
func (p *Pool) put(k key, b []byte) {
	b = bytes.Clone(b)
	p.mu.Lock()
	defer p.mu.Unlock()
	if e := p.entries[k.file][k.id]; e != nil {
		p.remove(e)
	}
	if t := p.tierOf(k); b != nil {
		if p.entries[k.file] == nil {
			p.entries[k.file] = map[uint64]*list.Element{}
		}
		p.entries[k.file][k.id], t.bytes = t.PushFront(entry{k, b}), t.bytes+uint64(cap(b))+entryOverhead
	}
	for p.routes.bytes+p.records.bytes > p.budget {
		if p.routes.bytes > p.budget/4*3 {
			p.remove(p.routes.Back())
		} else {
			p.remove(p.records.Back())
		}
	}
}

// forget removes all the entries of a file.
func (p *Pool) forget(f *File) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.entries[f] {
		p.remove(e)
	}
}

func (p *Pool) remove(e *list.Element) {
	old := e.Value.(entry)
	t := p.tierOf(old.key)
	t.Remove(e)
	t.bytes -= uint64(cap(old.bytes)) + entryOverhead
	if delete(p.entries[old.file], old.id); len(p.entries[old.file]) == 0 {
		delete(p.entries, old.file)
	}
}
