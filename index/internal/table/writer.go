package table

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// writer joins the parts that the package comment lists. This file opens and closes it, and
// write.go takes a write through the parts.
type writer struct {
	core       core
	background background
	budget     budget
	pages      pageCache
	space      logSpace
	flusher    flusher
	jobs       jobRunner
	reaper     reaper

	reaperBehind bool // the write under way is to help it
}

func newWriter(r *reader, v *tablefile.View, s state) *writer {
	w := &writer{core: core{reader: r, editor: tablefile.NewEditor(v), state: s, deadlines: newDeadlines()}}
	c, b := &w.core, &w.background
	b.scheduler, b.core = r.opts.tuning.scheduler, c
	w.budget.init(c)
	w.pages.init(c, b)
	w.space.init(c, b, &w.budget, &w.pages)
	w.flusher.init(c, b, &w.space, &w.pages)
	w.jobs.init(c, b, &w.budget, &w.space, &w.flusher)
	w.reaper.init(w)
	w.core.show()
	return w
}

// open readies the writer of a table that it did not create.
func (w *writer) open() error {
	c, stored := &w.core, true
	err := c.locked(func() (err error) {
		if c.editor.Header.Clean {
			err = c.file.Announce()
		} else {
			stored, err = w.recover()
		}
		if err == nil {
			w.jobs.overdue = w.jobs.growthDue() || w.jobs.compactionDue()
		}
		return err
	})
	if err == nil && !stored {
		// Writing the records again would not do: on ext4, blocks whose first write
		// failed can go on reading as zeros from the disk.
		if err = w.resize(context.Background(), 0); err != nil {
			return errs.Named(c.file.Name(), fmt.Errorf(
				"the disk failed to store the last writes, so the table must be copied, here or by a backup, before it takes more: %w", err))
		}
	}
	if err != nil {
		return err
	}
	// Only now may anything write to the table unasked.
	err = c.locked(func() error { w.reaper.survey(); w.jobs.startIfDue(false); return nil })
	// Time enough to remove the names of a dead writer's files. Close waits for the rest.
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	defer w.background.after(10*time.Millisecond, cancel)()
	_ = w.background.await(ctx, w.space.tidied)
	return err
}

// resize runs a job on the calling goroutine. A capacity of zero stays as it is.
func (w *writer) resize(ctx context.Context, capacity uint64) error {
	_, err := w.jobs.runNow(ctx, func() request { return request{capacity: cmp.Or(capacity, w.core.editor.Header.Capacity)} })
	return err
}

// recover takes over an unclean table, and reports whether the disk has all of its log.
func (w *writer) recover() (stored bool, err error) {
	c := &w.core
	if stored, err = c.editor.Recover(); err == nil {
		err = c.secure()
	}
	if err != nil {
		return false, err
	}
	c.writes++ // what the last writer left may not be durable yet
	c.editor.StartTerm()
	if err := c.file.Announce(); err != nil {
		return false, err
	}
	c.goLive()
	w.space.reset()
	if w.space.tidy(); !stored {
		return false, nil
	}
	// Past the log there may be holes, in a copy of the file, or blocks whose write
	// failed. Only now, since a reader that is replaying it may fault, and tries
	// again only if the epoch has changed.
	return true, w.space.trim()
}

// endBackground returns once no job or task is left, and none can start. Unless
// it is patient, it cancels even a job that would outlast Close.
func (w *writer) endBackground(patient bool) {
	w.core.mu.Lock()
	running := w.background.stop()
	if j := w.jobs.running.Load(); j != nil {
		if running = append(running, j.done); !patient || !j.outlastsClose {
			j.cancel()
		}
	}
	w.core.mu.Unlock()
	for _, done := range running {
		w.background.waitFor(done)
	}
}

// close marks the file clean, unless the writer has failed, and lets go of it.
func (w *writer) close() (err error) {
	w.endBackground(true)
	w.jobs.finishAtClose()
	w.endBackground(true) // another Close may be doing that
	w.background.waitFor(w.flusher.turn)
	defer w.flusher.turn.end()
	c := &w.core
	c.mu.Lock()
	defer c.mu.Unlock()

	err = c.failure()
	if v := c.current.Swap(nil); v != nil {
		wasWriting := c.state == writing
		if err == nil {
			err = v.Guarded(w.finish)
		}
		if err = errors.Join(err, v.Retire()); err == nil && wasWriting {
			err = w.space.close()
		}
		err = errors.Join(err, c.file.Close())
	}
	// The caller may keep the handle, which must not keep the addresses.
	c.state, c.editor, c.mapped = closed, nil, nil
	c.cause.Store(nil)
	return err
}

// finish leaves the file clean and durable.
func (w *writer) finish() error {
	c, e := &w.core, w.core.editor
	if c.state != writing {
		return c.secure()
	}
	// The log first: only once it is durable may the board say so.
	if err := e.View.SyncLog(e.Header.Synced, e.Totals.End); err != nil {
		return err
	}
	w.flusher.durable = c.writes
	e.MarkSynced(e.Totals.End)
	return e.MarkClean()
}
