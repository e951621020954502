package draft

import (
	"context"
	"errors"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/tablefile"
	"github.com/hashidx/hashidx/internal/intercept"
)

// This file has the drafts that are written in one go, and end clean.

// Build publishes a table of the given number of pairs.
func Build(at file.Place, s tablefile.Settings, keys uint64, pairs mapped.Source) error {
	if s.Capacity == 0 {
		s.Capacity, s.AutoGrow = tablefile.FirstCapacity, true
	}
	if keys > s.Capacity && !s.AutoGrow {
		return tablefile.ErrFull(at.Name(), keys, s.Capacity)
	}
	if keys > s.Capacity { // with room, or the first new key would wait for it to grow
		s.Capacity = min(keys+keys/2, tablefile.MaxCapacity)
	}
	return Write(at, s, func(add func(record.Record) error) error {
		var buf []byte
		return pairs(func(key, value []byte) error {
			buf = record.Append(buf[:0], record.Put, key, value)
			return add(record.Parse(buf))
		})
	})
}

// Salvage publishes a table of the records that can still be trusted in f, which m maps.
func Salvage(ctx context.Context, f *file.File, m *file.Mapping, dst string, result *report.Salvage) error {
	at := intercept.With(file.At(dst), intercept.Of(f.Place()))
	return tablefile.Salvage(ctx, f, m, result, func(s tablefile.Settings, records record.Source) error { return Write(at, s, records) })
}

// Write publishes a table of the records.
func Write(at file.Place, s tablefile.Settings, records record.Source) error {
	f, _, err := writeClean(at, s, records)
	if err != nil {
		return err
	}
	return Publish(f)
}

// Create publishes an empty table where there is no file yet, and returns it locked and mapped.
func Create(at file.Place, s tablefile.Settings, opts tablefile.Options) (*tablefile.View, error) {
	f, h, err := writeClean(at, s, nil)
	if err != nil {
		return nil, err
	}
	// First all that may fail but the rename, so that no error leaves a table behind.
	var v *tablefile.View
	if err = f.Sync(); err == nil {
		err = f.Announce()
	}
	if err == nil {
		v, err = tablefile.Map(f, h, opts)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	if err = f.PublishNew(); err == nil {
		err = f.SyncDir()
	}
	if err != nil {
		return nil, errors.Join(err, v.Unmap(), f.Close())
	}
	return v, nil
}

// writeClean returns a temporary file that holds a clean table, and its header.
func writeClean(at file.Place, s tablefile.Settings, records record.Source) (*file.File, tablefile.Header, error) {
	d, err := New(at, s, records, Options{})
	if err != nil {
		return nil, tablefile.Header{}, err
	}
	v := d.editor.View
	if err = errors.Join(v.Mapping.Flush(), v.Unmap()); err == nil {
		err = d.editor.WriteHeaders(true)
	}
	if err != nil {
		return nil, tablefile.Header{}, errors.Join(err, d.File.Close())
	}
	return d.File, d.editor.Header, nil
}
