package file

// Advice tells the system what is about to happen to part of a mapping. It changes
// speed only, and any system or release may ignore it.
type Advice int

const (
	// WillWrite readies the pages for writing, in one call and not a fault each.
	WillWrite Advice = iota + 1
	// WillFill is WillWrite for a range that will be written in full before it is
	// synced. It asks for huge pages, which are quicker to fill and to read, but
	// go to the disk whole however little has changed.
	WillFill
	// WillRead starts reading the pages from the disk, and does not wait for them.
	WillRead
	// WillSeek turns read-ahead off, so that a fault reads one page. Give it for a
	// whole mapping.
	WillSeek
	// WillScan turns it on again.
	WillScan
	// WillStay reads the pages in, as huge pages where it can.
	WillStay
)

// Advise gives advice on the bytes from one offset to another.
func (m *Mapping) Advise(advice Advice, from, to int64) {
	from, to = pageStart(max(from, 0)), min(to, int64(len(m.data)))
	if m.file != nil && from < to {
		advise(advice, m.file.os, from, m.data[from:to])
	}
}

// MemoryLimit returns how many bytes of memory the process may use, cached pages included:
// the machine's, or less under a cgroup. It is [math.MaxInt64] if that is not known.
func MemoryLimit() int64 { return memoryLimit() }
