package static

import (
	"errors"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/format"
)

// OpenDetached maps f and closes it, so that the index holds no descriptor. It cannot Reload.
func (s *Index) OpenDetached(f *file.File, opts Options) error {
	v, err := mapFile(f, opts)
	if err != nil {
		return err
	}
	if err := f.Close(); err != nil {
		return errors.Join(err, v.free())
	}
	s.current.Store(v)
	return nil
}

// Header returns the header, or zeros if the index is closed. It has a CRC of the checksums
// of all blocks, and so tells one build from another.
func (s *Index) Header() (raw format.RawHeader) {
	if v := s.current.Load(); v != nil {
		raw = format.Encode(v.Header)
	}
	return raw
}
