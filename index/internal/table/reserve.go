package table

import (
	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/stream"
)

// bulkBytes is how much must be written between syncs for the log to get huge
// pages. With less, the unchanged parts of those would be most of a sync.
const bulkBytes = stream.HugePage

func (w *writer) inBulk(end uint64) bool { return end-w.asked >= bulkBytes }

// reserve extends the log's room to at least end.
func (w *writer) reserve(end uint64) error {
	v := w.view
	if err := checkLogSize(v.Path, end); err != nil {
		return err
	}
	margin := min(max(end/4, 64<<10), 16<<20) // a restart reads it all
	if w.inBulk(end) {
		margin = v.pageStart(end+margin+stream.HugePage) - end
	}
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
		if w.setView(bigger); !w.inBackground(old.close) {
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
