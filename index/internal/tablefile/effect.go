package tablefile

import "github.com/hashidx/hashidx/index/internal/record"

// Effect is what a write would do to the table. The writer decides by it whether there is room.
type Effect struct {
	Size     uint64 // that it adds to the log
	Puts     uint64 // among its changes
	Steps    uint64 // of its longest search
	Earliest record.Deadline

	Keys, Live uint64 // of the table afterwards
}

// NoEffect returns the effect of a write without changes.
func (e *Editor) NoEffect() Effect {
	return Effect{Earliest: record.Never, Keys: e.Totals.Keys, Live: e.Totals.Live()}
}

// Add counts a resolved change, whose key was searched for with m. If it is a delete, m has found the key.
func (f *Effect) Add(c *record.Change, m *Match) {
	size := c.Size()
	f.Size, f.Steps, f.Earliest = f.Size+size, max(f.Steps, m.Cursor.Steps), min(f.Earliest, c.Deadline)
	if m.Found() {
		f.Keys, f.Live = f.Keys-1, f.Live-min(m.Size(), f.Live)
	}
	if c.Op != record.Delete {
		f.Puts, f.Keys, f.Live = f.Puts+1, f.Keys+1, f.Live+size
	}
}
