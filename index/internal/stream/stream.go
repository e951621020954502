// Package stream writes the regions of a new file.
package stream

import "github.com/hashidx/hashidx/file"

// HugePage is the size of a huge page on amd64 and most arm64 systems.
const HugePage = 2 << 20

// Stream writes one region of a new file from start to end.
//
// Its writes end on multiples of HugePage, which lets the page cache keep them
// as huge pages and spares later lookups most of their TLB misses. Each write is
// sent on to the disk at once, so that the final sync finds little left to do.
type Stream struct {
	file *file.File
	at   uint64 // of buf[0]
	buf  []byte
	Err  error // the first
}

// New returns a stream for a region, whose end only sizes the buffer.
func New(f *file.File, from, to uint64) Stream {
	return Stream{file: f, at: from, buf: make([]byte, 0, min(to-from, HugePage))}
}

// Offset returns where the next byte will go.
func (s *Stream) Offset() uint64 { return s.at + uint64(len(s.buf)) }

// Write adds p, and keeps any error for later.
func (s *Stream) Write(p []byte) {
	for len(p) > 0 {
		n := min(len(p), int(HugePage-s.Offset()%HugePage))
		s.buf, p = append(s.buf, p[:n]...), p[n:]
		if s.Offset()%HugePage == 0 {
			s.Flush()
		}
	}
}

// Flush writes what is waiting.
func (s *Stream) Flush() {
	if s.Err == nil && len(s.buf) > 0 {
		if _, s.Err = s.file.WriteAt(s.buf, int64(s.at)); len(s.buf) == HugePage {
			s.file.StartSync(int64(s.at), int64(s.Offset()))
		}
	}
	s.at, s.buf = s.Offset(), s.buf[:0]
}
