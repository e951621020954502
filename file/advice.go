package file

// Advice tells the system how part of a mapping is about to be used. It affects only
// speed, and the system may ignore it.
type Advice int

const (
	// WillWrite makes the pages writable in one call, which saves a page fault for each.
	WillWrite Advice = iota + 1
	// WillFill is WillWrite for a range that will be written in full before it is synced. It
	// asks for huge pages. Those are faster to fill and to read, but a change to one byte
	// makes the system write the whole huge page to disk.
	WillFill
	// WillRead starts reading the pages from the disk, and does not wait for them.
	WillRead
	// WillSeek turns read-ahead off, so that a page fault reads only one page. Apply it to a
	// whole mapping.
	WillSeek
	// WillScan turns read-ahead on again.
	WillScan
	// WillStay loads the pages into memory, as huge pages where possible.
	WillStay
	// WillPatch comes before a small change to a page. If the page is cached as part of a larger
	// one, Linux splits that, so that the change sends only one page to the disk. It cannot while
	// the larger page is dirty, or is mapped by another process.
	WillPatch
)

// Advise gives advice on the bytes from one offset to another.
func (m *Mapping) Advise(advice Advice, from, to int64) {
	from, to = pageStart(max(from, 0)), min(to, int64(len(m.data)))
	if m.file != nil && from < to {
		advise(advice, m.file.os, from, m.data[from:to])
	}
}

// MemoryLimit returns how many bytes of memory the process may use, including the page
// cache. That is the machine's memory, or the cgroup's limit if that is less. It returns
// [math.MaxInt64] if neither is known.
func MemoryLimit() int64 { return memoryLimit() }
