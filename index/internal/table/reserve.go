package table

import (
	"runtime"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/stream"
)

// bulkBytes is how much must be written between syncs for the log to get huge
// pages. With less, the unchanged parts of those would be most of a sync.
const bulkBytes = stream.HugePage

func (w *writer) inBulk(end uint64) bool { return end-w.asked >= bulkBytes }

// margin returns how much room to keep after a log that ends there. A restart reads all of it.
func (w *writer) margin(end uint64) uint64 {
	margin := min(max(end/4, 64<<10), 24<<20)
	if w.inBulk(end) {
		return w.view.pageStart(end+margin+stream.HugePage) - end
	}
	return margin
}

// reserveAhead renews the margin without the lock, since on a busy disk that can take
// long. If it fails, the write that needs the room will try again.
func (w *writer) reserveAhead() {
	waitFor(w.flushing) // so that the file is neither cut nor replaced
	defer w.endFlush()
	var v *view
	var from, to uint64
	if w.locked(func(w *writer) error {
		v, from = w.view, w.room
		to = min(w.totals.end+w.margin(w.totals.end), uint64(len(v.log.Bytes)), probe.MaxOffset)
		w.reserving.Lock()
		return nil
	}) != nil {
		return
	}
	runtime.Gosched() // as tasks.yield does, which must not be called with a mutex held
	err := v.file.Reserve(v.span(from, to))
	if w.reserving.Unlock(); err == nil {
		_ = w.locked(func(w *writer) error { w.room = max(w.room, to); return nil })
	}
}

// lackOfRoom returns the error of a reservation, unless waiting may help.
func (w *writer) lackOfRoom(err error) error {
	if j := w.job.Load(); j != nil {
		return mustWait{done: j.done} // either outcome frees one of the two files
	}
	if !ended(w.tidied) {
		return mustWait{done: w.tidied}
	}
	return err
}

// reserve extends the log's room to at least end.
func (w *writer) reserve(end uint64) error {
	v := w.view
	if err := checkLogSize(v.Path, end); err != nil {
		return err
	}
	w.reserving.Lock()
	defer w.reserving.Unlock()
	margin := w.margin(end)
	// On a disk that is nearly full, settle for less than a comfortable margin.
	var room uint64
	for ; ; margin /= 16 {
		room = end + margin
		err := v.file.Reserve(v.span(w.room, room))
		if err == nil {
			break
		} else if margin == 0 {
			return err
		}
	}
	if room > uint64(len(v.log.Bytes)) {
		bigger, err := mapFile(v.file, w.header, w.reader.opts)
		if err != nil {
			return err
		}
		bigger.live = true
		old := retire(v)
		if w.setView(bigger); w.inBackground(old.close) == nil {
			old.close()
		}
	}
	w.room = room
	return nil
}

// advance moves the window in which the log is written, to reach at least end.
func (w *writer) advance(end uint64) {
	v, from := w.view, max(w.ready, w.totals.end)
	advice, to := file.WillWrite, max(end, w.totals.end+128<<10)
	if w.inBulk(end) {
		w.huge = v.pageStart(end + stream.HugePage - 1)
		advice, to = file.WillFill, w.huge
	}
	w.ready = min(to, w.room)
	start, stop := v.span(from, w.ready)
	v.mapping.Advise(advice, start, stop)
}

// leaveBulk follows a Sync of the log up to an offset. If that was small and ended in a
// huge page, the next ones would write the page whole too. Cutting the file splits
// it, whoever has it mapped, provided that nothing has been written since.
func (w *writer) leaveBulk(to uint64) {
	from := w.asked
	w.asked = to
	if to < w.huge && to-from < bulkBytes && to == w.totals.end {
		_ = w.trim() // failing that, the room stays zeros and is reserved again
	}
}

// trim gives up the room after the log.
func (w *writer) trim() error {
	w.room, w.ready, w.huge = w.totals.end, 0, 0
	return w.view.cutLog(w.room)
}

// pageStart rounds an offset in the log down to where a huge page starts.
func (v *view) pageStart(at uint64) uint64 {
	return at - min(at, (v.logOffset+at)%stream.HugePage)
}
