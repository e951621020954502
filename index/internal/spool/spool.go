// Package spool holds a builder's records within a memory budget, and gives them
// back in order of hash, one range of hashes at a time.
//
// The top bits of its hash send a record to a shard. A shard is a list of
// chunks, which stay in memory while the budget lasts and then spill to a file.
// A chunk is a run of records:
//
//	key length u16, ordinal u48, value length u32, key, value
package spool

import (
	"encoding/binary"
	"io"
	"slices"

	"github.com/hashidx/hashidx/index/internal/cpu"
)

// ShardBits is how many bits of the hash pick a shard.
const ShardBits = 8

const (
	valueLenAt = 8
	headerSize = valueLenAt + 4
	maxValue   = 1 << 30 // as in an index
)

// Storage is where chunks spill.
type Storage interface {
	io.ReaderAt
	io.WriterAt
}

// Spool collects records. Call Add, then Flush, then load from any number of
// goroutines.
type Spool struct {
	hash      func(key []byte) uint64
	tails     [1 << ShardBits][]byte // the chunk that each shard is filling
	chunks    [1 << ShardBits][]chunk
	chunkSize int
	room      int64 // for chunks in memory
	bytes     int64
	largest   int
	arena     arena
	spiller
}

type chunk struct {
	data   []byte // nil if spilled
	offset int64
	size   int
}

// New returns a spool that keeps about budget bytes in memory, and spills the
// rest to storage.
func New(hash func(key []byte) uint64, budget int64, storage Storage) *Spool {
	chunkSize := int(min(max(budget>>(ShardBits+3), 4<<10), 64<<10))
	return &Spool{
		hash:      hash,
		chunkSize: chunkSize,
		room:      budget - int64(chunkSize)<<ShardBits - 2*batchChunks*int64(chunkSize),
		spiller:   spiller{storage: storage},
	}
}

// Bytes returns the size of the records, as the spool holds them.
func (s *Spool) Bytes() int64 { return s.bytes }

// Largest returns the size of the largest record, if that is more than a chunk.
func (s *Spool) Largest() int64 { return int64(s.largest) }

// Excess returns how far the fullest shard is above the mean. All the records of a key
// are in one shard, so this is about the most that joining them can give.
func (s *Spool) Excess() (excess int64) {
	for _, shard := range s.chunks[:] {
		size := -s.bytes >> ShardBits
		for _, c := range shard {
			size += int64(c.size)
		}
		excess = max(excess, size)
	}
	return excess
}

// Add copies a record in. Its ordinal tells its place in the input. After an
// error the spool is of no use.
func (s *Spool) Add(key, value []byte, ordinal uint64) error {
	shard := s.hash(key) >> (64 - ShardBits)
	size := headerSize + len(key) + len(value)
	tail := &s.tails[shard]
	if cap(*tail)-len(*tail) < size {
		if err := s.extend(shard, size); err != nil {
			return err
		}
	}
	at := len(*tail)
	*tail = (*tail)[:at+size]
	record := (*tail)[at:]
	binary.LittleEndian.PutUint64(record, uint64(len(key))|ordinal<<16)
	binary.LittleEndian.PutUint32(record[valueLenAt:], uint32(len(value)))
	copy(record[headerSize:], key)
	copy(record[headerSize+len(key):], value)
	// Have the lines ready for the shard's next record. Otherwise the caller's
	// next lock would wait for these stores to miss.
	cpu.Prefetch(record[:cap(record)], []uint64{uint64(size) + 64, uint64(size) + 128})
	s.bytes += int64(size)
	if size > s.chunkSize {
		s.largest = max(s.largest, size)
		return s.seal(shard) // or every shard could end up holding a huge tail
	}
	return nil
}

// extend gives a shard a new tail with room for size bytes.
func (s *Spool) extend(shard uint64, size int) error {
	if err := s.seal(shard); err != nil {
		return err
	}
	// Start small, so that a small build stays small.
	want := min(256<<min(len(s.chunks[shard]), 16), s.chunkSize)
	if size > want {
		want = max(size, s.chunkSize)
	}
	switch last := len(s.spare) - 1; {
	case want > s.chunkSize:
		s.tails[shard] = make([]byte, 0, want) // never reused, so left to the collector
	case want == s.chunkSize && last >= 0:
		s.tails[shard], s.spare = s.spare[last], s.spare[:last]
	default:
		s.tails[shard] = s.arena.alloc(want)
	}
	return nil
}

// seal turns a shard's tail into a chunk.
func (s *Spool) seal(shard uint64) (err error) {
	tail := s.tails[shard]
	if s.tails[shard] = nil; len(tail) == 0 {
		return nil
	}
	c := chunk{size: len(tail)}
	if int64(cap(tail)) <= s.room {
		s.room -= int64(cap(tail))
		c.data = tail
	} else {
		c.offset, err = s.spill(tail, s.chunkSize)
	}
	s.chunks[shard] = append(s.chunks[shard], c)
	return err
}

// Discard frees the records, and waits until the storage is no longer in use.
func (s *Spool) Discard() {
	_ = s.wait() // the data is not wanted
	s.arena.free()
}

// Flush ends the adding.
func (s *Spool) Flush() error {
	for shard, tail := range s.tails {
		if len(tail) > 0 {
			s.chunks[shard] = append(s.chunks[shard], chunk{data: tail, size: len(tail)})
		}
		s.tails[shard] = nil
	}
	return s.drain()
}

// read appends a chunk to dst.
func (s *Spool) read(dst []byte, c chunk) ([]byte, error) {
	if c.data != nil {
		return append(dst, c.data...), nil
	}
	at := len(dst)
	dst = slices.Grow(dst, c.size)[:at+c.size]
	_, err := s.storage.ReadAt(dst[at:], c.offset)
	return dst, err
}

// Each calls fn for every record, duplicates included, in no useful order.
func (s *Spool) Each(fn func(key, value []byte, ordinal uint64) error) (err error) {
	var buf []byte
	for _, shard := range s.chunks[:] {
		for _, c := range shard {
			if buf, err = s.read(buf[:0], c); err != nil {
				return err
			}
			for rest := buf; len(rest) > 0; {
				key, value := decode(rest)
				if err := fn(key, value, ordinal(rest)); err != nil {
					return err
				}
				rest = rest[headerSize+len(key)+len(value):]
			}
		}
	}
	return nil
}

func decode(record []byte) (key, value []byte) {
	mid := headerSize + int(binary.LittleEndian.Uint16(record))
	return record[headerSize:mid], record[mid:][:binary.LittleEndian.Uint32(record[valueLenAt:])]
}

func ordinal(record []byte) uint64 { return binary.LittleEndian.Uint64(record) >> 16 }
