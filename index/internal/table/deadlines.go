package table

import (
	"container/heap"

	"github.com/hashidx/hashidx/index/internal/record"
)

// span is a range of whole records in the log, none of which expires before due.
type span struct {
	due      record.Deadline
	from, to uint64
}

// spanSize is about the most log that is read to find one expired key.
const spanSize = 64 << 10

// deadlines says where in one file's log to look for expired keys. It takes 24 bytes for each span
// that has a deadline, and nothing for each key.
type deadlines struct {
	spans spanHeap
	open  span            // is still being added to; empty if from equals to
	taken record.Deadline // of the span that the reaper has, if any
}

func newDeadlines() *deadlines {
	return &deadlines{open: span{due: record.Never}, taken: record.Never}
}

// note adds a range that has a deadline, and reports whether that has started a span.
func (d *deadlines) note(s span) bool {
	from, to := min(s.from, d.open.from), max(s.to, d.open.to)
	switch {
	case d.open.from == d.open.to:
		d.open = s
	case to-from <= spanSize:
		d.open = span{min(s.due, d.open.due), from, to}
		return false
	case s.from < d.open.from:
		heap.Push(&d.spans, s)
	default:
		heap.Push(&d.spans, d.open)
		d.open = s
	}
	return true
}

// earliest returns a time before which nothing expires.
func (d *deadlines) earliest() record.Deadline {
	due := min(d.open.due, d.taken)
	if len(d.spans) > 0 {
		due = min(due, d.spans[0].due)
	}
	return due
}

// take removes a span that is due. It still counts for earliest, until giveBack.
func (d *deadlines) take(now record.Deadline) (s span, ok bool) {
	switch {
	case len(d.spans) > 0 && d.spans[0].due <= now:
		s = d.spans[0]
		heap.Pop(&d.spans)
	case d.open.due <= now:
		s, d.open = d.open, span{due: record.Never}
	default:
		return span{}, false
	}
	d.taken = s.due
	return s, true
}

// giveBack takes what is left of the span that was taken.
func (d *deadlines) giveBack(left ...span) {
	d.taken = record.Never
	for _, s := range left {
		if s.from < s.to {
			d.note(s)
		}
	}
}

// spanHeap implements heap.Interface, with the earliest span first.
type spanHeap []span

func (h spanHeap) Len() int           { return len(h) }
func (h spanHeap) Less(i, j int) bool { return h[i].due < h[j].due }
func (h spanHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *spanHeap) Push(s any)        { *h = append(*h, s.(span)) }
func (h *spanHeap) Pop() any          { *h = (*h)[:len(*h)-1]; return nil }
