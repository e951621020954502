package packed

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/hashidx/hashidx/index/internal/varint"
)

// Reach is how much of a bucket a lookup asks for before it has seen the head.
const Reach = 2048

// Member is a record on its way into a bucket.
type Member struct {
	Key, Value []byte
	Slot       int
}

func (m *Member) size() int {
	return varint.Len(len(m.Key)) + varint.Len(len(m.Value)) + len(m.Key) + len(m.Value)
}

// Append appends a bucket, and may reorder the members. Without any, a bucket
// takes no bytes.
func Append(dst []byte, pilot uint8, slots int, members []Member) []byte {
	if len(members) == 0 {
		return dst
	}
	size := int64(2 + 2*slots)
	for i := range members {
		size += int64(members[i].size())
	}
	if size > Reach {
		// Shortest first, so that a huge value pushes no neighbour out of reach.
		slices.SortStableFunc(members, func(a, b Member) int { return a.size() - b.size() })
	}
	width := 2
	if size-int64(members[len(members)-1].size()) > int64(Slot(math.MaxUint16).Offset()) {
		width, pilot = 8, pilot|wide
	}

	start := len(dst)
	dst = append(append(dst, byte(slots), pilot), make([]byte, width*slots)...)
	for i := range members {
		m := &members[i]
		slot, to := newSlot(len(dst)-start, m.size()), dst[start+2+width*m.Slot:]
		if width == 2 {
			binary.LittleEndian.PutUint16(to, uint16(slot))
		} else {
			binary.LittleEndian.PutUint64(to, uint64(slot))
		}
		dst = binary.AppendUvarint(dst, uint64(len(m.Key)))
		dst = binary.AppendUvarint(dst, uint64(len(m.Value)))
		dst = append(append(dst, m.Key...), m.Value...)
	}
	return dst
}
