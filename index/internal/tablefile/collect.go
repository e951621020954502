package tablefile

import (
	"errors"

	"github.com/hashidx/hashidx/index/internal/offsets"
	"github.com/hashidx/hashidx/index/internal/probe"
)

// collectors returns how many cores should collect the offsets of a snapshot. Each reads all the
// slots, so it pays only where the set outgrows a core's cache, and more than four would gain little.
func (v *View) collectors() int { return min(v.parts(len(v.Slots)/16), 4) }

// newOffsets returns an empty set for the offsets below end, from slots that hold about so many keys.
func (c *KeyMap) newOffsets(end, keys uint64, parts int) offsets.Set {
	return offsets.New(min(end, probe.MaxOffset), min(keys, uint64(len(c.Slots))), parts)
}

// collect fills one part of a set from the slots.
func (c *KeyMap) collect(p *offsets.Part, report Report) error {
	var buf [offsets.Group]uint64
	scan := func(take func([]uint64)) error {
		bad, err := c.Slots.Scan(p.From, p.To, buf[:], func(found []uint64, slots int) error {
			take(found)
			return report(8 * uint64(slots))
		})
		if errors.Is(err, probe.ErrDamaged) {
			return c.badSlot(bad, "the slot fails its check")
		}
		return err
	}
	if err := scan(p.Count); err != nil {
		return err
	}
	p.Allocate()
	return scan(p.Add)
}

// exactOffsets returns the offsets below end, from slots that are at rest and should hold exactly so many keys.
func (c *KeyMap) exactOffsets(end, keys uint64) (offsets.Set, error) {
	set := c.newOffsets(end, keys, 1)
	err := c.collect(&set[0], ReportNothing)
	if err == nil && set.Len() != keys {
		return nil, c.BadCount(set.Len(), keys)
	}
	return set, err
}
