package index

// Info describes an index at little cost, where [Stats] reads all of it. It suits a
// metrics endpoint, and encodes as JSON. While a table is being written, the fields may
// come from slightly different moments.
type Info struct {
	Kind          Kind
	FormatVersion int
	Keys          int64 // including expired keys that a writer has not yet removed
	FileBytes     int64

	// These are zero for a static index.
	Capacity      int64
	LogBytes      int64 // dead records included
	DeadBytes     int64 // what compaction would free
	UnsyncedBytes int64 // of the log, which a power cut might lose

	// These describe this handle's growth and compaction, so they are zero if it is read-only.
	Rewriting      bool
	Progress       float64 // of the rewrite under way, from 0 to 1; an estimate
	Rewrites       int64   // that have succeeded
	FailedRewrites int64
	// LastError says why the handle refuses writes, or else why the last rewrite failed or could not start.
	// It is empty if neither is so.
	LastError string
}

// Info takes constant time.
func (s *Static) Info() (Info, error) {
	i, err := s.inner.Info()
	if err != nil {
		return Info{}, err
	}
	return Info{Kind: KindStatic, FormatVersion: int(i.Version), Keys: i.Keys, FileBytes: i.FileBytes}, nil
}

// Info takes constant time, and waits for no write. Like any read, it may first have to
// rebuild the slots of a read-only handle; see [OpenTable].
func (t *Table) Info() (Info, error) {
	i, err := t.inner.Info()
	if err != nil {
		return Info{}, err
	}
	info := Info{
		Kind: KindTable, FormatVersion: int(i.Version), Keys: i.Keys, FileBytes: i.FileBytes,
		Capacity: i.Capacity, LogBytes: i.LogBytes, DeadBytes: i.DeadBytes, UnsyncedBytes: i.UnsyncedBytes,
		Rewriting: i.Rewriting, Progress: i.Progress, Rewrites: i.Rewrites, FailedRewrites: i.FailedRewrites,
	}
	if i.LastError != nil {
		info.LastError = i.LastError.Error()
	}
	return info, nil
}
