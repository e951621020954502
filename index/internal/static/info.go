package static

import "github.com/hashidx/hashidx/index/internal/errs"

// Info is what the header says of an index.
type Info struct {
	Version         uint32
	Keys, FileBytes int64
}

// Info touches no mapping.
func (s *Index) Info() (Info, error) {
	v := s.current.Load()
	if v == nil {
		return Info{}, errs.ErrClosed
	}
	return Info{v.Version, int64(v.Keys), int64(v.Size)}, nil
}
