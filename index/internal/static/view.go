package static

import (
	"bytes"
	"cmp"
	"context"
	"errors"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

// view is one open static file. A handle moves to a new one on Reload.
type view struct {
	body
	streak streak

	scanner *view      // the same file with read-ahead, if this has none
	file    *file.File // nil unless the view has mapped it
	mapping *file.Mapping
}

// mapFile takes over f, and closes it on failure.
func mapFile(f *file.File, opts Options) (*view, error) {
	v, err := mapView(f, opts)
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return v, nil
}

func mapView(f *file.File, opts Options) (*view, error) {
	m, err := mapped.Whole(f)
	if err != nil {
		return nil, err
	}
	v := &view{body: body{View: mapped.NewView(f.Name(), m.Bytes())}, file: f, mapping: m}
	access := opts.Access.For(int64(len(v.Data)))
	if err = access.Apply(&v.View, m, int64(len(v.Data))); err == nil {
		err = v.open(opts)
	}
	if err == nil && access == mapped.Random {
		err = v.startRandom(opts)
	}
	if err != nil {
		return nil, errors.Join(err, v.unmap())
	}
	return v, nil
}

func (v *view) unmap() error {
	if v.scanner != nil {
		return errors.Join(v.mapping.Revoke(), v.scanner.mapping.Close())
	}
	return v.mapping.Revoke()
}

func (v *view) free() error {
	if v.reader != nil {
		v.reader.Close()
	}
	if v.file == nil {
		return nil
	}
	return errors.Join(v.unmap(), v.file.Close())
}

// forScan returns the view that reads the whole file best. It is valid while v is.
func (v *view) forScan(ctx context.Context) *view {
	if v.reader != nil {
		// Shared values are met in no order, so all must stay, in the routes' part of the budget.
		return v.through(v.reader.With(ctx).ForScan(scanBudget + min(v.SharedBytes, staticfile.MaxSharedBytes)/2*3))
	}
	return cmp.Or(v.scanner, v)
}

// open reads the header of Data, and nothing that grows with the file.
func (v *view) open(opts Options) error {
	v.system = opts.System
	return v.Guarded(func() error {
		if err := v.readWholeLayout(bytes.NewReader(v.Data), uint64(len(v.Data)), v.Data); err != nil {
			return err
		}
		v.sums = v.Data[format.HeaderSize:v.At.Directory]
		v.last = (*[8]byte)(v.Data[v.Size-8:])
		v.canary = *v.last
		v.checkedBlocks = newBitset(v.Size/blocks.Size+1, opts.SkipChecksums)
		v.direct = newDirect(&v.body)
		return nil
	})
}
