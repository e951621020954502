package table

import (
	"cmp"
	"fmt"
	"math"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// unlimited is more bytes than any disk has, and can still be added to.
const unlimited = math.MaxInt64

// budget knows how many bytes the table may take: what its disk has, or what MaxBytes allows.
//
// Under MaxBytes the file and a compacted copy of it always fit side by side. A put is admitted only
// if they still will, and a delete adds less to the file than it takes from the copy. So the table can
// always be compacted, and no delete need be refused.
type budget struct {
	core     *core
	most     uint64 // MaxBytes, in whole blocks and less the file system's own records
	exceeded bool   // see bound

	// These are as last measured.
	held       uint64 // by the file
	disk       uint64 // that, and the free space
	privileged uint64 // free space that only root may take

	scratch uint64 // in the temporary files of loads
	// logLimit is how far the log may reach before the job under way ends. Only jobRunner sets it.
	logLimit uint64
}

func (b *budget) init(c *core) {
	b.core, b.most, b.disk, b.logLimit = c, usable(c.opts.MaxBytes), unlimited, unlimited
}

func usable(maxBytes uint64) uint64 {
	if maxBytes == 0 {
		return unlimited
	}
	return less((maxBytes-maxBytes>>16)/tablefile.BlockSize, 1) * tablefile.BlockSize
}

// checkNew refuses a new table that could not take a put.
func checkNew(path string, opts *Options) error {
	b := budget{most: usable(opts.MaxBytes)}
	if size := copySize(cmp.Or(opts.Capacity, tablefile.FirstCapacity), 0); size > b.mostLive() {
		return errs.Named(path, fmt.Errorf("%w: MaxBytes is %d, and a table of this capacity needs %d", errs.ErrFull, opts.MaxBytes, boundFor(size)))
	}
	return nil
}

func (b *budget) bounded() bool { return b.most != unlimited }

// measure asks the system. If that does not answer, the disk itself will refuse what does not fit.
func (b *budget) measure() {
	s, err := b.core.editor.View.File.Space()
	if err != nil {
		s = file.Space{Held: int64(b.used()), Available: unlimited}
	}
	b.held, b.privileged = uint64(s.Held), uint64(s.Privileged)
	b.disk = min(b.held+uint64(s.Available), unlimited)
}

// used returns the bytes of the file up to the end of its log.
func (b *budget) used() uint64 { return b.core.editor.View.LogOffset + b.core.editor.Totals.End }

// bound returns what MaxBytes leaves for the file and a draft. A table that exceeds it could never
// shrink under it, so such a table is not held to it until the file and a copy both fit.
func (b *budget) bound() uint64 {
	if e := b.core.editor; b.used() > b.most {
		b.exceeded = true
	} else if b.exceeded {
		b.exceeded = b.used()+copySize(e.Header.Capacity, e.Totals.Live()) > b.most
	}
	if b.exceeded {
		return unlimited
	}
	return less(b.most, b.scratch)
}

// ceiling returns the most that the file may take now, if the disk has it.
func (b *budget) ceiling() uint64 { return min(b.bound(), b.core.editor.View.LogOffset+b.logLimit) }

// room returns what is left for a draft, the reserve included. What only root may take is left
// out, so that compaction starts early enough for anyone.
func (b *budget) room() uint64 { return less(min(b.disk, b.bound()), b.used()) }

// utmost is room, with what only root may take.
func (b *budget) utmost() uint64 { return less(min(b.disk+b.privileged, b.bound()), b.used()) }

// mostLive returns the most that live records and slots may take under MaxBytes. At a half, every
// overwrite would need a compaction.
func (b *budget) mostLive() uint64 { return b.most / 12 * 5 }

// boundFor is the inverse of mostLive, rounded up.
func boundFor(live uint64) uint64 { return live/5*12 + live>>12 + 3*tablefile.BlockSize }

// reserve returns what a file of some size keeps from puts, for deletes and the next compaction.
func (b *budget) reserve(size uint64) uint64 {
	if b.core.opts.NoAutoCompact {
		return 0
	}
	return size/8 + lastResort + 2*tablefile.BlockSize
}

// lastResort is the part of the reserve that deletes leave too: enough to clear a table that grows.
const lastResort = 6 * tablefile.BlockSize

// copySize returns the disk that a compacted table takes, with a little for the file system's own records.
func copySize(capacity, live uint64) uint64 {
	size := tablefile.EmptySize(capacity) + live
	return size + size>>16 + 3*tablefile.BlockSize
}

// errNoRoom returns the error for a draft of some size that does not fit.
func (b *budget) errNoRoom(size uint64) error {
	if need := b.used() + size; need > b.bound() {
		return b.errBound(need + b.scratch)
	}
	return b.errNoSpace(size - b.utmost())
}

// errLive returns the error for live records and slots that pass mostLive.
func (b *budget) errLive(size uint64) error { return b.errBound(boundFor(size)) }

func (b *budget) errBound(need uint64) error {
	return errs.Named(b.core.editor.View.Path,
		fmt.Errorf("%w: MaxBytes is %d, and this needs %d; delete keys, or raise it", errs.ErrFull, b.core.opts.MaxBytes, need+b.core.opts.MaxBytes-b.most))
}

func (b *budget) errNoSpace(lacking uint64) error {
	return errs.Named(b.core.editor.View.Path, fmt.Errorf("%w: free %d bytes on its disk", file.ErrNoSpace, lacking))
}

// less returns a - b, or zero.
func less(a, b uint64) uint64 { return a - min(a, b) }
