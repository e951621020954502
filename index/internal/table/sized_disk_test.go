package table

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/internal/intercept"
)

// sizedDisk models the blocks of a disk that has one directory. A file keeps its blocks while it has a
// name or is open. No file here has holes, so one number says what each takes.
type sizedDisk struct {
	t     Fataler
	dir   string
	size  int64
	other int64 // what a file of another program takes
	files []*sizedFile
	peak  int64 // of what the table's files have taken
}

type sizedFile struct {
	info    os.FileInfo
	handles []*os.File
	held    int64
}

// newSizedDisk models the directory of path, until restore is called.
func newSizedDisk(t Fataler, path string, size int64) (d *sizedDisk, restore func()) {
	d = &sizedDisk{t: t, dir: filepath.Dir(path), size: size}
	return d, rig.system.Set(d.hook)
}

// onSizedDisk returns a free path on a modelled disk, under a stepper.
func onSizedDisk(t *testing.T, size int64) (*stepper, *sizedDisk, string) {
	SkipOnWindows(t, "a mapped file cannot be shortened, as the model expects")
	SkipIfEmulated(t, "slow, and counts blocks, which no processor changes")
	skipSyncs(t)
	seedTables(t)
	path, s := TempPath(t), stepTasks(t)
	Override(t, &rig.tuning.yieldEvery, 16<<10)
	d, restore := newSizedDisk(t, path, size)
	t.Cleanup(restore)
	return s, d, path
}

func blocks(size int64) int64 { return int64(format.RoundUp(uint64(size), blockSize)) }

// taken returns what the table's files take.
func (d *sizedDisk) taken() (total int64) {
	d.files = slices.DeleteFunc(d.files, func(f *sizedFile) bool {
		f.handles = slices.DeleteFunc(f.handles, func(h *os.File) bool { _, err := h.Stat(); return err != nil })
		return len(f.handles) == 0 && !d.named(f)
	})
	for _, f := range d.files {
		total += f.held
	}
	return total
}

func (d *sizedDisk) named(f *sizedFile) bool {
	entries, err := os.ReadDir(d.dir)
	Must(d.t, err)
	return slices.ContainsFunc(entries, func(e os.DirEntry) bool { info, err := e.Info(); return err == nil && os.SameFile(info, f.info) })
}

func (d *sizedDisk) free() int64 { return max(d.size-d.other-d.taken(), 0) }

// fill has another program take all that is free.
func (d *sizedDisk) fill() { d.other += d.free() }

func (d *sizedDisk) fileOf(h *os.File) *sizedFile {
	info, err := h.Stat()
	Must(d.t, err)
	i := slices.IndexFunc(d.files, func(f *sizedFile) bool { return os.SameFile(f.info, info) })
	if i < 0 {
		i, d.files = len(d.files), append(d.files, &sizedFile{info: info, held: blocks(info.Size())})
	}
	if f := d.files[i]; !slices.Contains(f.handles, h) {
		f.handles = append(f.handles, h)
	}
	return d.files[i]
}

func (d *sizedDisk) hook(c intercept.Call, do func() error) error {
	if c.Op == intercept.Open {
		d.taken() // a new file may get the number of one that has gone
	}
	if c.File == nil || filepath.Dir(c.Path) != d.dir {
		return do()
	}
	switch f := d.fileOf(c.File); c.Op {
	case intercept.Write, intercept.Reserve, intercept.SetAside:
		if more := blocks(c.To) - f.held; more > 0 {
			if more > d.free() {
				return file.ErrNoSpace
			}
			f.held += more
			d.peak = max(d.peak, d.taken())
		}
		if c.Op == intercept.SetAside {
			return nil // whatever the real file system can do
		}
	case intercept.Truncate:
		err := do()
		if info, statErr := c.File.Stat(); err == nil && statErr == nil {
			f.held = blocks(info.Size())
		}
		return err
	case intercept.Space:
		err := do()
		*c.Held, *c.Free = f.held, d.free()
		return err
	}
	return do()
}
