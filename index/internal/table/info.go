package table

import "sync/atomic"

// Info is what is known of a table without reading it, as package index describes it.
type Info struct {
	Version                            uint32
	Keys, FileBytes, Capacity          int64
	LogBytes, DeadBytes, UnsyncedBytes int64

	Rewriting                bool
	Progress                 float64
	Rewrites, FailedRewrites int64
	LastError                error
}

// history is what has come of a writer's jobs. Info reads it without the lock.
type history struct {
	rewrites, failures atomic.Int64
	lastError          atomic.Pointer[error]
	refusal            atomic.Pointer[error] // why the writer has failed
}

func (h *history) succeeded() {
	h.rewrites.Add(1)
	h.lastError.Store(nil)
}

func (h *history) failed(err error) {
	h.failures.Add(1)
	h.lastError.Store(&err)
}

// Info reads the board, so it waits for no write.
func (t *Table) Info() (info Info, err error) {
	err = t.use(func(v *view) error {
		size, err := v.file.Size()
		synced, dead := v.board.synced(&v.header), v.totals.dead
		if v.live {
			dead = v.board.dead()
		}
		end, keys := v.extent()
		info = Info{
			Version: v.header.Version, Keys: int64(keys), FileBytes: size, Capacity: int64(v.header.Capacity),
			LogBytes: int64(end), DeadBytes: int64(min(dead, end)), UnsyncedBytes: int64(end - min(synced, end)),
		}
		return t.confirm(v, err)
	})
	if err != nil {
		return Info{}, err
	}
	if t.writer != nil {
		t.writer.describeJobs(&info)
	}
	return info, nil
}

func (w *writer) describeJobs(info *Info) {
	if j := w.job.Load(); j != nil {
		info.Rewriting = true
		info.Progress = min(float64(j.pace.done.Load())/float64(j.pace.total(uint64(info.LogBytes))), 1)
	}
	h := &w.history
	info.Rewrites, info.FailedRewrites = h.rewrites.Load(), h.failures.Load()
	if err := h.refusal.Load(); err != nil {
		info.LastError = *err
	} else if err := h.lastError.Load(); err != nil {
		info.LastError = *err
	}
}
