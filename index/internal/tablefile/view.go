package tablefile

import (
	"errors"
	"runtime/debug"
	"sync/atomic"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/pin"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/stream"
	"github.com/hashidx/hashidx/internal/intercept"
)

// Options say how a file is read.
type Options struct {
	SkipChecksums bool
	Access        mapped.Access

	// Only tests set these; see the constants of the same names.
	ShortLog, DigestPart uint64
}

// View is one mapping of a table, and what may be believed of it. It does
// not change once other goroutines can see it.
type View struct {
	mapped.View
	KeyMap
	Board    *Board
	forecast *forecast
	Header   Header

	// If Live, a writer keeps the slots and the board current. Otherwise the
	// table is as totals say, until the epoch changes.
	Live   bool
	totals Totals

	// A view in a read-only handle has to notice what writers elsewhere do.
	Follows bool
	epoch   uint64
	moving  bool // the file may be replaced with no further notice

	opts     Options
	noQuick  bool // a test wants the general code
	File     *file.File
	Mapping  *file.Mapping
	ahead    *file.Mapping // the same bytes for scans, if Mapping has no read-ahead
	mirrored *file.Mapping // holds the slots, if the table is unclean and has no writer
}

// ErrStale means that a read must start again on a newer view.
var ErrStale = errors.New("stale view")

// Current points to the view that new reads are to use, or is nil if there is to be none.
type Current struct{ atomic.Pointer[View] }

// Confirm returns err, the outcome of a read from v, or ErrStale if the read
// must be done again on a newer view. A read that Close overtook does not count:
// the next writer may have been rebuilding the slots under it.
func (c *Current) Confirm(v *View, err error) error {
	now := c.Load()
	if now == nil || v.Follows && v.Outdated() || err != nil && (now != v || v.Follows && v.Outgrown()) {
		return ErrStale
	}
	return err
}

// Map maps f, whose header is h.
func Map(f *file.File, h Header, opts Options) (*View, error) {
	size, err := f.Size()
	if err != nil {
		return nil, err
	}
	if want := h.LogOffset() + h.Synced; uint64(size) < want {
		region := "log"
		if uint64(size) < h.LogOffset() {
			region = "slots"
		}
		return nil, errs.CutShort(f.Name(), region, uint64(size), want)
	}
	m, err := f.MapGrowing(size)
	if err != nil {
		// Not every system can map what a writer has just cut off.
		if now, sizeErr := f.Size(); sizeErr == nil && now < size {
			return Map(f, h, opts)
		}
		return nil, err
	}
	v := NewView(f, m, h)
	v.opts, v.check = opts, !opts.SkipChecksums
	if opts.Access.For(size) == mapped.Random {
		if err := v.startRandom(); err != nil {
			return nil, errors.Join(err, m.Close())
		}
	}
	return v, nil
}

// NewView returns a view of a mapping that has at least the slots.
func NewView(f *file.File, m *file.Mapping, h Header) *View {
	data, system := m.Bytes(), intercept.Of(f.Place())
	b := boardOf(data)
	return &View{
		View: mapped.NewView(f.Name(), data),
		KeyMap: KeyMap{
			Slots: cpu.Words(data[SlotsOffset:h.LogOffset()]), shifts: b.shifts(),
			Log:    record.Log{Bytes: data[h.LogOffset():], Salt: h.Salt},
			Hasher: h.Hasher(0).On(system), check: true,
			name: f.Name(), LogOffset: h.LogOffset(), clock: system.Now,
		},
		Board: b, forecast: new(forecast), Header: h, totals: h.totals(),
		noQuick: system.PlainLookups, File: f, Mapping: m,
	}
}

// Run calls fn under a guard, and then releases the pin.
func (v *View) Run(p *pin.Pin, fn func(v *View) error) (err error) {
	defer v.Leave(p, debug.SetPanicOnFault(true), &err)
	return fn(v)
}

// Span turns a range of the log into a range of the file.
func (v *View) Span(from, to uint64) (int64, int64) {
	return int64(v.LogOffset + from), int64(v.LogOffset + to)
}

// HugePageStart rounds an offset in the log down to where a huge page starts.
func (v *View) HugePageStart(at uint64) uint64 {
	return at - min(at, (v.LogOffset+at)%stream.HugePage)
}

// Retire frees the mappings once no call holds a pin.
func (v *View) Retire() error { return v.Pins.Retire(v.free) }

func (v *View) free() error {
	var err error
	for _, m := range [...]*file.Mapping{v.mirrored, v.ahead} {
		if m != nil {
			err = errors.Join(err, m.Revoke())
		}
	}
	return errors.Join(err, v.Mapping.Revoke())
}

// Unmap is Retire for a view that no lookup has seen, and gives the addresses back at once.
func (v *View) Unmap() (err error) {
	if v.ahead != nil {
		err = v.ahead.Close()
	}
	return errors.Join(err, v.Mapping.Close())
}

// checked returns the view's KeyMap with checks on, whatever the options say.
func (v *View) checked() KeyMap {
	c := v.KeyMap
	c.check = true
	return c
}

// room returns how much log the file has room for.
func (v *View) room() (uint64, error) {
	size, err := v.File.Size()
	return min(uint64(size)-min(uint64(size), v.LogOffset), uint64(len(v.Log.Bytes))), err
}

// Extent returns the end of the log and the number of keys.
func (v *View) Extent() (end, keys uint64) {
	if v.Live {
		return v.Board.logged().Load(), v.Board.keys().Load()
	}
	return v.totals.End, v.totals.Keys
}

// Synced returns how far the log is known to be durable.
func (v *View) Synced() uint64 { return v.Board.synced(&v.Header) }

// Progress returns the totals, and how far the log is durable. Beside a writer they may be of
// slightly different moments.
func (v *View) Progress() (t Totals, synced uint64) {
	synced, t.Dead = v.Synced(), v.totals.Dead
	if v.Live {
		t.Dead = v.Board.dead()
	}
	t.End, t.Keys = v.Extent()
	t.Dead = min(t.Dead, t.End)
	return t, min(synced, t.End)
}

// settledExtent is Extent, and reports whether the two are of one moment. It gives up
// on that soon, since the writer may have stopped halfway through a write.
func (v *View) settledExtent() (end, keys uint64, settled bool) {
	if !v.Live {
		return v.totals.End, v.totals.Keys, true
	}
	for try := 0; try < 100 && !settled; try++ {
		applied := v.Board.applied().Load()
		keys = v.Board.keys().Load()
		end = v.Board.logged().Load()
		settled = applied == end
	}
	return end, keys, settled
}
