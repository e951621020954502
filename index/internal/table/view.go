package table

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/record"
)

// view is one mapping of a table, and what may be believed of it. It does
// not change once other goroutines can see it.
type view struct {
	mapped.View
	keyMap
	board  *board
	reach  *atomic.Uint32 // how much of a record a lookup prefetches
	header header

	// If live, a writer keeps the slots and the board current. Otherwise the
	// table is as totals say, until the epoch changes.
	live   bool
	totals totals

	// A view in a read-only handle has to notice what writers elsewhere do.
	follows bool
	epoch   uint64
	moving  bool // the file may be replaced with no further notice

	file     *file.File
	mapping  *file.Mapping
	ahead    *file.Mapping // the same bytes for scans, if mapping has no read-ahead
	mirrored *file.Mapping // holds the slots, if the file's cannot be trusted
}

// mapFile maps f, whose header is h.
func mapFile(f *file.File, h header, opts Options) (*view, error) {
	size, err := f.Size()
	if err != nil {
		return nil, err
	}
	if want := h.logOffset() + h.Synced; uint64(size) < want {
		region := "log"
		if uint64(size) < h.logOffset() {
			region = "slots"
		}
		return nil, errs.CutShort(f.Name(), region, uint64(size), want)
	}
	v, err := mapLength(f, h, size, opts)
	if err != nil {
		// Not every system can map what a writer has just cut off.
		if now, sizeErr := f.Size(); sizeErr == nil && now < size {
			return mapFile(f, h, opts)
		}
	}
	return v, err
}

func mapLength(f *file.File, h header, size int64, opts Options) (*view, error) {
	m, err := f.MapGrowing(size)
	if err != nil {
		return nil, err
	}
	v := newView(f, m, h)
	v.check = !opts.SkipChecksums
	if opts.Access.For(size) == mapped.Random {
		if err := v.startRandom(); err != nil {
			return nil, errors.Join(err, m.Close())
		}
	}
	return v, nil
}

func newView(f *file.File, m *file.Mapping, h header) *view {
	data := m.Bytes()
	b := boardOf(data)
	return &view{
		View: mapped.NewView(f.Name(), data),
		keyMap: keyMap{
			slots: cpu.Words(data[slotsOffset:h.logOffset()]), shifts: b.shifts(),
			log:    record.Log{Bytes: data[h.logOffset():], Salt: h.Salt},
			hasher: h.Hasher(0), check: true,
			name: f.Name(), logOffset: h.logOffset(),
		},
		board: b, reach: new(atomic.Uint32), header: h, totals: h.totals(), file: f, mapping: m,
	}
}

// span turns a range of the log into a range of the file.
func (v *view) span(from, to uint64) (int64, int64) {
	return int64(v.logOffset + from), int64(v.logOffset + to)
}

func (v *view) free() error {
	var err error
	for _, m := range [...]*file.Mapping{v.mirrored, v.ahead} {
		if m != nil {
			err = errors.Join(err, m.Revoke())
		}
	}
	return errors.Join(err, v.mapping.Revoke())
}

// unmap is free for a view that no lookup has seen, and gives the addresses back at once.
func (v *view) unmap() (err error) {
	if v.ahead != nil {
		err = v.ahead.Close()
	}
	return errors.Join(err, v.mapping.Close())
}

func (v *view) retire() error { return v.Pins.Retire(v.free) }

// checked returns the view's keyMap with checks on, whatever the options say.
func (v *view) checked() keyMap {
	c := v.keyMap
	c.check = true
	return c
}

// room returns how much log the file has room for.
func (v *view) room() (uint64, error) {
	size, err := v.file.Size()
	return min(uint64(size)-min(uint64(size), v.logOffset), uint64(len(v.log.Bytes))), err
}

// recoverInto replays the whole log of an unclean file into the empty slots of c.
func (v *view) recoverInto(c *keyMap) (t totals, err error) {
	room, err := v.room()
	if err != nil {
		return t, err
	}
	err = c.replay(context.Background(), &t, v.board.synced(&v.header), room)
	return t, err
}

// extent returns the end of the log and the number of keys.
func (v *view) extent() (end, keys uint64) {
	if v.live {
		return v.board.logged().Load(), v.board.keys().Load()
	}
	return v.totals.end, v.totals.keys
}

// settledExtent is extent, and reports whether the two are of one moment. It gives up
// on that soon, since the writer may have stopped halfway through a write.
func (v *view) settledExtent() (end, keys uint64, settled bool) {
	if !v.live {
		return v.totals.end, v.totals.keys, true
	}
	for try := 0; try < 100 && !settled; try++ {
		applied := v.board.applied().Load()
		keys = v.board.keys().Load()
		end = v.board.logged().Load()
		settled = applied == end
	}
	return end, keys, settled
}
