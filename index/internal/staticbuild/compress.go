package staticbuild

import (
	"bytes"
	"context"
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/gather"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/spool"
	"github.com/hashidx/hashidx/index/internal/staticfile"
	"github.com/hashidx/hashidx/index/internal/tokens"
)

// compressor turns the keys and values of one build into fields.
type compressor struct {
	*tokens.Encoder
	shared     []byte            // the region
	offsets    map[string]uint32 // in it, by value
	codedBytes uint64            // of all fields, by the sample
}

func (c *compressor) appendValue(dst, value []byte) []byte {
	if offset, ok := c.offsets[string(value)]; ok {
		return tokens.SharedField(dst, offset)
	}
	return c.Append(dst, value)
}

// Every limit here is fixed, since the bytes of a file must not depend on the budget.
const (
	leastSample, mostSample = 512 << 10, 4 << 20
	longestSampled          = 4 << 10 // of one key or value, so that no few fill the sample

	mostShared = 1 << 18
	// A shared value costs a lookup one more cache miss, so it must save this many bytes.
	leastSaving = 48
	// The two copies of the tokens may take this share of the data.
	dataPerToken = 512
)

// survey is what one pass over the pairs finds. They come in order of hash, so the
// first are a fair sample, and the same whatever the order of the input.
type survey struct {
	sample []mapped.Entry
	room   int64 // in the sample

	counters    []counter
	shared      []string
	sharedBytes int
}

// counter counts the values that have a hash.
type counter struct {
	tag   uint32
	count int32 // or isShared
}

const isShared = -1

// train surveys the pairs, and returns nil if they would not shrink.
func (b *builder) train(ctx context.Context) (*compressor, error) {
	s := survey{
		room:     int64(min(max(b.Census.Bytes/8, leastSample), mostSample)),
		counters: make([]counter, 1<<min(bits.Len64(b.Census.Records)+2, 20)),
	}
	hasher := format.NewPreamble(format.Static, format.XXH64, 0).Hasher(0)
	err := gather.EachGroup(ctx, b.Pairs, b.PartitionBits(packedFineness),
		func(hashes *[]uint64, g *spool.Group, _ gather.Range) error {
			*hashes = (*hashes)[:0]
			for _, e := range g.Entries {
				_, value := g.Record(e)
				*hashes = append(*hashes, hasher.Sum(value))
			}
			return nil
		},
		func(hashes *[]uint64, g *spool.Group) error {
			for i, e := range g.Entries {
				key, value := g.Record(e)
				s.add(key, value, (*hashes)[i])
			}
			return nil
		})
	if err != nil {
		return nil, err
	}
	return s.compressor(b.Census.Bytes, b.system.AlwaysPack), nil
}

func (s *survey) add(key, value []byte, hash uint64) {
	if s.room > 0 {
		key, value := key[:min(len(key), longestSampled)], value[:min(len(value), longestSampled)]
		s.sample = append(s.sample, mapped.Entry{Key: bytes.Clone(key), Value: bytes.Clone(value)})
		s.room -= int64(len(key) + len(value) + 16) // which bounds the count too
	}
	if len(value) < 6 || len(s.shared) == mostShared || s.sharedBytes+len(value) > staticfile.MaxSharedBytes {
		return
	}
	c := s.counterOf(hash)
	if c == nil || c.count == isShared {
		return
	}
	if c.count++; int64(c.count-1)*int64(len(value)) >= leastSaving {
		c.count = isShared
		s.shared, s.sharedBytes = append(s.shared, string(value)), s.sharedBytes+len(value)
	}
}

// counterOf returns nil if the places of a hash are all taken, and then wears down those
// who have them, as Misra and Gries do. So values that are common keep theirs.
func (s *survey) counterOf(hash uint64) *counter {
	places, tag := s.counters[int(hash)&(len(s.counters)-1)&^3:][:4], uint32(hash>>32)
	if i := slices.IndexFunc(places, func(c counter) bool { return c.tag == tag }); i >= 0 {
		return &places[i]
	}
	if i := slices.IndexFunc(places, func(c counter) bool { return c.count == 0 }); i >= 0 {
		places[i].tag = tag
		return &places[i]
	}
	for i := range places {
		if places[i].count > 0 {
			places[i].count--
		}
	}
	return nil
}

func (s *survey) compressor(dataBytes uint64, always bool) *compressor {
	c := &compressor{offsets: make(map[string]uint32, len(s.shared))}
	for _, value := range s.shared {
		c.offsets[value] = 0
	}
	// A shared value is stored once, so it counts once.
	var texts [][]byte
	for _, e := range s.sample {
		texts = append(texts, e.Key)
		if seen, shared := c.offsets[string(e.Value)]; seen == 0 {
			if texts = append(texts, e.Value); shared {
				c.offsets[string(e.Value)] = 1
			}
		}
	}
	c.Encoder = tokens.Train(texts, min(max(bits.Len64(dataBytes/dataPerToken)-1, tokens.MinBits), tokens.MaxBits))

	var field []byte
	for _, value := range s.shared {
		field = c.Append(field[:0], []byte(value))
		c.offsets[value] = uint32(len(c.shared))
		c.shared = append(binary.AppendUvarint(c.shared, uint64(len(field))), field...)
	}
	var raw, coded uint64 = 1, 0
	for i := 0; i < len(s.sample); i += 1 + len(s.sample)/1000 {
		e := s.sample[i]
		field = c.appendValue(c.Append(field[:0], e.Key), e.Value)
		raw, coded = raw+uint64(len(e.Key)+len(e.Value)), coded+uint64(len(field))
	}
	if coded >= raw && len(s.shared) == 0 && !always {
		return nil
	}
	c.codedBytes = dataBytes * (min(coded, raw) * 256 / raw) / 256
	return c
}
