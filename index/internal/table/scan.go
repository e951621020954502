package table

import (
	"context"
	"iter"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// snapshot takes a snapshot of the keys that are present, which the caller releases.
func (t *reader) snapshot(ctx context.Context) (s *tablefile.Snapshot, err error) {
	err = t.use(func(v *tablefile.View) (err error) {
		if s, err = v.Snapshot(ctx, &t.current); err == nil && !file.ReplacesOpenFiles { // see open_files.go
			if err = s.Detach(); err != nil {
				s.Release()
			}
		}
		return t.confirmFailure(v, err)
	})
	if err == nil {
		s.HideExpired()
	}
	return s, err
}

// confirmFailure is Confirm for a scan. One that succeeds counts even if the view is stale by
// then, or a busy table would never let one end.
func (t *reader) confirmFailure(v *tablefile.View, err error) error {
	if err == nil {
		return nil
	}
	return t.current.Confirm(v, err)
}

// All implements index.Reader.
func (t *reader) All() iter.Seq2[mapped.Entry, error] { return t.entries(false) }

// Records is All for whole records.
func (t *reader) Records() iter.Seq2[record.Record, error] {
	return func(yield func(record.Record, error) bool) {
		t.entries(true)(func(e mapped.Entry, err error) bool { return yield(record.Parse(e.Value), err) })
	}
}

// entries yields copies of the keys and values, or else of whole records as values.
func (t *reader) entries(whole bool) iter.Seq2[mapped.Entry, error] {
	return func(yield func(mapped.Entry, error) bool) {
		s, err := t.snapshot(context.Background())
		if err != nil {
			yield(mapped.Entry{}, err)
			return
		}
		defer s.Release()
		next := s.Scan()
		s.View.Entries(func(e *mapped.Entry) (bool, error) {
			r, err := next()
			if e.Key, e.Value = r.Key(), r.Value(); whole {
				e.Key, e.Value = nil, r.Bytes
			}
			return r.Op != record.None, err
		}, yield)
	}
}

// Stats implements index.Reader.
func (t *reader) Stats() (stats report.Stats[tablefile.Stats], err error) {
	err = t.use(func(v *tablefile.View) error {
		s, err := v.Snapshot(context.Background(), &t.current)
		if err == nil {
			defer s.Release()
			err = s.Stats(&stats)
		}
		return t.confirmFailure(v, err)
	})
	return stats, err
}

// Verify implements index.Reader.
func (t *reader) Verify(ctx context.Context) error {
	return t.use(func(v *tablefile.View) error {
		if err := t.current.Confirm(v, nil); err != nil {
			return err
		}
		return t.confirmFailure(v, v.Verify(ctx))
	})
}
