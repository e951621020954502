package table

import (
	"cmp"
	"fmt"
	"runtime/debug"
	"slices"
	"sync/atomic"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/pin"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// state is where a writer is in its life. It only moves down this list, except that each write
// goes from writing to midWrite and back.
type state uint8

const (
	// inherited: the file was found at its path, and nothing says that it is on the disk.
	inherited state = iota
	// resting: the file is clean and durable.
	resting
	// writing: the file is durably marked unclean, and readers follow the board.
	writing
	// midWrite: the log and the slots may disagree. To give up the lock now is to fail.
	midWrite
	// failed: the file may not be what the writer thinks it is. Reads go on, and writes are refused.
	failed
	// closed: there is no view.
	closed
)

// core is the part of a writer that all the others use: the file, under its lock.
type core struct {
	*reader   // for its lock, its options and its view
	editor    *tablefile.Editor
	state     state
	deadlines *deadlines // of the editor's file
	// cause says why the writer has failed, or has closed itself without a sync. Info reads
	// it without the lock.
	cause atomic.Pointer[error]
	// writes numbers the writes across files, so that a flush can tell whose it covers.
	writes uint64
	// mapped has the pins of each view that may still be mapped.
	mapped []*pin.Count
}

// locked runs fn with the writer to itself, guarded, if it still takes writes.
func (c *core) locked(fn func() error) (err error) {
	c.mu.Lock()
	defer c.unlock(&err)
	if c.state >= failed {
		return c.refusal()
	}
	defer c.editor.View.Guard(debug.SetPanicOnFault(true), &err)
	return fn()
}

func (c *core) unlock(err *error) {
	if c.state == midWrite {
		_ = c.fail(*err) // it is on its way to the caller
	}
	c.mu.Unlock()
}

// refusal returns why a writer that has failed or is closed takes no writes.
func (c *core) refusal() error { return cmp.Or(c.failure(), errs.ErrClosed) }

func (c *core) failure() error {
	if cause := c.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// fail makes the handle refuse writes, and returns err.
func (c *core) fail(err error) error {
	if c.state < failed {
		c.state = failed
		c.cause.Store(new(fmt.Errorf("writes are refused until the table is reopened, after: %w", err)))
	}
	return err
}

// secure makes an inherited file durable. It comes before the first write or sync, and not
// on opening, since a fresh copy can take long.
func (c *core) secure() error {
	if c.state != inherited {
		return nil
	}
	if err := c.editor.SyncInherited(); err != nil {
		return c.fail(err)
	}
	c.state = resting
	return nil
}

// begin durably marks a clean file unclean, before its first change.
func (c *core) begin() error {
	if c.state >= writing {
		return nil
	}
	if err := c.secure(); err != nil {
		return err
	}
	if err := c.editor.MarkUnclean(); err != nil {
		return c.fail(err)
	}
	c.editor.StartTerm()
	c.goLive()
	return nil
}

// goLive tells readers, here and then elsewhere, to follow the board of a new term.
func (c *core) goLive() {
	c.state = writing
	c.current.Store(c.editor.View)
	c.editor.View.Board.Alert()
}

// upgrade durably moves the file to a format version, unless it has that already.
func (c *core) upgrade(version uint32) error {
	if c.editor.Header.Version >= version {
		return nil
	}
	if err := c.editor.Upgrade(version); err != nil {
		return c.fail(err)
	}
	c.editor.StartTerm()
	c.goLive()
	return nil
}

// expiredBy returns the time if some key may have expired, and otherwise zero.
func (c *core) expiredBy(now *tablefile.Moment) record.Deadline {
	if earliest := c.deadlines.earliest(); earliest != record.Never && earliest <= c.editor.View.Now(now) {
		return c.editor.View.Now(now)
	}
	return 0
}

// show gives the handle's reads the editor's view, which is of a new mapping.
func (c *core) show() {
	v := c.editor.View
	c.file = v.File
	c.install(v)
	// Last, so as not to keep the view just freed, and its addresses with it.
	c.mapped = append(slices.DeleteFunc(c.mapped, (*pin.Count).Freed), v.Pins)
}

// leftView is a view that the writer has left, kept until there is time to unmap it. That is
// slow, and so is freeing the blocks of a file, so no write and no read should be left with it.
type leftView struct {
	view *tablefile.View
	pin  *pin.Pin   // nil if the view has gone already
	file *file.File // if that has been replaced too
}

// leave comes before the writer moves on from v.
func leave(v *tablefile.View) *leftView { return &leftView{view: v, pin: v.TryPin()} }

func (l *leftView) close() {
	if l.pin != nil {
		l.view.Pins.Release(l.pin)
	}
	if l.file != nil {
		_ = l.file.Close() // it has no name, and all of it is in the new file
	}
}
