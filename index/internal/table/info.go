package table

import (
	"cmp"

	"github.com/hashidx/hashidx/index/internal/tablefile"
)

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

// Info reads the board, so it waits for no write.
func (t *Table) Info() (info Info, err error) {
	err = t.use(func(v *tablefile.View) error {
		size, err := v.File.Size()
		totals, synced := v.Progress()
		info = Info{
			Version: v.Header.Version, Keys: int64(totals.Keys), FileBytes: size, Capacity: int64(v.Header.Capacity),
			LogBytes: int64(totals.End), DeadBytes: int64(totals.Dead), UnsyncedBytes: int64(totals.End - synced),
		}
		return t.current.Confirm(v, err)
	})
	if err != nil {
		return Info{}, err
	}
	if w := t.writer; w != nil {
		w.jobs.describe(&info)
		info.LastError = cmp.Or(w.core.failure(), info.LastError)
	}
	return info, nil
}
