package cell

import (
	"math/bits"

	"github.com/hashidx/hashidx/index/internal/varint"
)

// Census sums up the sizes of a set of records. It does not depend on their
// order. The zero value is empty.
type Census struct {
	Records    uint64
	Bytes      uint64 // of keys and values
	LongestKey int

	keyLen, valueLen int // shared so far, or Varies
	// classes[n] has the records of n bytes. The last has all that are too long
	// for any cell.
	classes [maxInline + 2]class
}

type class struct {
	records, bytes         uint64
	keyPrefix, valuePrefix uint64 // bytes of their lengths as uvarints
}

// Add counts a record.
func (c *Census) Add(keyLen, valueLen int) {
	c.share(keyLen, valueLen)
	size := keyLen + valueLen
	c.Records++
	c.LongestKey = max(c.LongestKey, keyLen)
	c.Bytes += uint64(size)
	c.classes[min(size, maxInline+1)].add(class{1, uint64(size), uint64(varint.Len(keyLen)), uint64(varint.Len(valueLen))})
}

// Merge counts the records of other.
func (c *Census) Merge(other *Census) {
	if other.Records == 0 {
		return
	}
	c.share(other.keyLen, other.valueLen)
	c.Records += other.Records
	c.LongestKey = max(c.LongestKey, other.LongestKey)
	c.Bytes += other.Bytes
	for i := range c.classes {
		c.classes[i].add(other.classes[i])
	}
}

func (c *Census) share(keyLen, valueLen int) {
	if c.Records == 0 {
		c.keyLen, c.valueLen = keyLen, valueLen
	}
	if c.keyLen != keyLen {
		c.keyLen = Varies
	}
	if c.valueLen != valueLen {
		c.valueLen = Varies
	}
}

func (c *class) add(d class) {
	c.records += d.records
	c.bytes += d.bytes
	c.keyPrefix += d.keyPrefix
	c.valuePrefix += d.valuePrefix
}

const (
	// missCost is how many bytes of file it is worth to save a lookup the second
	// cache miss of an overflow record.
	missCost = 64
	// maxWaste is how many bytes a record may cost beyond its key and value, if
	// any width keeps to that.
	maxWaste = 8
)

// Choose returns the best layout for the records in the given number of slots.
func (c *Census) Choose(slots uint64) (best Layout) {
	keyLen, valueLen := c.keyLen, c.valueLen
	if c.Bytes == 0 {
		keyLen = Varies // a cell has at least one byte
	}
	var bestExcess, bestCost uint64
	for width := 1; width <= maxWidth; width++ {
		l, ok := NewLayout(width, keyLen, valueLen)
		records, bytes := c.Overflow(&l)
		if !ok || bits.Len64(bytes) > 8*(width-1) {
			continue // no room for a pointer
		}
		size := slots*uint64(width) + bytes
		excess := size - min(size, c.Bytes+maxWaste*c.Records)
		cost := size + missCost*records
		if best.Width == 0 || excess < bestExcess || excess == bestExcess && cost < bestCost {
			best, bestExcess, bestCost = l, excess, cost
		}
	}
	return best
}

// Overflow returns the number of records that do not fit l, and their size.
func (c *Census) Overflow(l *Layout) (records, bytes uint64) {
	var sum class
	for size := len(c.classes) - 1; size >= 0 && !l.Fits(size); size-- {
		sum.add(c.classes[size])
	}
	if l.KeyLen == Varies {
		sum.bytes += sum.keyPrefix
	}
	if l.ValueLen == Varies {
		sum.bytes += sum.valuePrefix
	}
	return sum.records, sum.bytes
}
