package index

import "github.com/hashidx/hashidx/file"

// hugePage is the size of a huge page on amd64 and most arm64 systems.
const hugePage = 2 << 20

// stream writes one region of a new file from start to end.
//
// Its writes end on multiples of hugePage, which lets the page cache keep them
// as huge pages and spares later lookups most of their TLB misses. Each write is
// sent on to the disk at once, so that the final sync finds little left to do.
type stream struct {
	file *file.File
	at   uint64 // of buf[0]
	buf  []byte
	err  error // the first
}

func newStream(f *file.File, from, to uint64) stream {
	return stream{file: f, at: from, buf: make([]byte, 0, min(to-from, hugePage))}
}

// offset returns where the next byte will go.
func (s *stream) offset() uint64 { return s.at + uint64(len(s.buf)) }

func (s *stream) write(p []byte) {
	for len(p) > 0 {
		n := min(len(p), int(hugePage-s.offset()%hugePage))
		s.buf, p = append(s.buf, p[:n]...), p[n:]
		if s.offset()%hugePage == 0 {
			s.flush()
		}
	}
}

func (s *stream) flush() {
	if s.err == nil && len(s.buf) > 0 {
		if _, s.err = s.file.WriteAt(s.buf, int64(s.at)); len(s.buf) == hugePage {
			s.file.StartSync(int64(s.at), int64(s.offset()))
		}
	}
	s.at, s.buf = s.offset(), s.buf[:0]
}
