package spool

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/hashidx/hashidx/index/internal/cpu"
)

// Entry is a record in a [Group].
type Entry struct {
	Hash uint64
	at   int
}

// Duplicate is a key that came twice, with the ordinals of its first two records.
type Duplicate struct {
	Key           []byte
	First, Second uint64
}

func (d *Duplicate) Error() string { return fmt.Sprintf("duplicate key %.200q", d.Key) }

// ErrLongJoin means that the values of a key do not fit in one record.
var ErrLongJoin = errors.New("the joined values")

// Earlier returns the one of a and b, either of which may be nil, that the input
// repeated first.
func Earlier(a, b *Duplicate) *Duplicate {
	if a == nil || b != nil && b.Second < a.Second {
		return b
	}
	return a
}

// Group is the records whose hashes start with the same bits. It reuses its
// memory from one Load to the next.
type Group struct {
	// KeepLast picks the last record of a repeated key, not the first.
	KeepLast bool
	// Separator, unless it is empty, goes between all the values of a repeated key,
	// which then make one record.
	Separator string
	// Limit is the size past which Load drops or joins duplicates as it goes.
	Limit int
	// StopAtCollision lets Load give up past Limit once Collision is set.
	StopAtCollision bool

	// Entries has each key once, in order of hash and then of key.
	Entries []Entry
	// Duplicate is the first key that was repeated, if any.
	Duplicate *Duplicate
	// Collision is set if two distinct keys have the same hash.
	Collision bool

	records []byte
	scratch []Entry
	counts  []uint32
}

// Record returns the key and value of an entry.
func (g *Group) Record(e Entry) (key, value []byte) { return decode(g.records[e.at:]) }

// Prefetch asks for the records of the entries at the given positions, of which
// there may be 32. A position that is out of range is skipped.
func (g *Group) Prefetch(entries []Entry, positions []uint32) {
	lines := make([]uint64, 0, 64)
	for _, i := range positions {
		if uint64(i) < uint64(len(entries)) {
			lines = append(lines, uint64(entries[i].at), uint64(entries[i].at)+48)
		}
	}
	cpu.Prefetch(g.records, lines)
}

// Load fills g with the records whose hashes start with the n bits of prefix.
func (g *Group) Load(s *Spool, prefix uint64, n int) error {
	g.Entries, g.records, g.Duplicate, g.Collision = g.Entries[:0], g.records[:0], nil, false
	first := prefix << (64 - n) >> (64 - ShardBits)
	shards := s.chunks[first:][:1<<max(ShardBits-n, 0)]

	// Size the buffer once: growing it would leave garbage as large again.
	limit := g.Limit
	expected := int(min(s.bytes>>n, int64(limit)))
	g.records = slices.Grow(g.records, expected+expected/8)

	for _, shard := range shards {
		for _, c := range shard {
			if err := g.take(s, c, prefix, n); err != nil {
				return err
			}
			if len(g.records) > limit {
				if err := g.sort(n); err != nil || g.Collision && g.StopAtCollision {
					return err
				}
				g.pack()
				limit = max(limit, 2*len(g.records))
			}
		}
	}
	return g.sort(n)
}

// take adds the records of a chunk that have the prefix.
func (g *Group) take(s *Spool, c chunk, prefix uint64, n int) error {
	kept := len(g.records)
	records, err := s.read(g.records, c)
	if err != nil {
		return err
	}
	for at := kept; at < len(records); {
		key, value := decode(records[at:])
		size := headerSize + len(key) + len(value)
		if h := s.hash(key); h>>(64-n) == prefix {
			if kept != at {
				copy(records[kept:], records[at:at+size])
			}
			g.Entries = append(g.Entries, Entry{h, kept})
			kept += size
		}
		at += size
	}
	g.records = records[:kept]
	return nil
}

// pack frees the bytes of dropped records.
func (g *Group) pack() {
	slices.SortFunc(g.Entries, func(a, b Entry) int { return a.at - b.at })
	kept := 0
	for i, e := range g.Entries {
		key, value := g.Record(e)
		g.Entries[i].at = kept
		kept += copy(g.records[kept:], g.records[e.at:][:headerSize+len(key)+len(value)])
	}
	g.records = g.records[:kept]
}

// sort orders the entries, whose first n bits are equal, and leaves one for each key.
func (g *Group) sort(n int) (err error) {
	g.spread(n)
	// Now nearly every entry is within a step or two of its place. Repeated or
	// crafted keys are not, and get a sort that is never quadratic.
	e, steps := g.Entries, 0
	for i := 1; i < len(e) && steps <= 4*len(e); i++ {
		for j := i; j > 0 && e[j].Hash < e[j-1].Hash; j-- {
			e[j], e[j-1] = e[j-1], e[j]
			steps++
		}
	}
	if steps > 4*len(e) {
		slices.SortFunc(e, func(a, b Entry) int { return cmp.Compare(a.Hash, b.Hash) })
	}

	kept := e[:0]
	for i := 0; i < len(e); {
		end := i + 1
		for end < len(e) && e[end].Hash == e[i].Hash {
			end++
		}
		if end == i+1 {
			kept = append(kept, e[i])
		} else if kept, err = g.appendDistinct(kept, e[i:end]); err != nil {
			return err
		}
		i = end
	}
	g.Entries = kept
	return nil
}

// spread is a counting sort on the bits after the first n.
func (g *Group) spread(n int) {
	width := bits.Len(uint(len(g.Entries)))
	g.counts = slices.Grow(g.counts[:0], 1<<width)[:1<<width]
	counts := g.counts
	clear(counts)
	for _, e := range g.Entries {
		counts[e.Hash<<n>>(64-width)]++
	}
	var total uint32
	for i, c := range counts {
		counts[i], total = total, total+c
	}
	sorted := slices.Grow(g.scratch[:0], len(g.Entries))[:len(g.Entries)]
	for _, e := range g.Entries {
		next := &counts[e.Hash<<n>>(64-width)]
		sorted[*next] = e
		*next++
	}
	g.Entries, g.scratch = sorted, g.Entries
}

// appendDistinct appends one entry for each key in run, whose hashes are equal.
// kept may overlap run, but never gets ahead of it.
func (g *Group) appendDistinct(kept, run []Entry) (_ []Entry, err error) {
	key := func(e Entry) []byte { k, _ := g.Record(e); return k }
	place := func(e Entry) uint64 { return ordinal(g.records[e.at:]) }
	slices.SortFunc(run, func(a, b Entry) int {
		return cmp.Or(bytes.Compare(key(a), key(b)), cmp.Compare(place(a), place(b)))
	})
	for len(run) > 0 {
		same := 1
		for same < len(run) && bytes.Equal(key(run[same]), key(run[0])) {
			same++
		}
		if same > 1 && (g.Duplicate == nil || place(run[1]) < g.Duplicate.Second) {
			g.Duplicate = &Duplicate{bytes.Clone(key(run[0])), place(run[0]), place(run[1])}
		}
		g.Collision = g.Collision || same < len(run)
		e := run[0]
		if g.KeepLast {
			e = run[same-1]
		} else if g.Separator != "" && same > 1 {
			if e, err = g.join(run[:same]); err != nil {
				return nil, err
			}
		}
		kept, run = append(kept, e), run[same:]
	}
	return kept, nil
}

// join adds a record with the values of all the entries, which have one key and are in
// input order. It takes the first one's ordinal. Load meets a key's records in input
// order too, so joining some now and the rest later gives the same value.
func (g *Group) join(entries []Entry) (Entry, error) {
	key, first := g.Record(entries[0])
	size := int64(len(first))
	for _, e := range entries[1:] {
		_, value := g.Record(e)
		size += int64(len(g.Separator) + len(value))
	}
	if size > maxValue {
		return Entry{}, fmt.Errorf("%w of key %.200q; the limit is %d bytes", ErrLongJoin, key, maxValue)
	}
	joined := Entry{entries[0].Hash, len(g.records)}
	g.records = slices.Grow(g.records, headerSize+len(key)+int(size))
	g.records = append(g.records, g.records[entries[0].at:][:headerSize+len(key)+len(first)]...)
	for _, e := range entries[1:] {
		_, value := g.Record(e)
		g.records = append(append(g.records, g.Separator...), value...)
	}
	binary.LittleEndian.PutUint32(g.records[joined.at+valueLenAt:], uint32(size))
	return joined, nil
}
