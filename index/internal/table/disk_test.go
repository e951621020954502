package table

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/tablefile"
	"github.com/hashidx/hashidx/internal/intercept"
)

const sectorSize = 512

// disk models what a power cut would leave of one path. The table runs on real
// files; disk watches its system calls, and reads the files to see what it has
// stored through its mappings.
type disk struct {
	t    Fataler
	path string
	// named is what the path may refer to after a cut: the file that it durably
	// names, or nil, and then each that was renamed there since.
	named []*inode
	files []*inode

	// before is called ahead of each system call.
	before func()
	// Syncs at the place called without have no effect. sites collects all places.
	without string
	sites   map[string]bool
	// fails says whether the next sync does, and rng which sectors that loses.
	fails func() bool
	rng   *rand.Rand
}

var (
	errDisk   = errors.New("the disk failed")
	errUnseen = errors.New("an earlier write-back failed, and nobody has been told")
)

// inode is one file, under whatever names.
type inode struct {
	file    *os.File // keeps it readable, and its number from being reused
	info    os.FileInfo
	durable []byte
	seen    [][]byte           // what it held at each moment since, oldest first
	lost    map[int]lostSector // by offset
	unseen  bool               // the next sync gets errUnseen
}

// lostSector is one that a failed sync marked clean and did not write. It stays so
// until it is written again, or, if it had never been written before, until it is
// cut off: that is what ext4 does.
type lostSector struct {
	held    []byte
	forGood bool
}

func sectorAt(data []byte, at int) []byte {
	sector := make([]byte, sectorSize)
	copy(sector, data[min(at, len(data)):])
	return sector
}

// newDisk starts from a file, or from none. If the file was copied there, neither its bytes
// nor its name are durable.
func newDisk(t Fataler, path string, copied bool) *disk {
	d := &disk{t: t, path: path, named: []*inode{nil}, sites: map[string]bool{}}
	if _, err := os.Stat(path); err == nil && copied {
		d.named = append(d.named, d.track(path))
	} else if err == nil {
		n := d.track(path)
		n.durable, d.named[0] = n.read(t), n
	}
	return d
}

func (d *disk) track(path string) *inode {
	f, err := os.Open(path)
	Must(d.t, err)
	info, err := f.Stat()
	Must(d.t, err)
	d.files = append(d.files, &inode{file: f, info: info, lost: map[int]lostSector{}})
	return d.files[len(d.files)-1]
}

func (d *disk) inodeOf(f *os.File) *inode {
	info, err := f.Stat()
	Must(d.t, err)
	for _, n := range d.files {
		if os.SameFile(n.info, info) {
			return n
		}
	}
	return d.track(f.Name())
}

func (d *disk) close() {
	for _, n := range d.files {
		Must(d.t, n.file.Close())
	}
}

func (n *inode) read(t Fataler) []byte {
	data, err := io.ReadAll(io.NewSectionReader(n.file, 0, math.MaxInt64))
	Must(t, err)
	return data
}

// observe notes the present contents, any sector of which the kernel may write.
func (n *inode) observe(t Fataler) []byte {
	if data := n.read(t); len(n.seen) == 0 || !bytes.Equal(data, n.seen[len(n.seen)-1]) {
		n.seen = append(n.seen, data)
		maps.DeleteFunc(n.lost, func(at int, s lostSector) bool {
			return at >= len(data) || !s.forGood && !bytes.Equal(s.held, sectorAt(data, at))
		})
	}
	return n.seen[len(n.seen)-1]
}

func (d *disk) hook(c intercept.Call, do func() error) error {
	d.before()
	switch c.Op {
	case intercept.Sync, intercept.SyncDir:
		return d.sync(c)
	case intercept.ReadBack:
		if d.without == string(c.Op) {
			return nil
		}
		return d.inodeOf(c.File).readBack(d.t, c.From, c.To)
	case intercept.Write:
		maps.DeleteFunc(d.inodeOf(c.File).lost, func(at int, s lostSector) bool {
			return !s.forGood && c.From <= int64(at) && int64(at) < c.To
		})
	case intercept.Rename:
		n := d.inodeOf(c.File)
		err := do()
		if err == nil {
			d.named = append(d.named, n)
		}
		return err
	}
	return do()
}

func (d *disk) sync(c intercept.Call) error {
	site := syncSite()
	if d.sites[site] = true; site == d.without {
		return nil
	}
	switch {
	case c.Op == intercept.SyncDir:
		d.named = d.named[len(d.named)-1:]
	case d.inodeOf(c.File).unseen:
		d.inodeOf(c.File).unseen = false
		return errUnseen
	case d.fails():
		d.inodeOf(c.File).lose(d.t, d.rng, c.From, c.To)
		return errDisk
	default:
		d.inodeOf(c.File).sync(d.t, c.From, c.To)
	}
	return nil
}

// failUnseen leaves an error for the next writer, if the last may have left dirty pages.
func (d *disk) failUnseen() {
	if n := d.named[len(d.named)-1]; n != nil {
		h, err := tablefile.ReadHeader(n.file, "")
		n.unseen = err == nil && !h.Clean
	}
}

// lose marks the last sectors of a range clean. It spares the slots: recovery stores
// to all of them, which cannot be seen here when it stores what they held.
func (n *inode) lose(t Fataler, rng *rand.Rand, from, to int64) {
	now := n.observe(t)
	logOffset, end := logOffsetOf(now), int(min(to, int64(len(now))))
	first := end - sectorSize - rng.IntN(2)*rng.IntN(end+1) // of the log, often just the last sector
	// A sector of zeros counts as never written, unless an earlier sync has covered some of it.
	h, _ := tablefile.ReadHeader(bytes.NewReader(now), "")
	unwritten := max(int(from), logOffset+int(h.Synced))
	for at := int(from) / sectorSize * sectorSize; at < end; at += sectorSize {
		if at < boardOffset || at >= logOffset && at >= first {
			n.lost[at] = lostSector{sectorAt(now, at), at >= unwritten && format.AllZero(sectorAt(n.durable, at))}
			// A write that fails may also spoil a header that it was to replace.
			if at < min(boardOffset, len(n.durable)) && !bytes.Equal(sectorAt(now, at), sectorAt(n.durable, at)) {
				n.durable[at+format.HeaderSize/2] ^= 1 + byte(rng.IntN(255))
			}
		}
	}
}

// readBack takes the sectors that are not lost for written, though not for durable.
func (n *inode) readBack(t Fataler, from, to int64) error {
	now := n.observe(t)
	for at := range n.lost {
		if from < int64(at+sectorSize) && int64(at) < to && !bytes.Equal(sectorAt(now, at), sectorAt(n.durable, at)) {
			return intercept.ErrNotStored
		}
	}
	return nil
}

// syncSite returns the line of the table's packages that asked for the sync under way.
func syncSite() string {
	for skip := 2; ; skip++ {
		pc, path, line, _ := runtime.Caller(skip)
		_, name, ours := strings.Cut(runtime.FuncForPC(pc).Name(), "/index/internal/")
		if ours && !strings.HasSuffix(path, "_test.go") && !strings.HasSuffix(name, "(*View).SyncLog") {
			return fmt.Sprintf("%s at %s:%d", name, filepath.Base(path), line)
		}
	}
}

// sync makes the length durable, and the sectors of the range and no others.
func (n *inode) sync(t Fataler, from, to int64) {
	now := n.observe(t)
	size := int64(len(now))
	if len(n.lost) > 0 {
		now = bytes.Clone(now)
		for at := range n.lost {
			copy(now[at:], sectorAt(n.durable, at))
		}
	}
	from, to = min(from/sectorSize*sectorSize, size), min(int64(format.RoundUp(uint64(min(to, size)), sectorSize)), size)
	for i, old := range append(n.seen, n.durable) {
		next := make([]byte, size)
		copy(next, old)
		copy(next[from:to], now[from:to])
		if i < len(n.seen) {
			n.seen[i] = next
		} else {
			n.durable = next
		}
	}
}

// observe is called at each moment at which the power may be cut.
func (d *disk) observe() {
	for _, n := range d.named {
		if n != nil {
			n.observe(d.t)
		}
	}
}

// image returns one thing that the path could hold after a cut, or false if it
// names nothing.
func (d *disk) image(rng *rand.Rand) ([]byte, bool) {
	n := d.named[rng.IntN(len(d.named))]
	if n == nil {
		return nil, false
	}
	versions := append([][]byte{n.durable}, n.seen...)
	image := make([]byte, len(versions[rng.IntN(len(versions))]))
	copy(image, n.durable)
	// Mostly old, mostly new and mixed images each find faults of their own.
	fresh, garbled := rng.Float64()*1.4-0.2, max(0, rng.Float64()-0.5)
	logOffset := logOffsetOf(n.durable)
	for at := 0; at < len(image); at += sectorSize {
		sector := image[at:min(at+sectorSize, len(image))]
		from := versions[len(versions)-1]
		if rng.IntN(4) == 0 {
			from = versions[rng.IntN(len(versions))]
		}
		from = from[min(at, len(from)):min(at+len(sector), len(from))]
		same := 0
		for same < len(from) && from[same] == sector[same] {
			same++
		}
		_, lost := n.lost[at]
		switch {
		case same == len(from) || lost:
		case rng.Float64() < garbled:
			if at < logOffset {
				same = 0 // only in the log does a sector keep its synced start
			}
			for i := same; i < len(sector); i++ {
				sector[i] = byte(rng.Uint32())
			}
		case rng.Float64() < fresh:
			copy(sector, from)
		}
	}
	return image, true
}

func logOffsetOf(data []byte) int {
	h, err := tablefile.ReadHeader(bytes.NewReader(data), "")
	if err != nil {
		return 0
	}
	return int(h.LogOffset())
}
