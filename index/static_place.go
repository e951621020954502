package index

import (
	"fmt"
	"math/bits"
	"slices"
	"sort"

	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/perfect"
	"github.com/hashidx/hashidx/index/internal/spool"
)

// A partition is small enough for its search to run in the first-level cache,
// and for a few of them to fit in any memory budget that matters.
const (
	partitionKeys  = 16 << 10
	partitionBytes = 4 << 20
)

// partitionBits returns how many bits of the hash pick a partition.
func partitionBits(c *cell.Census) int {
	return bits.Len64(min(max(c.Records/partitionKeys, c.Bytes/partitionBytes), c.Records/2))
}

// piece is the part of a static index that one group makes. Its offsets count
// from its own start.
type piece struct {
	partitions                             []piecePartition
	buckets, fingerprints, cells, overflow []byte
	pointers                               []piecePointer

	placer perfect.Placer
	hashes []uint64
}

type piecePartition struct {
	buckets, slots int
	draw           uint8
}

type piecePointer struct{ cell, offset int }

// fill places the records of a group. Without a layout it only counts slots.
func (p *piece) fill(g *spool.Group, r groupRange, h *staticHeader, layout *cell.Layout) error {
	p.partitions, p.pointers = p.partitions[:0], p.pointers[:0]
	p.buckets, p.fingerprints, p.cells, p.overflow = p.buckets[:0], p.fingerprints[:0], p.cells[:0], p.overflow[:0]

	count := h.Partitions >> r.bits
	rest := g.Entries
	for i := r.prefix * count; i < (r.prefix+1)*count; i++ {
		n := sort.Search(len(rest), func(j int) bool {
			partition, _ := bits.Mul64(rest[j].Hash, h.Partitions)
			return partition > i
		})
		if err := p.place(g, rest[:n], h); err != nil {
			return err
		}
		if layout != nil {
			p.appendBuckets(schemes[h.Scheme])
			p.appendCells(g, rest[:n], layout)
		}
		rest = rest[n:]
	}
	return nil
}

// place finds the perfect hash of one partition, redrawing level one as needed.
func (p *piece) place(g *spool.Group, entries []spool.Entry, h *staticHeader) error {
	search := p.placer.Compact
	if schemes[h.Scheme] == SchemeFKS {
		search = p.placer.FKS
	}
	p.hashes = p.hashes[:0]
	for _, e := range entries {
		p.hashes = append(p.hashes, e.Hash)
	}
	draw := uint8(0)
	for !search(p.hashes, h.Partitions) {
		if draw++; draw == maxDraws {
			return fmt.Errorf("no perfect hash was found with seed %d; try another", h.Preamble.Seed)
		}
		redrawn := newHasher(h.Preamble.family(), h.Preamble.Seed+uint64(draw))
		for i, e := range entries {
			key, _ := g.Record(e)
			p.hashes[i] = redrawn.sum(key)
		}
	}
	p.partitions = append(p.partitions, piecePartition{len(p.placer.Pilots), len(p.placer.Keys), draw})
	return nil
}

func (p *piece) appendBuckets(scheme Scheme) {
	if scheme == SchemeCompact {
		p.buckets = append(p.buckets, p.placer.Pilots...)
		return
	}
	for b, pilot := range p.placer.Pilots {
		p.buckets = appendFKSBucket(p.buckets, pilot, p.placer.Size(uint32(b)), p.placer.Starts[b])
	}
}

func (p *piece) appendCells(g *spool.Group, entries []spool.Entry, layout *cell.Layout) {
	at, size := len(p.cells), len(p.placer.Keys)*layout.Width
	p.cells = slices.Grow(p.cells, size)[:at+size]
	clear(p.cells[at:])
	for _, i := range p.placer.Keys {
		if i == perfect.Empty {
			p.fingerprints = append(p.fingerprints, 0)
		} else {
			p.fingerprints = append(p.fingerprints, fingerprint(p.hashes[i]))
			if key, value := g.Record(entries[i]); layout.Fits(len(key) + len(value)) {
				layout.Put(p.cells[at:], key, value)
			} else {
				p.pointers = append(p.pointers, piecePointer{at, len(p.overflow)})
				p.overflow = layout.AppendOverflow(p.overflow, key, value)
			}
		}
		at += layout.Width
	}
}
