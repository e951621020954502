package table

import (
	"bytes"
	"context"
	"os"
	"sync"
	"testing"

	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/tablefile"
	"github.com/hashidx/hashidx/internal/intercept"
)

func TestSalvageLosesOnlyTheDamagedBlock(t *testing.T) {
	seedTables(t)
	Salvager{
		Build:   func(p Pairs) string { return buildFile(t, p, nil) },
		Extents: func(path string, p Pairs) map[string]report.Region { return extents(t, path, p) },
		Salvage: func(src, dst string) report.Salvage {
			result, err := salvage(t.Context(), src, dst)
			Must(t, err)
			return result
		},
		ExpectFile: func(path string, want Pairs) { expectFile(t, path, want) },
	}.LosesOnlyTheDamagedBlock(t)
}

// extents returns the bytes of the file that hold each key's record.
func extents(t *testing.T, path string, p Pairs) map[string]report.Region {
	r, where := openReader(t, path), map[string]report.Region{}
	for key := range p {
		var at, size uint64
		var m tablefile.Match
		v := r.current.Load()
		Must(t, v.Find(&m, []byte(key), v.Hasher.Sum([]byte(key))))
		at, size = v.LogOffset+m.Offset, m.Size()
		where[key] = report.Region{Offset: int64(at), Bytes: int64(size)}
	}
	Must(t, r.Close())
	return where
}

func TestSalvageOfATableReplaysItsHistory(t *testing.T) {
	path := TempPath(t)
	table, err := create(path, &config{Capacity: 3})
	Must(t, err)
	apply := func(changes ...string) {
		var b batch
		for i := 0; i < len(changes); i += 2 {
			if changes[i+1] == "" {
				b.Delete([]byte(changes[i]))
			} else {
				b.Put([]byte(changes[i]), []byte(changes[i+1]))
			}
		}
		Must(t, table.apply(b))
	}
	apply("a", "old", "gone", "1", "returns", "2")
	apply("gone", "", "returns", "", "a", "damaged", "b", "3", "c", "4")
	Must(t, table.Sync())
	apply("b", "of a batch", "c", "cut off")
	abandon(t, table)

	data := ReadFile(t, path)
	data[bytes.LastIndex(data, []byte("returns"))]++
	for _, value := range []string{"damaged", "cut off"} {
		data[bytes.Index(data, []byte(value))]++
	}
	dst := TempPath(t)
	result, err := salvage(t.Context(), WriteFile(t, path, data), dst)
	Must(t, err)
	expectFile(t, dst, Pairs{"a": "old", "returns": "2", "b": "3", "c": "4"})
	if len(result.Lost) != 2 || result.Lost[0].Bytes != 13+14 || result.Lost[1].Bytes != 14+17+14 {
		t.Errorf("lost %+v", result.Lost)
	}
}

func TestSalvageRefusesATableThatIsBeingWritten(t *testing.T) {
	table, path := newTable(t, nil)
	PutAll(t, table, Numbered(10))
	dst := TempPath(t)
	_, err := salvage(t.Context(), path, dst)
	WantErr(t, err, errs.ErrLocked)

	SkipOnWindows(t, "a mapped file cannot be shortened")
	abandon(t, table)
	var came bool
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		err := do()
		if c.Op == intercept.Map && !came { // a writer comes, cuts the file, and goes
			came = true
			table, err := open(path, nil)
			Must(t, err)
			Must(t, table.Close())
		}
		return err
	})()
	_, err = salvage(t.Context(), path, dst)
	WantErr(t, err, errs.ErrLocked)
	if _, err := os.Stat(dst); err == nil {
		t.Error("it wrote a copy all the same")
	}
}

// polledContext calls poll whenever a long loop asks whether to stop.
type polledContext struct {
	context.Context
	poll func()
}

func (c polledContext) Err() error {
	c.poll()
	return c.Context.Err()
}

func TestSalvageNoticesAWriterThatArrivesMeanwhile(t *testing.T) {
	path := buildFile(t, Numbered(10), nil)
	arrive := sync.OnceFunc(func() {
		table, err := open(path, nil)
		Must(t, err)
		t.Cleanup(func() { Must(t, table.Close()) })
	})
	_, err := salvage(polledContext{t.Context(), arrive}, path, TempPath(t))
	WantErr(t, err, errs.ErrLocked)
}
