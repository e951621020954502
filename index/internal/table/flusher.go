package table

import "github.com/hashidx/hashidx/index/internal/tablefile"

// flusher makes writes durable: when it is asked to, and when too many are not.
type flusher struct {
	core       *core
	background *background
	space      *logSpace
	pages      *pageCache

	// turn is taken for a sync, and to keep the file from being replaced.
	turn    turn
	durable uint64 // the number of the last write that is
	started bool   // a flush is running in the background
}

func (f *flusher) init(c *core, b *background, s *logSpace, p *pageCache) {
	f.core, f.background, f.space, f.pages, f.turn = c, b, s, p, newTurn()
}

// sync makes every write so far durable.
func (f *flusher) sync() error {
	var upTo uint64
	if err := f.core.locked(func() error { upTo = f.core.writes; return nil }); err != nil {
		return err
	}
	return f.flush(upTo, true)
}

// startIfDue starts a flush in the background if too much is unsynced. It follows each write, and
// each such flush, since the last write may have come during that.
func (f *flusher) startIfDue() {
	c := f.core
	if f.started || c.editor.Totals.End-c.editor.Header.Synced < c.opts.tuning.longestTail {
		return
	}
	upTo := c.writes
	f.started = f.background.run(func() {
		f.background.waitFor(f.turn)
		f.space.extendAhead()
		f.turn.end()
		_ = f.flush(upTo, false) // a failure stops the writer
		_ = c.locked(func() error { f.started = false; f.startIfDue(); return nil })
	}) != nil
}

// flush makes the writes durable, up to the given one at least, and the file with them. forCaller says whether the
// caller of the library wants that.
func (f *flusher) flush(upTo uint64, forCaller bool) error {
	f.background.waitFor(f.turn)
	defer f.turn.end()
	c := f.core

	c.mu.Lock()
	if err := c.secure(); err != nil || f.durable >= upTo {
		c.mu.Unlock()
		return err
	}
	if c.state >= failed {
		defer c.mu.Unlock()
		return c.refusal()
	}
	v, from, to, writes := c.editor.View, c.editor.Header.Synced, c.editor.Totals.End, c.writes
	p := v.Pins.Acquire()
	c.mu.Unlock()

	if !forCaller {
		f.background.yield()
	}
	err := v.Run(p, func(v *tablefile.View) error { return v.SyncLog(from, to) })
	if !forCaller {
		f.background.yield()
	}

	return c.locked(func() error {
		if err != nil {
			return c.fail(err)
		}
		f.durable = writes
		if c.editor.MarkSynced(to); forCaller {
			f.pages.pause()
		}
		return nil
	})
}
