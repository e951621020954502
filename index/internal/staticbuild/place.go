package staticbuild

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sort"

	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/gather"
	"github.com/hashidx/hashidx/index/internal/packed"
	"github.com/hashidx/hashidx/index/internal/perfect"
	"github.com/hashidx/hashidx/index/internal/spool"
	"github.com/hashidx/hashidx/index/internal/staticfile"
	"github.com/hashidx/hashidx/internal/intercept"
)

// piece is the part of a static index that one group makes. Its offsets count
// from its own start.
type piece struct {
	partitions                         []piecePartition
	filter, buckets, records, overflow []byte

	zeroSlot uint64         // of cells
	pointers []piecePointer // likewise
	ends     []int          // of packed buckets

	system  *intercept.System
	placer  perfect.Placer
	hashes  []uint64
	members []packed.Member
	fields  []byte // of the members, if compressed
}

type piecePartition struct {
	buckets, slots int
	draw           uint8
}

type piecePointer struct{ cell, offset int }

// fill places the records of a group. Without a layout it only counts slots.
func (p *piece) fill(g *spool.Group, r gather.Range, h *staticfile.Header, layout *staticfile.Layout, c *compressor) error {
	p.partitions, p.pointers, p.ends = p.partitions[:0], p.pointers[:0], p.ends[:0]
	p.buckets, p.records, p.overflow, p.zeroSlot = p.buckets[:0], p.records[:0], p.overflow[:0], staticfile.NoSlot
	p.fillFilter(g, r, h)

	count := h.Partitions >> r.Bits
	rest := g.Entries
	for i := r.Prefix * count; i < (r.Prefix+1)*count; i++ {
		n := sort.Search(len(rest), func(j int) bool { return h.PartitionOf(rest[j].Hash) > i })
		if err := p.place(g, rest[:n], h); err != nil {
			return err
		}
		if h.Packed {
			p.appendPacked(g, rest[:n], c)
		} else if layout != nil {
			p.appendBuckets(h.Scheme)
			p.appendCells(g, rest[:n], &layout.Cell)
		}
		rest = rest[n:]
	}
	return nil
}

func (p *piece) fillFilter(g *spool.Group, r gather.Range, h *staticfile.Header) {
	words := h.FilterWords >> r.Bits
	p.filter = appendZeros(p.filter[:0], int(8*words))
	for _, e := range g.Entries {
		word := p.filter[8*(h.FilterWord(e.Hash)-r.Prefix*words):]
		binary.LittleEndian.PutUint64(word, binary.LittleEndian.Uint64(word)|staticfile.FilterBits(e.Hash))
	}
}

func appendZeros(b []byte, n int) []byte { return append(b, make([]byte, n)...) }

var errNoPerfectHash = errors.New("no perfect hash was found")

// place finds the perfect hash of one partition, redrawing level one as needed.
func (p *piece) place(g *spool.Group, entries []spool.Entry, h *staticfile.Header) error {
	p.hashes = p.hashes[:0]
	for _, e := range entries {
		p.hashes = append(p.hashes, e.Hash)
	}
	draw := uint8(0)
	for !p.search(h) {
		if draw++; draw == staticfile.MaxDraws {
			return fmt.Errorf("%w with seed %d; try another", errNoPerfectHash, h.Seed)
		}
		redrawn := h.Hasher(draw).On(p.system)
		for i, e := range entries {
			key, _ := g.Record(e)
			p.hashes[i] = redrawn.Sum(key)
		}
	}
	p.partitions = append(p.partitions, piecePartition{len(p.placer.Pilots), len(p.placer.Keys), draw})
	return nil
}

func (p *piece) search(h *staticfile.Header) bool {
	switch fks := h.Scheme == staticfile.FKS; {
	case h.Packed:
		return p.placer.Packed(p.hashes, h.Partitions, uint32(h.Buckets/h.Partitions), fks)
	case fks:
		return p.placer.FKS(p.hashes, h.Partitions)
	}
	return p.placer.Compact(p.hashes, h.Partitions)
}

// prefetch asks, at every 32nd slot, for the records of the 32 after the next.
func (p *piece) prefetch(g *spool.Group, entries []spool.Entry, slot int) {
	if slot%32 == 0 {
		ahead := p.placer.Keys[min(slot+32, len(p.placer.Keys)):]
		g.Prefetch(entries, ahead[:min(32, len(ahead))])
	}
}

func (p *piece) appendPacked(g *spool.Group, entries []spool.Entry, c *compressor) {
	for b, pilot := range p.placer.Pilots {
		first, end := int(p.placer.Starts[b]), int(p.placer.Starts[b+1])
		p.members, p.fields = p.members[:0], p.fields[:0]
		for slot, i := range p.placer.Keys[first:end] {
			if p.prefetch(g, entries, first+slot); i != perfect.Empty {
				key, value := g.Record(entries[i])
				if c != nil {
					key, value = p.compress(c, key, value)
				}
				p.members = append(p.members, packed.Member{Key: key, Value: value, Slot: slot})
			}
		}
		p.records = packed.Append(p.records, pilot, end-first, p.members)
		p.ends = append(p.ends, len(p.records))
	}
}

// compress returns fields that are valid until p.fields is emptied.
func (p *piece) compress(c *compressor, key, value []byte) (keyField, valueField []byte) {
	start := len(p.fields)
	p.fields = c.Append(slices.Grow(p.fields, len(key)+len(value)+16), key)
	mid := len(p.fields)
	p.fields = c.appendValue(p.fields, value)
	return p.fields[start:mid], p.fields[mid:]
}

func (p *piece) appendBuckets(scheme staticfile.Scheme) {
	if scheme == staticfile.Compact {
		p.buckets = append(p.buckets, p.placer.Pilots...)
		return
	}
	for b, pilot := range p.placer.Pilots {
		p.buckets = staticfile.AppendFKSBucket(p.buckets, pilot, p.placer.Size(uint32(b)), p.placer.Starts[b])
	}
}

func (p *piece) appendCells(g *spool.Group, entries []spool.Entry, layout *cell.Layout) {
	start := len(p.records)
	p.records = appendZeros(p.records, len(p.placer.Keys)*layout.Width)
	for slot, i := range p.placer.Keys {
		if p.prefetch(g, entries, slot); i == perfect.Empty {
			continue
		}
		at := start + slot*layout.Width
		if key, value := g.Record(entries[i]); layout.Fits(len(key) + len(value)) {
			c := p.records[at : at+layout.Width]
			if layout.Put(c, key, value); format.AllZero(c) {
				p.zeroSlot = uint64(at / layout.Width)
			}
		} else {
			p.pointers = append(p.pointers, piecePointer{at, len(p.overflow)})
			p.overflow = layout.AppendOverflow(p.overflow, key, value)
		}
	}
}
